//! Bit vectors, and arithmetic on them. Operands of different widths are extended with zeros.

use super::{Bit, Circuit};
use p4gate_p4info::Bits;
use std::ops::Deref;
use std::sync::Arc;

/// A bit vector, least significant bit first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Word(Arc<[Bit]>);

impl Deref for Word {
    type Target = [Bit];
    fn deref(&self) -> &[Bit] {
        &self.0
    }
}

impl FromIterator<Bit> for Word {
    fn from_iter<I: IntoIterator<Item = Bit>>(bits: I) -> Self {
        Self(bits.into_iter().collect())
    }
}

impl From<Bit> for Word {
    fn from(bit: Bit) -> Self {
        Self(Arc::new([bit]))
    }
}

impl Word {
    pub fn of(value: &Bits, width: usize) -> Self {
        (0..width).map(|index| Bit::from(value.bit(index))).collect()
    }

    pub fn number(value: u64, width: usize) -> Self {
        Self::of(&Bits::from(value), width)
    }

    pub fn zeros(width: usize) -> Self {
        std::iter::repeat_n(Bit::FALSE, width).collect()
    }

    /// The value, if no bit is a variable.
    pub fn constant(&self) -> Option<Bits> {
        self.iter().map(|bit| bit.constant()).collect()
    }

    pub(crate) fn small_constant(&self) -> Option<usize> {
        self.constant()?.to_u64()?.try_into().ok()
    }

    /// The largest value that the constant bits allow.
    pub(crate) fn upper_bound(&self) -> usize {
        let bound: Bits = self.iter().map(|&bit| bit != Bit::FALSE).collect();
        bound.to_u64().and_then(|bound| bound.try_into().ok()).unwrap_or(usize::MAX)
    }

    /// Bit `index`, or zero beyond the end.
    #[inline]
    pub fn bit(&self, index: usize) -> Bit {
        self.get(index).copied().unwrap_or(Bit::FALSE)
    }

    pub fn sign(&self) -> Bit {
        self.last().copied().unwrap_or(Bit::FALSE)
    }

    pub fn slice(&self, offset: usize, width: usize) -> Self {
        if offset == 0 && width == self.len() {
            return self.clone();
        }
        (0..width).map(|index| self.bit(offset.saturating_add(index))).collect()
    }

    /// Cuts off high bits, or adds zeros.
    pub fn resized(&self, width: usize) -> Self {
        self.slice(0, width)
    }

    /// Cuts off high bits, or repeats the top one.
    pub fn sign_extended(&self, width: usize) -> Self {
        (0..width).map(|index| self.get(index).copied().unwrap_or(self.sign())).collect()
    }

    pub(crate) fn complement(&self) -> Self {
        self.iter().map(|&bit| !bit).collect()
    }

    /// The bits as they go on the wire, most significant first.
    pub fn wire_order(&self) -> impl Iterator<Item = Bit> + '_ {
        self.iter().rev().copied()
    }

    pub fn from_wire(bits: &[Bit]) -> Self {
        bits.iter().rev().copied().collect()
    }

    pub(crate) fn same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self == other
    }
}

impl Circuit {
    pub fn input_word(&mut self, width: usize) -> Word {
        (0..width).map(|_| self.input()).collect()
    }

    pub fn bitwise(&mut self, a: &Word, b: &Word, mut op: impl FnMut(&mut Self, Bit, Bit) -> Bit) -> Word {
        (0..a.len().max(b.len())).map(|index| op(self, a.bit(index), b.bit(index))).collect()
    }

    pub fn select_word(&mut self, condition: Bit, then: &Word, otherwise: &Word) -> Word {
        match condition.constant() {
            Some(value) => if value { then } else { otherwise }.resized(then.len().max(otherwise.len())),
            None if then.same_as(otherwise) => then.clone(),
            None => self.bitwise(then, otherwise, |circuit, a, b| circuit.select(condition, a, b)),
        }
    }

    pub fn non_zero(&mut self, word: &Word) -> Bit {
        self.any(word.wire_order())
    }

    pub fn equal(&mut self, a: &Word, b: &Word) -> Bit {
        let mut equal = Bit::TRUE;
        for index in (0..a.len().max(b.len())).rev() {
            let differs = self.xor(a.bit(index), b.bit(index));
            equal = self.and(equal, !differs);
        }
        equal
    }

    /// Whether `word` agrees with `value` wherever `mask` is set.
    pub fn matches(&mut self, word: &Word, value: &Bits, mask: &Bits) -> Bit {
        self.all(mask.set_positions().rev().map(|index| word.bit(index).is(value.bit(index))))
    }

    pub fn less(&mut self, a: &Word, b: &Word) -> Bit {
        (0..a.len().max(b.len())).fold(Bit::FALSE, |less, index| self.majority(!a.bit(index), b.bit(index), less))
    }

    pub fn signed_less(&mut self, a: &Word, b: &Word) -> Bit {
        let width = a.len().max(b.len());
        let biased = |word: &Word| -> Word {
            word.sign_extended(width).iter().enumerate().map(|(index, bit)| bit.is(index + 1 != width)).collect()
        };
        self.less(&biased(a), &biased(b))
    }

    /// Whether `low <= word <= high`. A range that is a prefix becomes a plain match, which a solver sees through.
    pub fn in_range(&mut self, word: &Word, low: &Bits, high: &Bits) -> Bit {
        let free = (low ^ high).width();
        let prefix = Bits::ones(word.len().max(high.width())).without(&Bits::ones(free));
        let in_prefix = self.matches(word, low, &prefix);
        let rest = word.resized(free);
        let below = self.less(&rest, &Word::of(low, free));
        let above = self.less(&Word::of(high, free), &rest);
        self.all([Bit::from(low <= high), in_prefix, !below, !above])
    }

    fn majority(&mut self, a: Bit, b: Bit, c: Bit) -> Bit {
        let mut bits = [a, b, c];
        bits.sort_unstable();
        let [first, second, third] = bits;
        match first {
            Bit::FALSE => self.and(second, third),
            Bit::TRUE => self.or(second, third),
            _ => {
                let differ = self.xor(a, b);
                self.select(differ, c, a)
            }
        }
    }

    fn add_with_carry(&mut self, a: &Word, b: &Word, mut carry: Bit) -> Word {
        self.bitwise(a, b, |circuit, a, b| {
            let half = circuit.xor(a, b);
            let sum = circuit.xor(half, carry);
            carry = circuit.majority(a, b, carry);
            sum
        })
    }

    /// Wraps at the width of the wider operand, as do `subtract` and `multiply`.
    pub fn add(&mut self, a: &Word, b: &Word) -> Word {
        self.add_with_carry(a, b, Bit::FALSE)
    }

    pub fn subtract(&mut self, a: &Word, b: &Word) -> Word {
        self.add_with_carry(a, &b.resized(a.len().max(b.len())).complement(), Bit::TRUE)
    }

    pub fn multiply(&mut self, a: &Word, b: &Word) -> Word {
        let width = a.len().max(b.len());
        let (a, b) = if a.constant().is_some() { (b, a) } else { (a, b) };
        let mut product = Word::zeros(width);
        for (shift, &chosen) in b.iter().enumerate().filter(|&(_, &bit)| bit != Bit::FALSE) {
            let term = (0..width).map(|i| i.checked_sub(shift).map_or(Bit::FALSE, |i| self.and(chosen, a.bit(i))));
            let term = term.collect();
            product = self.add(&product, &term);
        }
        product
    }

    /// The unsigned quotient and remainder. Dividing by zero gives all ones, and `a`.
    pub fn divide(&mut self, a: &Word, b: &Word) -> (Word, Word) {
        let width = a.len().max(b.len());
        let mut remainder_width = width;
        if let Some(divisor) = b.constant().filter(|divisor| !divisor.is_zero()) {
            if divisor.count_ones() == 1 {
                let shift = divisor.width() - 1;
                return (a.slice(shift, width), a.resized(shift).resized(width));
            }
            remainder_width = divisor.width();
        }
        let divisor = b.resized(remainder_width + 1);
        let mut remainder = Word::zeros(remainder_width);
        let mut quotient = vec![Bit::FALSE; width];
        for index in (0..width).rev() {
            let shifted: Word = std::iter::once(a.bit(index)).chain(remainder.iter().copied()).collect();
            quotient[index] = !self.less(&shifted, &divisor);
            let reduced = self.subtract(&shifted, &divisor);
            remainder = self.select_word(quotient[index], &reduced, &shifted).resized(remainder_width);
        }
        (quotient.into_iter().collect(), remainder.resized(width))
    }

    pub fn shift_left(&mut self, word: &Word, amount: &Word) -> Word {
        Word::from_wire(&self.shift_right(&Word::from_wire(word), amount, Bit::FALSE))
    }

    /// Brings in `fill` from the top.
    pub fn shift_right(&mut self, word: &Word, amount: &Word, fill: Bit) -> Word {
        let mut word = word.clone();
        for (power, &chosen) in amount.iter().enumerate().filter(|&(_, &bit)| bit != Bit::FALSE) {
            let step = 1 << power.min(31);
            let shifted = (0..word.len()).map(|index| word.get(index + step).copied().unwrap_or(fill)).collect();
            word = self.select_word(chosen, &shifted, &word);
        }
        word
    }

    pub fn minimum(&mut self, a: &Word, b: &Word) -> Word {
        let less = self.less(a, b);
        self.select_word(less, a, b)
    }
}
