//! What is known of one switch right now.

use p4gate_lint::IdleRule;
use p4gate_model::Program;
use p4gate_policy::Bound;
use p4gate_proto::SwitchKind;
use p4gate_verify::{Refusal, Standing, Statistics};
use serde::Serialize;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

/// How many refusals [`SwitchStatus::recent`] keeps.
pub(crate) const RECENT_REFUSALS: usize = 100;

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SwitchStatus {
    pub name: String,
    pub sync: SyncState,
    pub device: u64,
    pub kind: SwitchKind,
    /// Which tables the switch cannot read, and why. They are taken to hold any entries.
    pub unread_tables: Option<String>,
    /// The hash of the device config that reads and writes address.
    pub pipeline: Option<String>,
    /// That pipeline's program, and the policy as bound to it.
    pub program: Option<Arc<Program>>,
    pub bound: Option<Arc<Bound>>,
    /// The program of the latest push, taken or not.
    pub(crate) offered: Option<Arc<Program>>,
    /// The hash of the policy in force.
    pub policy: String,
    /// Why the last change of the policy or the certificates was not taken up.
    pub reload_error: Option<String>,
    /// Why the audit log cannot be written.
    pub audit_error: Option<String>,
    pub entries: usize,
    /// One per rule about packets, then one per rule about the network, as of the last survey.
    /// Empty until the rules have been checked on this mirror.
    pub standing: Vec<Standing>,
    /// The rules that guard less than they seem to on this pipeline, as far as they have been found.
    pub idle_rules: Vec<IdleRule>,
    pub counters: Counters,
    pub checks: Checks,
    /// How often each rule has objected, in audit mode too.
    pub objections: BTreeMap<(String, Ruling), u64>,
    /// How many packets each rule's monitor has reacted to, about a second ago.
    pub monitor_hits: BTreeMap<String, u64>,
    /// Whether the switch's pipeline has other monitors than the policy asks for.
    pub monitors_outdated: bool,
    /// The newest last. A repeat adds none.
    pub recent: VecDeque<RecentRefusal>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SyncState {
    #[default]
    Reading,
    NoPipeline,
    InSync,
    /// Every write is undecided, for this reason.
    OutOfSync(String),
}

/// Since the gate started. A refusal counts whether it was of an update, a pipeline or a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Updates that the switch applied.
    pub accepted: u64,
    /// Updates that were forwarded and failed there.
    pub failed_at_switch: u64,
    pub rejected: u64,
    pub would_reject: u64,
    pub undecided: u64,
    pub invalid: u64,
    /// PacketOuts that were forwarded.
    pub packets_out: u64,
    /// Reads of the whole state.
    pub reads: u64,
    /// Reads that found changes made behind the gate.
    pub drifts: u64,
    pub side_door_calls: u64,
    /// Copies that `report` monitors sent, logged or not.
    pub monitor_reports: u64,
    /// Updates and PacketOuts that were forwarded under a policy that only audits, and never judged.
    pub skipped: u64,
}

/// What judging Writes has cost since the gate started.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Checks {
    pub statistics: Statistics,
    /// Without the waits for the switch.
    pub time: Duration,
    /// How many Writes took up to each of [`Self::BUCKET_SECONDS`], and longer than the one before.
    pub writes: [u64; Self::BUCKET_SECONDS.len()],
}

impl Checks {
    pub const BUCKET_SECONDS: [f64; 8] = [0.00001, 0.0001, 0.001, 0.01, 0.1, 1.0, 10.0, f64::INFINITY];

    pub(crate) fn add_write(&mut self, before: Statistics, after: Statistics, time: Duration) {
        self.statistics.checks += after.checks - before.checks;
        self.statistics.cache_hits += after.cache_hits - before.cache_hits;
        self.statistics.solver_calls += after.solver_calls - before.solver_calls;
        self.time += time;
        self.writes[Self::BUCKET_SECONDS.partition_point(|&bound| bound < time.as_secs_f64())] += 1;
    }
}

/// The `verdict` of an audit record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Ruling {
    Rejected,
    WouldReject,
    Undecided,
    Invalid,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RecentRefusal {
    /// From 1, for each switch.
    pub number: u64,
    /// RFC 3339.
    pub time: String,
    pub controller: String,
    pub ruling: Ruling,
    pub update: String,
    pub refusal: Refusal,
    /// What the witness ran on.
    pub program: Option<Arc<Program>>,
}
