//! Byte strings, matches and parameter lists.

use super::{Verb, invalid, require, unknown, within};
use crate::literal::string_value;
use crate::{Bits, Field, Invalid, Key, Match, MatchKind, format_value};
use p4gate_proto::v1::{self, field_match::FieldMatchType};
use smallvec::{SmallVec, smallvec};

/// Any zero padding is legal. A string keeps all its bytes.
#[inline]
fn value(field: &Field, bytes: &[u8]) -> Result<Bits, Invalid> {
    require(!bytes.is_empty(), "the value is empty")?;
    if field.is_string() {
        return Ok(string_value(bytes));
    }
    let value = Bits::from_be_bytes(bytes);
    match value.width() {
        needed if needed <= field.width => Ok(value),
        // A refusal has to stay short, however long the value is.
        needed @ 129.. => Err(invalid(format_args!("a value of {needed} bits does not fit in {} bits", field.width))),
        _ => Err(invalid(format_args!("{value} does not fit in {} bits", field.width))),
    }
}

/// One value per field, in the order of `fields`. Those that were not given are `None`.
pub(crate) fn values<'a>(
    noun: &str,
    fields: &[Field],
    given: impl Iterator<Item = (u32, &'a [u8])>,
) -> Result<SmallVec<[Option<Bits>; 8]>, Invalid> {
    let mut values: SmallVec<[Option<Bits>; 8]> = smallvec![None; fields.len()];
    for (id, bytes) in given {
        let at = fields.iter().position(|field| field.wire_id == id).ok_or_else(|| super::no_such(noun, id))?;
        within(noun, &fields[at].name, || require(values[at].replace(value(&fields[at], bytes)?).is_none(), TWICE))?;
    }
    Ok(values)
}

const TWICE: &str = "it is given twice";

/// A match as the wire has it.
#[derive(Clone, Copy)]
pub(super) enum Given<'a> {
    Exact(&'a [u8]),
    Optional(&'a [u8]),
    Lpm(&'a [u8], i32),
    Ternary(&'a [u8], &'a [u8]),
    Range(&'a [u8], &'a [u8]),
    Other,
    Nothing,
}

/// The field's id, and its match.
pub(super) fn given(wire: &v1::FieldMatch) -> (u32, Given<'_>) {
    let given = match &wire.field_match_type {
        Some(FieldMatchType::Exact(it)) => Given::Exact(&it.value),
        Some(FieldMatchType::Optional(it)) => Given::Optional(&it.value),
        Some(FieldMatchType::Lpm(it)) => Given::Lpm(&it.value, it.prefix_len),
        Some(FieldMatchType::Ternary(it)) => Given::Ternary(&it.value, &it.mask),
        Some(FieldMatchType::Range(it)) => Given::Range(&it.low, &it.high),
        Some(FieldMatchType::Other(_)) => Given::Other,
        None => Given::Nothing,
    };
    (wire.field_id, given)
}

/// One match per key, in the order of `keys`.
pub(super) fn matches<'a>(
    verb: Verb,
    keys: &[Key],
    given: impl Iterator<Item = (u32, Given<'a>)>,
) -> Result<Vec<Match>, Invalid> {
    let mut matches = vec![Match::Any; keys.len()];
    for (id, wire) in given {
        let at = keys.iter().position(|key| key.field.wire_id == id);
        let at = at.ok_or_else(|| super::no_such("field", id))?;
        matches[at] = within("field", &keys[at].field.name, || {
            require(matches!(matches[at], Match::Any), TWICE)?;
            one_match(verb, &keys[at], wire)
        })?;
    }
    match keys.iter().zip(&matches).find(|(key, it)| key.kind == MatchKind::Exact && matches!(it, Match::Any)) {
        Some((key, _)) => Err(invalid(format_args!("field {}: an exact field cannot be left out", key.field.name))),
        None => Ok(matches),
    }
}

#[inline]
fn one_match(verb: Verb, Key { field, kind }: &Key, wire: Given) -> Result<Match, Invalid> {
    let width = field.width;
    // A switch may spell out a field that was left out: BMv2 does for a range that is not whole bytes.
    let wildcard = |what| {
        require(verb == Verb::Read, format_args!("{what} matches anything; leave the field out")).map(|()| Match::Any)
    };
    let stray_bits = |value, place| {
        invalid(format_args!("{} has bits set outside its {place}", format_value(&field.name, width, value)))
    };
    match (kind, wire) {
        (_, Given::Other) => Err(unknown("a match of the kind `other`")),
        (MatchKind::Exact, Given::Exact(bytes)) | (MatchKind::Optional, Given::Optional(bytes)) => {
            value(field, bytes).map(Match::Exact)
        }
        (MatchKind::Lpm | MatchKind::Ternary | MatchKind::Range, _) if field.is_string() => {
            Err(invalid("a string can only be matched whole"))
        }
        (MatchKind::Lpm, Given::Lpm(bytes, prefix_len)) => {
            let value = value(field, bytes)?;
            if prefix_len == 0 {
                return wildcard("a prefix length of 0");
            }
            let Some(len) = usize::try_from(prefix_len).ok().filter(|&len| len <= width) else {
                return Err(invalid(format_args!("prefix length {prefix_len} is not between 1 and {width}")));
            };
            if value.trailing_zeros().is_some_and(|zeros| zeros < width - len) {
                return Err(stray_bits(&value, format!("prefix of {len}")));
            }
            Ok(Match::Prefix { value, len })
        }
        (MatchKind::Ternary, Given::Ternary(bytes, mask)) => {
            let (value, mask) = (value(field, bytes)?, value(field, mask)?);
            if mask.is_zero() {
                return wildcard("a mask of 0");
            }
            if !value.without(&mask).is_zero() {
                return Err(stray_bits(&value, format!("mask {mask:#x}")));
            }
            Ok(Match::Ternary { value, mask })
        }
        (MatchKind::Range, Given::Range(low, high)) => {
            let (low, high) = (value(field, low)?, value(field, high)?);
            require(low <= high, format_args!("the range {low}..{high} is empty"))?;
            if low.is_zero() && high.count_ones() == width {
                return wildcard("the full range");
            }
            Ok(Match::Range { low, high })
        }
        _ => Err(invalid(format_args!("its match kind is {}", kind.name()))),
    }
}
