//! How a table's key fields are packed into one number, and an entry's matches into a region of it.

use super::{Cube, Range, Region};
use crate::Dialect;
use crate::program::{Table, TableKey};
use p4gate_p4info::{Bits, Code, Invalid, Match, MatchKind, describe_match};
use sha2::{Digest, Sha256};

/// A string has no width, so it is kept as this many bits of its hash.
const STRING_WIDTH: usize = 128;

/// The first field is the most significant. On BMv2 each is padded to whole bytes.
#[derive(Clone, Debug)]
pub struct KeyLayout {
    owner: String,
    fields: Vec<Slot>,
    by_priority: bool,
}

#[derive(Clone, Debug)]
struct Slot {
    name: String,
    offset: usize,
    width: usize,
    padded_width: usize,
    is_string: bool,
    /// The bits that count: all of the padded width, unless the program masks the key.
    kept: Bits,
}

impl KeyLayout {
    pub(crate) fn new(table: &Table, dialect: Dialect) -> Self {
        let fields = table.keys.iter().map(|key| (key.name.as_str(), key.width, key.mask.clone()));
        let by_priority = table.keys.iter().any(|key| !matches!(key.kind, MatchKind::Exact | MatchKind::Lpm));
        Self::pack(&table.name, fields, dialect, by_priority)
    }

    pub(super) fn of_value_set(set: &p4gate_p4info::ValueSet) -> Self {
        Self::pack(
            &set.name,
            set.keys.iter().map(|key| (key.field.name.as_str(), key.field.width, None)),
            Dialect::SchemaOnly,
            true,
        )
    }

    fn pack<'a>(
        owner: &str,
        fields: impl DoubleEndedIterator<Item = (&'a str, usize, Option<Bits>)>,
        dialect: Dialect,
        by_priority: bool,
    ) -> Self {
        let mut next_offset = 0;
        let slot = |(name, declared, mask): (&str, usize, Option<Bits>)| {
            // In a program, a key of no bits is just that.
            let (is_string, pad) = (declared == 0 && dialect == Dialect::SchemaOnly, dialect == Dialect::Bmv2);
            let width = if is_string { STRING_WIDTH } else { declared };
            let (offset, padded_width) = (next_offset, if pad { width.next_multiple_of(8) } else { width });
            next_offset += padded_width;
            Slot {
                name: name.into(),
                offset,
                width,
                padded_width,
                is_string,
                kept: mask.unwrap_or(Bits::ones(padded_width)),
            }
        };
        let mut fields: Vec<_> = fields.rev().map(slot).collect();
        fields.reverse();
        Self { owner: owner.into(), fields, by_priority }
    }

    pub fn width(&self) -> usize {
        self.fields.first().map_or(0, |first| first.offset + first.padded_width)
    }

    /// Each field's offset and padded width, in the table's order.
    pub fn spans(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> + ExactSizeIterator {
        self.fields.iter().map(|slot| (slot.offset, slot.padded_width))
    }

    pub fn unpack(&self, key: &Bits) -> impl Iterator<Item = Bits> {
        self.fields.iter().map(|slot| key.slice(slot.offset, slot.width))
    }

    pub fn has_priorities(&self) -> bool {
        self.by_priority
    }

    /// The matches of an entry with this region, as near as the switch's reading of them allows.
    pub fn matches(&self, region: &Region, keys: &[TableKey]) -> Vec<Match> {
        let matched = |(slot, key): (&Slot, &TableKey)| {
            let [value, mask] =
                [&region.cube.value, &region.cube.mask].map(|bits| bits.slice(slot.offset, slot.padded_width));
            match (region.ranges().iter().find(|range| range.offset == slot.offset), key.kind) {
                (Some(range), _) => Match::Range { low: range.low.clone(), high: range.high.clone() },
                _ if mask.is_zero() => Match::Any,
                (_, MatchKind::Exact) => Match::Exact(value),
                (_, MatchKind::Lpm) => Match::Prefix { value, len: mask.count_ones().min(slot.width) },
                (_, MatchKind::Range) => {
                    Match::Range { high: &value | &Bits::ones(slot.width).without(&mask), low: value }
                }
                _ if Bits::ones(slot.width).is_within(&mask) => Match::Exact(value),
                _ => Match::Ternary { value, mask },
            }
        };
        self.fields.iter().zip(keys).map(matched).collect()
    }

    /// Those matches as ` name=value` words, without the fields that match anything.
    pub fn describe(&self, region: &Region, keys: &[TableKey]) -> String {
        let given = keys.iter().zip(self.matches(region, keys)).filter(|(_, matched)| *matched != Match::Any);
        given
            .map(|(key, matched)| format!(" {}={}", key.name, describe_match(&key.name, key.width, &matched)))
            .collect()
    }

    fn invalid(&self, slot: &Slot, cause: &str) -> Invalid {
        Invalid::new(Code::InvalidArgument, format!("table {}, field {}: {cause}", self.owner, slot.name))
    }

    /// The keys that an entry matches on the switch, and its rank among those that match: the larger wins.
    pub(super) fn place(&self, matches: &[Match], priority: u32) -> Result<(Region, u32), Invalid> {
        if matches.len() != self.fields.len() {
            return Err(Invalid::new(
                Code::InvalidArgument,
                format!("table {}: an entry has the wrong number of keys", self.owner),
            ));
        }
        let (mut cube, mut ranges, mut prefix_length) = (Cube::default(), Vec::new(), 0);
        for (slot, matched) in self.fields.iter().zip(matches) {
            let (digest, padded) = (&mut Bits::default(), slot.padded_width);
            let (value, mask) = match matched {
                Match::Any => continue,
                Match::Exact(text) if slot.is_string => {
                    *digest = Bits::from_be_bytes(&Sha256::digest(text.to_canonical_bytes())[..STRING_WIDTH / 8]);
                    (&*digest, Bits::ones(padded))
                }
                Match::Exact(value) => (value, Bits::ones(padded)),
                Match::Ternary { value, mask } => (value, mask.slice(0, padded)),
                Match::Prefix { value, len } => {
                    prefix_length += *len as u32;
                    (value, Bits::prefix_mask(padded, *len))
                }
                Match::Range { low, high } => {
                    *digest = low & &slot.kept;
                    let (low, high) = (&*digest, high.min(&Bits::ones(padded)).clone());
                    let free = Bits::ones((low ^ &high).width());
                    if !(low & &free).is_zero() || !free.is_within(&high) {
                        ranges.push(Range { offset: slot.offset, width: padded, low: low.clone(), high });
                    }
                    (low, Bits::ones(padded).without(&free))
                }
            };
            if value.width() > slot.width {
                return Err(self.invalid(slot, &format!("the value does not fit the program's {} bits", slot.width)));
            }
            cube.value.insert(slot.offset, &(&(value & &mask) & &slot.kept));
            cube.mask.insert(slot.offset, &mask);
        }
        Ok((Region::new(cube, ranges), if self.by_priority { priority } else { prefix_length }))
    }

    /// BMv2 counts a prefix from the top of the padded bytes, and refuses a value that has bits beyond it.
    pub(super) fn check_prefixes(&self, matches: &[Match]) -> Result<(), Invalid> {
        for (slot, matched) in self.fields.iter().zip(matches).filter(|(slot, _)| slot.width != slot.padded_width) {
            if let Match::Prefix { value, len } = matched
                && !value.is_within(&Bits::prefix_mask(slot.padded_width, *len))
            {
                let cause = format!(
                    "BMv2 counts the prefix from the top of {} bits, and the value has bits beyond it",
                    slot.padded_width
                );
                return Err(self.invalid(slot, &cause));
            }
        }
        Ok(())
    }
}
