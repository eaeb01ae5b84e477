//! Values as people write them.

use crate::{Bits, Match};
use std::net::{Ipv4Addr, Ipv6Addr};

/// Reads a decimal, hexadecimal or binary number, or an IPv4, IPv6 or MAC address.
pub fn parse_literal(text: &str) -> Option<Bits> {
    let number = |digits: &str, radix| Bits::from_digits(&digits.replace('_', ""), radix);
    if let Some(mac) = parse_mac(text) {
        return Some(mac);
    }
    if text.contains(':') {
        return text.parse().ok().map(|address: Ipv6Addr| Bits::from_be_bytes(&address.octets()));
    }
    match text.as_bytes() {
        _ if text.contains('.') => text.parse().ok().map(|address: Ipv4Addr| Bits::from_be_bytes(&address.octets())),
        [b'0', b'x' | b'X', ..] => number(&text[2..], 16),
        [b'0', b'b' | b'B', ..] => number(&text[2..], 2),
        [b'0'..=b'9', ..] => number(text, 10),
        _ => None,
    }
}

fn parse_mac(text: &str) -> Option<Bits> {
    let octet = |part: &str| Bits::from_digits(part, 16).filter(|_| part.len() <= 2).map(|bits| bits.word(0) as u8);
    let octets: Vec<u8> = text.split(if text.contains(':') { ':' } else { '-' }).map(octet).collect::<Option<_>>()?;
    (octets.len() == 6).then(|| Bits::from_be_bytes(&octets))
}

/// Writes a value in the way that its field's name and width suggest. A width of 0 stands for a string.
pub fn format_value(name: &str, width: usize, value: &Bits) -> String {
    Style::of(name, width).write(value)
}

/// Writes what a field must match, without its name: `10.0.0.0/8`, `6&&&0x0f`, `20..22`, or `*` for anything.
pub fn describe_match(name: &str, width: usize, matched: &Match) -> String {
    let style = Style::of(name, width);
    match matched {
        Match::Any => "*".into(),
        Match::Exact(value) => style.write(value),
        Match::Prefix { value, len } => format!("{}/{len}", style.write(value)),
        Match::Range { low, high } if low == high => style.write(low),
        Match::Range { low, high } => format!("{}..{}", style.write(low), style.write(high)),
        Match::Ternary { value, mask } if *mask == Bits::ones(width) => style.write(value),
        Match::Ternary { value, mask } => match style {
            Style::Ipv4 | Style::Ipv6 if *mask == Bits::prefix_mask(width, mask.count_ones()) => {
                format!("{}/{}", style.write(value), mask.count_ones())
            }
            Style::Decimal => format!("{value:#x}&&&{mask:#x}"),
            _ => format!("{}&&&{}", style.write(value), style.write(mask)),
        },
    }
}

/// The value that stands for a string: its bytes after a leading 1.
pub(crate) fn string_value(bytes: &[u8]) -> Bits {
    let mut value = Bits::from_be_bytes(bytes);
    value.set_bit(bytes.len() * 8, true);
    value
}

/// The inverse of [`string_value`].
pub(crate) fn string_bytes(value: &Bits) -> Vec<u8> {
    value.to_be_bytes(value.width() / 8)
}

#[derive(Clone, Copy)]
enum Style {
    Decimal,
    Hex,
    Ipv4,
    Ipv6,
    Mac,
    String,
}

impl Style {
    fn of(name: &str, width: usize) -> Self {
        // A header with one field, such as `eth_type.value`, has the telling name.
        let name = name.strip_suffix(".value").unwrap_or(name);
        let name = name.rsplit('.').next().unwrap_or(name).to_lowercase();
        let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
        let is_address = has(&["addr", "dst", "src", "ip", "mac", "dest", "source", "gateway"])
            && !has(&["port", "time", "stamp", "index"])
            && !name.ends_with("id");
        match width {
            0 => Self::String,
            32 if is_address => Self::Ipv4,
            48 if is_address => Self::Mac,
            128 if !name.ends_with("id") => Self::Ipv6,
            16 if has(&["type", "checksum", "csum"]) => Self::Hex,
            _ => Self::Decimal,
        }
    }

    fn write(self, value: &Bits) -> String {
        match self {
            Self::Ipv4 if value.width() <= 32 => Ipv4Addr::from_bits(value.word(0) as u32).to_string(),
            Self::Ipv6 if value.width() <= 128 => {
                Ipv6Addr::from_bits(u128::from(value.word(1)) << 64 | u128::from(value.word(0))).to_string()
            }
            Self::Mac if value.width() <= 48 => {
                value.to_be_bytes(6).iter().map(|octet| format!("{octet:02x}")).collect::<Vec<_>>().join(":")
            }
            Self::Hex => format!("{value:#06x}"),
            Self::String => format!("\"{}\"", string_bytes(value).escape_ascii()),
            _ => value.to_string(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_number_is_read() {
        let spellings = "2748 2_748 0xabc 0XABC 0b101010111100 0.0.10.188 ::abc ::ABC 00:00:00:00:0A:BC 0-0-0-0-a-bc";
        for text in spellings.split(' ') {
            assert_eq!(parse_literal(text), Some(Bits::from(0xabc)), "{text}");
        }
    }

    #[test]
    fn what_is_ambiguous_or_no_number_is_not_read() {
        for text in ["", "0x", "-1", "+1", "_1", "abc", "1.5", "10.0.0.256", "010.0.0.1", "1:2:3", "1 2", "1-2", "é"] {
            assert_eq!(parse_literal(text), None, "{text}");
        }
    }

    #[test]
    fn the_name_and_width_choose_the_style() {
        let value = Bits::from(0x800);
        assert_eq!(format_value("ipv4.dst", 32, &value), "0.0.8.0");
        assert_eq!(format_value("ipv4.switch_id", 32, &value), "2048");
        assert_eq!(format_value("dstAddr", 48, &value), "00:00:00:00:08:00");
        assert_eq!(format_value("timestamp", 48, &value), "2048");
        assert_eq!(format_value("dst", 128, &value), "::800");
        assert_eq!(format_value("ether_type", 16, &value), "0x0800");
        assert_eq!(format_value("eth_type.value", 16, &value), "0x0800");
        assert_eq!(format_value("vrf", 0, &string_value(b"\0red")), r#""\x00red""#);
    }

    #[test]
    fn a_ternary_prefix_reads_as_a_prefix() {
        let masked = Match::Ternary { value: Bits::from(0x0a00_0000), mask: Bits::from(0xff00_0000) };
        assert_eq!(describe_match("dst", 32, &masked), "10.0.0.0/8");
        assert_eq!(describe_match("tag", 32, &masked), "0xa000000&&&0xff000000");
    }
}
