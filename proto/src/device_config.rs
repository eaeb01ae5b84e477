//! The layouts that a `p4_device_config` comes in.

use crate::wire::{self, Value::*};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceConfig<'a> {
    Empty,
    /// The JSON, whether it came raw or in the legacy `p4.tmp.P4DeviceConfig` wrapper.
    Bmv2 {
        json: &'a [u8],
    },
    /// Stratum's `BfPipelineConfig`.
    TofinoBfrt {
        name: &'a str,
    },
    /// The older stack's name, binary and context, each after its length.
    TofinoPacked {
        name: &'a str,
    },
    Unknown,
}

impl<'a> DeviceConfig<'a> {
    pub fn recognise(bytes: &'a [u8]) -> Self {
        if bytes.is_empty() {
            return Self::Empty;
        }
        // BMv2's server tries the wrapper first, so whatever could pass for one is never taken as raw JSON.
        match fields(bytes) {
            Some(fields) if fields.len() == MAX_FIELDS => None,
            Some(fields) => bfrt(&fields).or_else(|| wrapped(&fields)).or_else(|| packed(bytes)),
            None => bare(bytes),
        }
        .unwrap_or(Self::Unknown)
    }
}

/// Far more than any layout has.
const MAX_FIELDS: usize = 4096;

type Field<'a> = (u32, wire::Value<'a>);

fn fields(bytes: &[u8]) -> Option<Vec<Field<'_>>> {
    wire::fields(bytes).take(MAX_FIELDS).collect::<Result<_, _>>().ok()
}

fn bare(bytes: &[u8]) -> Option<DeviceConfig<'_>> {
    packed(bytes).or_else(|| bytes.trim_ascii_start().starts_with(b"{").then_some(DeviceConfig::Bmv2 { json: bytes }))
}

fn wrapped<'a>(fields: &[Field<'a>]) -> Option<DeviceConfig<'a>> {
    let mut data: &[u8] = &[];
    for field in fields {
        match field {
            (1, Number(_)) | (2, Bytes(_)) => {}
            (3, Bytes(last)) => data = last,
            _ => return None,
        }
    }
    if data.is_empty() { Some(DeviceConfig::Empty) } else { bare(data) }
}

fn bfrt<'a>(fields: &[Field<'a>]) -> Option<DeviceConfig<'a>> {
    let [(1, Bytes(name)), (2, Bytes(_)), profiles @ ..] = fields else { return None };
    let is_profile = |field: &Field| matches!(field, (3, Bytes(profile)) if self::fields(profile).is_some());
    let name = str::from_utf8(name).ok()?;
    (!profiles.is_empty() && profiles.iter().all(is_profile)).then_some(DeviceConfig::TofinoBfrt { name })
}

fn packed(mut bytes: &[u8]) -> Option<DeviceConfig<'_>> {
    let mut part = || {
        let length = u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?);
        bytes.split_off(..usize::try_from(length).ok()?)
    };
    let (name, _binary, _context) = (part()?, part()?, part()?);
    bytes.is_empty().then_some(DeviceConfig::TofinoPacked { name: str::from_utf8(name).ok()? })
}

#[cfg(test)]
mod tests {
    use super::DeviceConfig::{self, *};

    #[test]
    fn each_layout_is_recognised() {
        let cases: [(&[u8], DeviceConfig); 9] = [
            (b"", Empty),
            (b"\x08\x01", Empty),
            (b" {\"a\": 1}", Bmv2 { json: b" {\"a\": 1}" }),
            (b"\x08\x01\x1a\x02{}", Bmv2 { json: b"{}" }),
            (b"\x1a\x03{a}\x1a\x03{b}", Bmv2 { json: b"{b}" }),
            (b"\x0a\x03tna\x12\x02{}\x1a\x06\x0a\x04pipe", TofinoBfrt { name: "tna" }),
            (b"\x03\0\0\0tna\x01\0\0\0b\x02\0\0\0{}", TofinoPacked { name: "tna" }),
            (b"\x03\0\0\0tna\x01\0\0\0b\x03\0\0\0{}", Unknown),
            (b"\x7fELF", Unknown),
        ];
        for (bytes, expected) in cases {
            assert_eq!(DeviceConfig::recognise(bytes), expected, "{bytes:?}");
        }
    }
}
