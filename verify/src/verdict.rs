//! What the checker answers.

use p4gate_p4info::Invalid;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Debug)]
#[must_use]
pub enum Verdict {
    Safe(Approved),
    /// The answer depends on staged updates. Ask again once they have settled.
    Wait,
    Refused(Refusal),
}

/// A proof that no enforced rule gains a violation. Only the checker makes one.
#[derive(Clone, Debug)]
pub struct Approved {
    pub(crate) would_refuse: Vec<Refusal>,
}

impl Approved {
    /// The objections of rules in audit mode.
    pub fn would_refuse(&self) -> &[Refusal] {
        &self.would_refuse
    }
}

#[derive(Clone, Debug)]
pub enum Refusal {
    Violated(Arc<Violation>),
    Undecided { rule: Option<String>, cause: String },
    Invalid(Invalid),
}

impl Refusal {
    pub fn rule(&self) -> Option<&str> {
        match self {
            Self::Violated(violation) => Some(&violation.rule),
            Self::Undecided { rule, .. } => rule.as_deref(),
            Self::Invalid(_) => None,
        }
    }
}

/// One short line, fit for a controller's log.
impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Violated(violation) => write!(f, "breaks {}: {}", violation.rule, violation.summary),
            Self::Undecided { rule: Some(rule), cause } => write!(f, "undecided for {rule}: {cause}"),
            Self::Undecided { rule: None, cause } => write!(f, "undecided: {cause}"),
            Self::Invalid(invalid) => invalid.fmt(f),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Violation {
    /// The rule's name, or the controller's if the write exceeds its clearance or its tables.
    pub rule: String,
    pub summary: String,
    /// `None` for a rule about the entry alone.
    pub witness: Option<Witness>,
}

/// An input that breaks a rule, as replayed on the interpreter.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Witness {
    pub port: u32,
    #[serde(with = "hex")]
    pub packet: Vec<u8>,
    pub out: Vec<Output>,
    /// Parser states, tables and branches, a line each.
    pub path: Vec<String>,
    /// What controllers wrote and the packet uses, with the update applied: entries, defaults, groups and replicas.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub leans_on: Vec<String>,
    /// The parsed packet.
    pub fields: Vec<FieldValue>,
    /// For a refused table entry, where in its match the violation lies.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at_fault: Option<AtFault>,
    /// What the packet needs besides its bytes: a meter's colour, a register's content, a selector's pick.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unknowns: Vec<String>,
    /// The entries that the packet needs, when the question was about any entries.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub entries: Vec<String>,
    /// For a leak, the packet that differs only in the secret. For a clearance, this packet before the write.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub second: Option<Box<Witness>>,
    /// For a leak, the statements that carried the secret.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub flow: Vec<String>,
    /// For a rule about the network, the packet at each switch on its way.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hops: Vec<Hop>,
}

/// Keys for which a packet like the witness breaks the rule, unless another entry catches it. There may be more.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AtFault {
    /// As an entry's matches are written. Empty for all keys.
    pub keys: String,
    /// Whether that is all that the entry matches.
    pub is_whole_match: bool,
}

impl fmt::Display for AtFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_whole_match {
            true => write!(f, "the whole match"),
            false => write!(f, "at least this part of the match: {}", self.keys),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hop {
    pub switch: String,
    pub port: u32,
    #[serde(with = "hex")]
    pub packet: Vec<u8>,
    pub out: Vec<Output>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Output {
    pub port: u32,
    #[serde(with = "hex")]
    pub packet: Vec<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FieldValue {
    pub name: String,
    pub value: String,
    /// Whether the violation depends on it.
    pub matters: bool,
}

/// What is known of one rule.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Standing {
    pub rule: String,
    /// `None` if the rule holds.
    pub problem: Option<Refusal>,
}

/// The cause of an [`Refusal::Undecided`] whose time ran out.
pub(crate) fn out_of_time(budget: Duration) -> String {
    format!("no answer within the budget of {budget:?}")
}
