//! `monitor`: a rule that the switch checks too, on each packet.

use crate::error::Result;
use crate::rule::Mode;
use crate::yaml::Fields;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Monitor {
    /// The name of its rule.
    pub rule: String,
    pub reaction: Reaction,
}

/// What the switch does with a copy that breaks the rule. It counts it in any case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reaction {
    Drop,
    /// Puts back what `protect` names.
    Restore,
    Count,
    /// Sends a copy to the gate.
    Report,
}

const KINDS: &[&str] = &["assert", "protect", "well_formed", "waypoint", "locality"];

impl Reaction {
    /// As a policy spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Drop => "drop",
            Self::Restore => "restore",
            Self::Count => "count",
            Self::Report => "report",
        }
    }

    /// Whether no copy that breaks the rule leaves.
    pub fn prevents(self) -> bool {
        matches!(self, Self::Drop | Self::Restore)
    }

    /// The `monitor` of a rule of this kind. Audit mode changes no packet, so there a monitor only counts or reports.
    pub(crate) fn parse(fields: &Fields, kind: &str, mode: Mode) -> Result<Option<Self>> {
        let Some(node) = fields.get("monitor") else { return Ok(None) };
        let choices = [Self::Drop, Self::Restore, Self::Count, Self::Report].map(|choice| (choice.name(), choice));
        let reaction = node.one_of("monitor", &choices)?;
        if !KINDS.contains(&kind) {
            let error = node.error(format!("a switch cannot check `{kind}` on a packet"));
            return Err(error.with_help(format!("`monitor` goes with `{}`", KINDS.join("`, `"))));
        }
        if reaction == Self::Restore && kind != "protect" {
            return Err(node.error("only `protect` says what to restore").with_help("use `drop`, `count` or `report`"));
        }
        Ok(Some(if mode == Mode::Audit && reaction.prevents() { Self::Count } else { reaction }))
    }
}
