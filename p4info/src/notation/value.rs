//! Values and matches, read for the field that they belong to.

use super::words::unquoted;
use crate::decode::{invalid, require};
use crate::literal::string_value;
use crate::{Bits, Field, Invalid, Key, Match, MatchKind, parse_literal};

impl Field {
    /// Reads a literal, or any text if the field is a string.
    pub fn parse_value(&self, text: &str) -> Result<Bits, Invalid> {
        if self.is_string() {
            return Ok(string_value(&unquoted(text)?));
        }
        parse_literal(text).ok_or_else(|| invalid(format_args!("`{text}` is not a number or an address")))
    }
}

impl Key {
    /// Reads `value`, `value/length`, `value&&&mask`, `low..high` or `*`, as far as the key's kind allows.
    /// Whatever matches everything gives [`Match::Any`].
    pub fn parse_match(&self, text: &str) -> Result<Match, Invalid> {
        let (width, value) = (self.field.width, |text| self.field.parse_value(text));
        let prefix = || {
            let (start, len) =
                text.split_once('/').map_or(Ok((text, width)), |(it, len)| number(len).map(|len| (it, len)))?;
            require(len <= width, format_args!("prefix length {len} is more than the field's {width} bits"))?;
            Ok((value(start)?, len))
        };
        let matched = match (self.kind, text.split_once("&&&")) {
            _ if text == "*" => Match::Any,
            _ if self.field.is_string() => Match::Exact(value(text)?),
            (MatchKind::Ternary, Some((bits, mask))) => Match::Ternary { value: value(bits)?, mask: value(mask)? },
            (MatchKind::Ternary, None) if !text.contains("..") => {
                prefix().map(|(value, len)| Match::Ternary { value, mask: Bits::prefix_mask(width, len) })?
            }
            (MatchKind::Lpm, None) if !text.contains("..") => {
                prefix().map(|(value, len)| Match::Prefix { value, len })?
            }
            (MatchKind::Range, None) if !text.contains('/') => {
                let (low, high) = text.split_once("..").unwrap_or((text, text));
                Match::Range { low: value(low)?, high: value(high)? }
            }
            (_, None) if !text.contains("..") && !text.contains('/') => Match::Exact(value(text)?),
            (kind, _) => return Err(invalid(format_args!("its match kind is {}, which `{text}` is not", kind.name()))),
        };
        Ok(match matched {
            Match::Prefix { value, len: 0 } if value.is_zero() => Match::Any,
            Match::Ternary { value, mask } if value.is_zero() && mask.is_zero() => Match::Any,
            Match::Range { low, high } if low.is_zero() && high == Bits::ones(width) => Match::Any,
            narrow => narrow,
        })
    }
}

/// An id, port, priority or length.
pub(super) fn number<T: TryFrom<u64>>(text: &str) -> Result<T, Invalid> {
    let value = parse_literal(text).ok_or_else(|| invalid(format_args!("`{text}` is not a number")))?;
    value.to_u64().and_then(|value| value.try_into().ok()).ok_or_else(|| invalid(format_args!("{text} is too large")))
}
