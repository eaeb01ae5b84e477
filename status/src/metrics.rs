//! The metrics. Dashboards and alerts depend on their names and labels, so those never change.

use p4gate_policy::{Bound, Mode};
use p4gate_proxy::{Checks, Ruling, SwitchStatus, SyncState};
use p4gate_verify::{Refusal, Standing};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge, Histogram};
use prometheus_client::registry::Registry;
use std::collections::BTreeMap;
use std::fmt;

/// Labels besides `switch`, and a value.
type Sample<'a> = (Vec<(&'static str, &'a str)>, u64);
/// A name, its type, its help, and its samples for one switch.
type Metric = (&'static str, MetricType, &'static str, fn(&SwitchStatus) -> Vec<Sample<'_>>);

const METRICS: [Metric; 17] = [
    ("updates", Counter, "Forwarded updates, by the switch's answer", |it| {
        by("result", [("applied", it.counters.accepted), ("failed", it.counters.failed_at_switch)])
    }),
    ("verdicts", Counter, "Objections to updates, pipelines and PacketOuts", verdicts),
    ("rule_verdicts", Counter, "The objections that name a rule", rule_verdicts),
    ("rule_state", Gauge, "1 for the state of each rule on the switch as it stands", rule_states),
    ("sync_state", Gauge, "1 for the state of the mirror", |it| one_of(SYNC_LABELS, sync_label(&it.sync))),
    ("entries", Gauge, "Entries in the mirror", |it| only(it.entries as u64)),
    ("checks", Counter, "Checks made for Writes", |it| only(it.checks.statistics.checks)),
    ("cache_hits", Counter, "The checks that needed no solver", |it| only(it.checks.statistics.cache_hits)),
    ("solver_calls", Counter, "Calls of the solver for Writes", |it| only(it.checks.statistics.solver_calls)),
    ("packets_out", Counter, "Forwarded PacketOuts", |it| only(it.counters.packets_out)),
    ("skipped", Counter, "Updates and PacketOuts that an audit let through unjudged", |it| only(it.counters.skipped)),
    ("reads", Counter, "Reads of the switch's whole state", |it| only(it.counters.reads)),
    ("drifts", Counter, "Reads that found changes made behind the gate", |it| only(it.counters.drifts)),
    ("side_door_calls", Counter, "Calls that could change forwarding unseen", |it| only(it.counters.side_door_calls)),
    ("monitor_hits", Counter, "Packets that a rule's monitor reacted to", |it| {
        by("rule", it.monitor_hits.iter().map(|(rule, &hits)| (rule.as_str(), hits)))
    }),
    ("monitor_reports", Counter, "Copies that monitors sent", |it| only(it.counters.monitor_reports)),
    ("fault", Gauge, "1 while something needs the operator", |it| {
        let faults = [
            ("reload", it.reload_error.is_some()),
            ("audit_log", it.audit_error.is_some()),
            ("monitors", it.monitors_outdated),
            ("unread_table", it.unread_tables.is_some()),
        ];
        by("kind", faults.map(|(kind, is_so)| (kind, is_so.into())))
    }),
];

const SYNC_LABELS: [&str; 4] = ["in_sync", "no_pipeline", "reading", "out_of_sync"];

pub(crate) fn sync_label(sync: &SyncState) -> &'static str {
    match sync {
        SyncState::InSync => "in_sync",
        SyncState::NoPipeline => "no_pipeline",
        SyncState::Reading => "reading",
        _ => "out_of_sync",
    }
}

pub(crate) fn verdict_label(ruling: Ruling) -> &'static str {
    match ruling {
        Ruling::Rejected => "rejected",
        Ruling::WouldReject => "would_reject",
        Ruling::Undecided => "undecided",
        Ruling::Invalid => "invalid",
    }
}

pub(crate) fn standing_label(standing: &Standing) -> &'static str {
    match standing.problem {
        None => "holds",
        Some(Refusal::Violated(_)) => "violated",
        Some(_) => "undecided",
    }
}

/// The name, description and mode of each rule, in the order of [`SwitchStatus::standing`].
pub(crate) fn packet_rules(bound: &Bound) -> Vec<(&str, Option<&str>, Mode)> {
    let own = bound.rules.iter().map(|rule| (rule.name.as_str(), rule.description.as_deref(), rule.mode));
    let of_network = bound.membership.iter().flat_map(|member| member.network.rules());
    own.chain(of_network.map(|rule| (rule.name.as_str(), rule.description.as_deref(), rule.mode))).collect()
}

fn only(value: u64) -> Vec<Sample<'static>> {
    vec![(Vec::new(), value)]
}

fn by<'a>(label: &'static str, values: impl IntoIterator<Item = (&'a str, u64)>) -> Vec<Sample<'a>> {
    values.into_iter().map(|(name, value)| (vec![(label, name)], value)).collect()
}

fn one_of<const N: usize>(states: [&'static str; N], current: &str) -> Vec<Sample<'static>> {
    by("state", states.map(|state| (state, (state == current).into())))
}

fn verdicts(switch: &SwitchStatus) -> Vec<Sample<'_>> {
    let counts = [
        (Ruling::Rejected, switch.counters.rejected),
        (Ruling::WouldReject, switch.counters.would_reject),
        (Ruling::Undecided, switch.counters.undecided),
        (Ruling::Invalid, switch.counters.invalid),
    ];
    by("verdict", counts.map(|(ruling, count)| (verdict_label(ruling), count)))
}

/// Known rules start at 0, since `increase()` would not see the step from absent to 1.
fn rule_verdicts(switch: &SwitchStatus) -> Vec<Sample<'_>> {
    let zeros = switch.bound.iter().flat_map(|bound| packet_rules(bound)).flat_map(|(name, ..)| {
        [Ruling::Rejected, Ruling::WouldReject, Ruling::Undecided].map(|ruling| ((name, ruling), 0))
    });
    let counted = switch.objections.iter().map(|((rule, ruling), &count)| ((rule.as_str(), *ruling), count));
    let counts: BTreeMap<_, _> = zeros.chain(counted).collect();
    counts
        .into_iter()
        .map(|((rule, ruling), count)| (vec![("rule", rule), ("verdict", verdict_label(ruling))], count))
        .collect()
}

fn rule_states(switch: &SwitchStatus) -> Vec<Sample<'_>> {
    // A program's own rules may share a name, and a series must not come twice. Then the one with a problem counts.
    let (broken, kept): (Vec<_>, Vec<_>) = switch.standing.iter().partition(|standing| standing.problem.is_some());
    let states: BTreeMap<_, _> =
        kept.into_iter().chain(broken).map(|it| (it.rule.as_str(), standing_label(it))).collect();
    let samples = states.into_iter().flat_map(|(rule, current)| {
        ["holds", "violated", "undecided"]
            .map(|state| (vec![("rule", rule), ("state", state)], (state == current).into()))
    });
    samples.collect()
}

#[derive(Debug)]
struct Snapshot(Vec<SwitchStatus>);

impl Collector for Snapshot {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for (name, kind, help, samples) in METRICS {
            let mut family = encoder.encode_descriptor(name, help, None, kind)?;
            for switch in &self.0 {
                for (mut labels, value) in samples(switch) {
                    labels.insert(0, ("switch", &switch.name));
                    let mut series = family.encode_family(&labels)?;
                    match kind {
                        Counter => series.encode_counter::<NoLabelSet, _, u64>(&value, None)?,
                        _ => series.encode_gauge(&value)?,
                    }
                }
            }
        }
        let help = "Time to judge a Write, without the waits for the switch";
        let mut family = encoder.encode_descriptor("write_check_seconds", help, None, Histogram)?;
        self.0.iter().try_for_each(|SwitchStatus { name, checks, .. }| {
            let buckets: Vec<_> = Checks::BUCKET_SECONDS.into_iter().zip(checks.writes).collect();
            let (sum, count) = (checks.time.as_secs_f64(), checks.writes.iter().sum());
            family
                .encode_family(&[("switch", name.as_str())])?
                .encode_histogram::<NoLabelSet>(sum, count, &buckets, None)
        })
    }
}

pub(crate) fn encode(switches: Vec<SwitchStatus>) -> String {
    let (mut registry, mut body) = (Registry::with_prefix("p4gate"), String::new());
    registry.register_collector(Box::new(Snapshot(switches)));
    text::encode(&mut body, &registry).expect("a String takes any text");
    body
}
