//! Unsigned integers of any width.

use smallvec::SmallVec;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::{BitAnd, BitOr, BitXor, Shl, Shr};

/// An unsigned integer of any width. Equal numbers compare equal however they were padded.
#[derive(Default, Eq)]
pub struct Bits(
    /// Least significant word first; the last word is never zero.
    SmallVec<[u64; 2]>,
);

impl Clone for Bits {
    #[inline]
    fn clone(&self) -> Self {
        self.to_u128().map_or_else(|| Self(SmallVec::from_slice(&self.0)), Self::of_u128)
    }
}

// Nearly every number has one word, for which comparing and hashing it as a slice costs more than the work itself.
impl PartialEq for Bits {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len() && self.0.iter().zip(&other.0).all(|(ours, theirs)| ours == theirs)
    }
}

impl Hash for Bits {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.iter().for_each(|&word| state.write_u64(word));
        state.write_usize(self.0.len());
    }
}

impl Bits {
    pub const ZERO: Self = Self(SmallVec::new_const());

    #[inline]
    fn trimmed(mut words: SmallVec<[u64; 2]>) -> Self {
        while words.last() == Some(&0) {
            words.pop();
        }
        Self(words)
    }

    #[inline]
    fn of_u128(value: u128) -> Self {
        let len = (u128::BITS - value.leading_zeros()).div_ceil(64);
        Self(SmallVec::from_buf_and_len([value as u64, (value >> 64) as u64], len as usize))
    }

    #[inline]
    fn to_u128(&self) -> Option<u128> {
        (self.0.len() <= 2).then(|| u128::from(self.word(1)) << 64 | u128::from(self.word(0)))
    }

    /// The number whose low `width` bits are set.
    #[inline]
    pub fn ones(width: usize) -> Self {
        if width < 128 {
            return Self::of_u128((1 << width) - 1);
        }
        Self((0..width.div_ceil(64)).map(|i| u64::MAX >> 64_usize.saturating_sub(width - i * 64)).collect())
    }

    /// The mask of the top `len` bits of a field of `width` bits.
    pub fn prefix_mask(width: usize, len: usize) -> Self {
        Self::ones(width).without(&Self::ones(width.saturating_sub(len)))
    }

    pub fn from_be_bytes(bytes: &[u8]) -> Self {
        if bytes.len() <= 16 {
            return Self::of_u128(bytes.iter().fold(0, |value, &byte| value << 8 | u128::from(byte)));
        }
        let word = |chunk: &[u8]| chunk.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
        Self::trimmed(bytes.rchunks(8).map(word).collect())
    }

    /// The low `len` bytes, most significant first.
    pub fn to_be_bytes(&self, len: usize) -> Vec<u8> {
        (0..len).rev().map(|i| (self.word(i / 8) >> (i % 8 * 8)) as u8).collect()
    }

    /// P4Runtime's canonical form: as short as possible, and one byte for zero.
    pub fn to_canonical_bytes(&self) -> Vec<u8> {
        self.to_be_bytes(self.width().div_ceil(8).max(1))
    }

    /// Reads digits, in either case, with no sign, prefix or separator.
    pub fn from_digits(digits: &str, radix: u32) -> Option<Self> {
        let mut words = SmallVec::<[u64; 2]>::new();
        for digit in digits.chars() {
            let mut carry = u128::from(digit.to_digit(radix)?);
            for word in &mut words {
                carry += u128::from(*word) * u128::from(radix);
                *word = carry as u64;
                carry >>= 64;
            }
            if carry != 0 {
                words.push(carry as u64);
            }
        }
        (!digits.is_empty()).then_some(Self(words))
    }

    /// The 64 bits from bit `64 * index` up.
    #[inline]
    pub fn word(&self, index: usize) -> u64 {
        self.0.get(index).copied().unwrap_or(0)
    }

    #[inline]
    pub fn words(&self) -> &[u64] {
        &self.0
    }

    pub fn to_u64(&self) -> Option<u64> {
        (self.0.len() <= 1).then(|| self.word(0))
    }

    #[inline]
    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    /// The fewest bits that hold this number.
    pub fn width(&self) -> usize {
        self.0.last().map_or(0, |top| self.0.len() * 64 - top.leading_zeros() as usize)
    }

    /// The position of the lowest set bit; `None` for zero.
    pub fn trailing_zeros(&self) -> Option<usize> {
        let index = self.0.iter().position(|&word| word != 0)?;
        Some(index * 64 + self.0[index].trailing_zeros() as usize)
    }

    pub fn count_ones(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    #[inline]
    pub fn bit(&self, index: usize) -> bool {
        self.word(index / 64) >> (index % 64) & 1 == 1
    }

    pub fn set_bit(&mut self, index: usize, value: bool) {
        if self.bit(index) != value {
            self.0.resize(self.0.len().max(index / 64 + 1), 0);
            self.0[index / 64] ^= 1 << (index % 64);
            *self = Self::trimmed(std::mem::take(&mut self.0));
        }
    }

    /// The positions of the set bits, lowest first.
    pub fn set_positions(&self) -> impl DoubleEndedIterator<Item = usize> + '_ {
        (0..self.width()).filter(|&index| self.bit(index))
    }

    /// `width` bits, from bit `offset` up.
    pub fn slice(&self, offset: usize, width: usize) -> Self {
        &(self >> offset) & &Self::ones(width)
    }

    /// Sets the bits of `value << offset`.
    #[inline]
    pub fn insert(&mut self, offset: usize, value: &Self) {
        let mut set = |index: usize, bits: u64| {
            if bits != 0 {
                while self.0.len() <= index {
                    self.0.push(0);
                }
                self.0[index] |= bits;
            }
        };
        for (index, &word) in value.0.iter().enumerate() {
            let shifted = u128::from(word) << (offset % 64);
            set(offset / 64 + index, shifted as u64);
            set(offset / 64 + index + 1, (shifted >> 64) as u64);
        }
    }

    /// Whether every set bit is set in `other` too.
    #[inline]
    pub fn is_within(&self, other: &Self) -> bool {
        self.0.iter().enumerate().all(|(index, word)| word & !other.word(index) == 0)
    }

    fn shifted_down(&self, amount: usize) -> Self {
        let word = |i| ((u128::from(self.word(i + 1)) << 64 | u128::from(self.word(i))) >> (amount % 64)) as u64;
        Self::trimmed((amount / 64..self.0.len()).map(word).collect())
    }

    /// `self & !other`.
    pub fn without(&self, other: &Self) -> Self {
        self.combine(other, |a, b| a & !b)
    }

    #[inline]
    fn combine(&self, other: &Self, op: impl Fn(u64, u64) -> u64) -> Self {
        if self.0.len().max(other.0.len()) <= 2 {
            let [low, high] = [0, 1].map(|index| u128::from(op(self.word(index), other.word(index))));
            return Self::of_u128(high << 64 | low);
        }
        Self::trimmed((0..self.0.len().max(other.0.len())).map(|i| op(self.word(i), other.word(i))).collect())
    }
}

impl From<u64> for Bits {
    fn from(value: u64) -> Self {
        Self::of_u128(value.into())
    }
}

/// Collects bits, least significant first.
impl FromIterator<bool> for Bits {
    fn from_iter<I: IntoIterator<Item = bool>>(bits: I) -> Self {
        let mut words = SmallVec::<[u64; 2]>::new();
        for (index, bit) in bits.into_iter().enumerate() {
            if index % 64 == 0 {
                words.push(0);
            }
            words[index / 64] |= u64::from(bit) << (index % 64);
        }
        Self::trimmed(words)
    }
}

macro_rules! bitwise {
    ($trait:ident, $method:ident) => {
        impl $trait for &Bits {
            type Output = Bits;
            #[inline]
            fn $method(self, other: Self) -> Bits {
                self.combine(other, u64::$method)
            }
        }
    };
}
bitwise!(BitAnd, bitand);
bitwise!(BitOr, bitor);
bitwise!(BitXor, bitxor);

impl Shl<usize> for &Bits {
    type Output = Bits;
    fn shl(self, amount: usize) -> Bits {
        let mut shifted = Bits::ZERO;
        shifted.insert(amount, self);
        shifted
    }
}

impl Shr<usize> for &Bits {
    type Output = Bits;
    fn shr(self, amount: usize) -> Bits {
        self.shifted_down(amount)
    }
}

impl Ord for Bits {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.len().cmp(&other.0.len()).then_with(|| self.0.iter().rev().cmp(other.0.iter().rev()))
    }
}

impl PartialOrd for Bits {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::LowerHex for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut words = self.0.iter().rev();
        let top = format!("{:x}", words.next().unwrap_or(&0));
        f.pad_integral(true, "0x", &words.fold(top, |digits, word| format!("{digits}{word:016x}")))
    }
}

/// Decimal up to 64 bits, hexadecimal beyond.
impl fmt::Display for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to_u64() {
            Some(small) => write!(f, "{small}"),
            None => write!(f, "{self:#x}"),
        }
    }
}

impl fmt::Debug for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:#x}")
    }
}
