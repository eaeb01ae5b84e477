//! The kinds of switch that p4gate tells apart.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SwitchKind {
    /// `simple_switch_grpc`.
    Bmv2,
    StratumBmv2,
    StratumTofino,
    SonicPins,
    #[default]
    Unknown,
}

impl SwitchKind {
    pub const KNOWN: [Self; 4] = [Self::Bmv2, Self::StratumBmv2, Self::StratumTofino, Self::SonicPins];

    /// As flags and config files spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bmv2 => "bmv2",
            Self::StratumBmv2 => "stratum-bmv2",
            Self::StratumTofino => "stratum-tofino",
            Self::SonicPins => "sonic-pins",
            Self::Unknown => "unknown",
        }
    }
}

/// For a sentence.
impl fmt::Display for SwitchKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bmv2 => "BMv2",
            Self::StratumBmv2 => "Stratum on BMv2",
            Self::StratumTofino => "Stratum on Tofino",
            Self::SonicPins => "SONiC PINS",
            Self::Unknown => "an unknown kind of switch",
        })
    }
}

impl FromStr for SwitchKind {
    type Err = String;

    /// Takes any case, `_` or a space for `-`, and `pins` for `sonic-pins`.
    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.to_ascii_lowercase().replace(['_', ' '], "-").replace("-on-", "-");
        let name = if name == "pins" { Self::SonicPins.name() } else { &name };
        Self::KNOWN.into_iter().chain([Self::Unknown]).find(|kind| kind.name() == name).ok_or_else(|| {
            format!("expected `{}` or `{}`", Self::KNOWN.map(Self::name).join("`, `"), Self::Unknown.name())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::SwitchKind;

    #[test]
    fn a_kind_is_read_by_its_name_and_as_it_is_displayed() {
        for kind in SwitchKind::KNOWN {
            assert_eq!([kind.name().parse(), kind.to_string().parse()], [Ok(kind), Ok(kind)]);
        }
        assert_eq!("PINS".parse(), Ok(SwitchKind::SonicPins));
        assert!("stratum".parse::<SwitchKind>().unwrap_err().contains("`stratum-bmv2`, `stratum-tofino`"));
    }
}
