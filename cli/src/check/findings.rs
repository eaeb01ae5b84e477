//! What `check` found. Its JSON form is a promise to scripts: fields may be added, and none is changed or removed.

use crate::input::packets;
use crate::input::updates::{Origin, Written};
use crate::outcome::Outcome;
use p4gate_lint::IdleRule;
use p4gate_p4info::{Code, Schema};
use p4gate_verify::{Refusal, Witness};
use serde::Serialize;

#[derive(Serialize)]
pub(super) struct Report {
    version: u32,
    pub(super) result: Outcome,
    policy: String,
    /// How many there are in the end; `None` when the question was about any entries.
    pub(super) entries: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) updates: Option<Vec<UpdateFinding>>,
    pub(super) rules: Vec<RuleFinding>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) warnings: Vec<IdleRule>,
}

impl Report {
    /// With updates, the question is whether they pass. Violations that stand are reported, and are not their fault.
    pub(super) fn new(
        policy: &str,
        entries: Option<usize>,
        rules: Vec<RuleFinding>,
        updates: Option<Vec<UpdateFinding>>,
    ) -> Self {
        let worst = match &updates {
            Some(updates) => updates.iter().flat_map(|update| &update.finding).map(|finding| finding.outcome).max(),
            None => rules.iter().map(|rule| rule.verdict).max(),
        };
        let result = worst.unwrap_or_default();
        Self { version: 1, result, policy: policy.into(), entries, updates, rules, warnings: Vec::new() }
    }

    pub(super) fn with_warnings(self, warnings: Vec<IdleRule>) -> Self {
        Self { warnings, ..self }
    }

    /// The witnesses' packets.
    pub(super) fn packets(&self) -> impl Iterator<Item = &[u8]> {
        let of_updates = self.updates.iter().flatten().flat_map(|update| &update.finding);
        let findings = of_updates.chain(self.rules.iter().flat_map(|rule| &rule.finding));
        findings.flat_map(|finding| &finding.witness).flat_map(packets::of_witness)
    }
}

/// An objection to an update or to a state.
#[derive(Serialize)]
pub(super) struct Finding {
    #[serde(skip)]
    pub(super) outcome: Outcome,
    #[serde(skip)]
    is_enforced: bool,
    #[serde(skip)]
    rule: Option<String>,
    pub(super) message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) witness: Option<Witness>,
}

impl Finding {
    pub(super) fn new(refusal: &Refusal, is_enforced: bool) -> Self {
        let (outcome, message, witness) = match refusal {
            Refusal::Violated(violation) => (Outcome::Violated, &violation.summary, violation.witness.clone()),
            Refusal::Undecided { cause, .. } => (Outcome::Undecided, cause, None),
            Refusal::Invalid(invalid) if invalid.code == Code::Unavailable => {
                (Outcome::Undecided, &invalid.message, None)
            }
            Refusal::Invalid(invalid) => (Outcome::Invalid, &invalid.message, None),
        };
        Self { outcome, is_enforced, rule: refusal.rule().map(Into::into), message: message.clone(), witness }
    }

    /// The first of the gravest objections that rules in audit mode have.
    pub(super) fn worst(objections: &[Refusal]) -> Option<Self> {
        objections.iter().rev().map(|refusal| Self::new(refusal, false)).max_by_key(|finding| finding.outcome)
    }
}

#[derive(Serialize)]
pub(super) struct RuleFinding {
    pub(super) rule: String,
    /// In a network.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) switch: Option<String>,
    pub(super) verdict: Outcome,
    #[serde(flatten)]
    pub(super) finding: Option<Finding>,
}

impl RuleFinding {
    pub(super) fn new(rule: String, problem: Option<&Refusal>) -> Self {
        let finding = problem.map(|refusal| Finding::new(refusal, true));
        Self {
            rule,
            switch: None,
            verdict: finding.as_ref().map_or(Outcome::Holds, |finding| finding.outcome),
            finding,
        }
    }
}

/// The words of the audit log, and one for the updates that it does not record.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum UpdateVerdict {
    Accepted,
    Rejected,
    WouldReject,
    Undecided,
    Invalid,
}

#[derive(Serialize)]
pub(super) struct UpdateFinding {
    #[serde(flatten)]
    pub(super) origin: Origin,
    /// In a network.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) switch: Option<String>,
    /// `None` if it is malformed.
    pub(super) update: Option<String>,
    pub(super) verdict: UpdateVerdict,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) rule: Option<String>,
    #[serde(flatten)]
    pub(super) finding: Option<Finding>,
}

impl UpdateFinding {
    pub(super) fn new(schema: &Schema, written: &Written, finding: Option<Finding>) -> Self {
        let verdict = finding.as_ref().map_or(UpdateVerdict::Accepted, |finding| match finding.outcome {
            Outcome::Violated if finding.is_enforced => UpdateVerdict::Rejected,
            Outcome::Violated => UpdateVerdict::WouldReject,
            Outcome::Invalid => UpdateVerdict::Invalid,
            Outcome::Undecided | Outcome::Holds => UpdateVerdict::Undecided,
        });
        let update = written.update.as_ref().ok().map(|update| schema.describe(update));
        let rule = finding.as_ref().and_then(|finding| finding.rule.clone());
        Self { origin: written.origin.clone(), switch: None, update, verdict, rule, finding }
    }
}
