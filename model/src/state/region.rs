//! Sets of keys.

use crate::circuit::{Bit, Circuit, Word};
use p4gate_p4info::Bits;
use std::sync::Arc;

/// The numbers that agree with `value` wherever `mask` is set. The default is all numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Cube {
    /// Has no bit outside the mask.
    pub value: Bits,
    pub mask: Bits,
}

impl Cube {
    pub fn new(value: &Bits, mask: Bits) -> Self {
        Self { value: value & &mask, mask }
    }

    #[inline]
    pub fn contains(&self, point: &Bits) -> bool {
        self.mask.words().iter().enumerate().all(|(i, mask)| point.word(i) & mask == self.value.word(i))
    }

    #[inline]
    pub fn overlaps(&self, other: &Self) -> bool {
        let masks = self.mask.words().iter().zip(other.mask.words());
        masks.enumerate().all(|(i, (a, b))| (self.value.word(i) ^ other.value.word(i)) & a & b == 0)
    }

    #[inline]
    pub fn covers(&self, other: &Self) -> bool {
        self.mask.is_within(&other.mask) && self.contains(&other.value)
    }

    /// The common part of two cubes that overlap.
    pub fn meet(&self, other: &Self) -> Self {
        Self { value: &self.value | &other.value, mask: &self.mask | &other.mask }
    }

    /// The smallest cube that covers both.
    pub fn hull(&self, other: &Self) -> Self {
        Self::new(&self.value, (&self.mask & &other.mask).without(&(&self.value ^ &other.value)))
    }

    /// For each bit that the cube fixes, most significant first, its position and the condition on `word`.
    pub fn conditions<'a>(&'a self, word: &'a Word) -> impl Iterator<Item = (usize, Bit)> + 'a {
        self.mask.set_positions().rev().map(|index| (index, word.bit(index).is(self.value.bit(index))))
    }
}

/// A bound on one field of a key, both ends included.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    pub offset: usize,
    pub width: usize,
    pub low: Bits,
    pub high: Bits,
}

/// The keys that an entry matches: a cube, narrowed by those ranges that are not prefixes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Region {
    pub cube: Cube,
    /// A thin pointer that is null in most rows, which keeps a route small.
    ranges: Option<Arc<Vec<Range>>>,
}

impl From<Cube> for Region {
    fn from(cube: Cube) -> Self {
        Self { cube, ranges: None }
    }
}

impl Region {
    pub(super) fn new(cube: Cube, ranges: Vec<Range>) -> Self {
        Self { cube, ranges: (!ranges.is_empty()).then(|| Arc::new(ranges)) }
    }

    #[inline]
    pub fn ranges(&self) -> &[Range] {
        self.ranges.as_ref().map_or(&[], |ranges| ranges.as_slice())
    }

    #[inline]
    pub fn contains(&self, key: &Bits) -> bool {
        let within = |range: &Range| (&range.low..=&range.high).contains(&&key.slice(range.offset, range.width));
        self.cube.contains(key) && self.ranges().iter().all(within)
    }

    /// False only if no key lies in both.
    #[inline]
    pub fn may_overlap(&self, other: &Self) -> bool {
        let reaches = |range: &Range, region: &Self| {
            let (low, high) = region.bounds(range);
            low <= range.high && range.low <= high
        };
        self.cube.overlaps(&other.cube)
            && self.ranges().iter().all(|range| reaches(range, other))
            && other.ranges().iter().all(|range| reaches(range, self))
    }

    /// True only if every key of `other` lies in this region.
    #[inline]
    pub fn covers(&self, other: &Self) -> bool {
        let encloses = |range: &Range| {
            let (low, high) = other.bounds(range);
            range.low <= low && high <= range.high
        };
        self.cube.covers(&other.cube) && self.ranges().iter().all(encloses)
    }

    /// Bounds on the field that `like` is about.
    fn bounds(&self, like: &Range) -> (Bits, Bits) {
        let low = self.cube.value.slice(like.offset, like.width);
        let high = &low | &Bits::ones(like.width).without(&self.cube.mask.slice(like.offset, like.width));
        let own = self.ranges().iter().filter(|range| range.offset == like.offset);
        own.fold((low, high), |(low, high), range| (low.max(range.low.clone()), high.min(range.high.clone())))
    }

    /// The common part of two regions whose cubes overlap.
    pub fn meet(&self, other: &Self) -> Self {
        Self::new(self.cube.meet(&other.cube), [self.ranges(), other.ranges()].concat())
    }

    /// The same ranges on another cube.
    pub fn with_cube(&self, cube: Cube) -> Self {
        Self { cube, ranges: self.ranges.clone() }
    }

    /// The bits of a key that decide whether it lies in the region.
    pub fn looked_at(&self) -> Bits {
        self.ranges()
            .iter()
            .fold(self.cube.mask.clone(), |mask, range| &mask | &(&Bits::ones(range.width) << range.offset))
    }

    /// Whether `key` lies within the ranges.
    pub fn in_ranges(&self, circuit: &mut Circuit, key: &Word) -> Bit {
        self.ranges().iter().fold(Bit::TRUE, |all, range| {
            let within = circuit.in_range(&key.slice(range.offset, range.width), &range.low, &range.high);
            circuit.and(all, within)
        })
    }

    pub fn holds(&self, circuit: &mut Circuit, key: &Word) -> Bit {
        let (in_cube, in_ranges) =
            (circuit.matches(key, &self.cube.value, &self.cube.mask), self.in_ranges(circuit, key));
        circuit.and(in_cube, in_ranges)
    }
}
