//! The front page: switches, their rules, and the latest refusals.

use super::{badge, frame};
use crate::metrics::{packet_rules, standing_label, sync_label, verdict_label};
use maud::{Markup, html};
use p4gate_policy::Mode;
use p4gate_proxy::{SwitchStatus, SyncState};
use std::collections::BTreeSet;

const SHOWN_REFUSALS: usize = 100;
const SHOWN_HASH_CHARS: usize = "sha256:".len() + 12;

pub(crate) fn overview(switches: &[SwitchStatus], is_paused: bool) -> Markup {
    let navigation = html! {
        @if is_paused { a href="./" { "Resume updates" } } @else { a href="?paused" { "Pause updates" } }
    };
    let content = html! {
        @for (index, switch) in switches.iter().enumerate() { (card(index, switch)) }
        section { h2 { "Refusals" } (refusals(switches)) }
    };
    frame("Overview", !is_paused, navigation, content)
}

fn card(index: usize, switch: &SwitchStatus) -> Markup {
    let (counters, statistics) = (&switch.counters, &switch.checks.statistics);
    let cached = (100 * statistics.cache_hits).checked_div(statistics.checks);
    let figures = [
        ("entries", switch.entries.to_string()),
        ("updates applied", counters.accepted.to_string()),
        ("rejected", counters.rejected.to_string()),
        ("would reject", counters.would_reject.to_string()),
        ("undecided", counters.undecided.to_string()),
        ("invalid", counters.invalid.to_string()),
        ("checks with no solver", cached.map_or("–".into(), |percent| format!("{percent}%"))),
    ];
    html! {
        section {
            h2 {
                (switch.name) " " (badge(sync_label(&switch.sync)))
                small {
                    "device " (switch.device) " · kind " (switch.kind.name()) " · policy " (hash(&switch.policy))
                    @if let Some(pipeline) = &switch.pipeline { " · pipeline " (hash(pipeline)) }
                }
            }
            @if let SyncState::OutOfSync(cause) = &switch.sync { p.fault { "No write can be judged: " (cause) } }
            @if let Some(cause) = &switch.reload_error { p.fault { "The last change was not taken up: " (cause) } }
            @if let Some(cause) = &switch.audit_error { p.fault { "The audit log cannot be written: " (cause) } }
            @if switch.monitors_outdated { p.fault { "The pipeline has other monitors than the policy. Push it again." } }
            @if let Some(cause) = &switch.unread_tables { p.fault { "Some writes may be undecided: " (cause) } }
            @if counters.skipped > 0 { p.fault { "Forwarded without being audited: " (counters.skipped) } }
            dl.figures { @for (name, value) in figures { div { dt { (name) } dd { (value) } } } }
            (rules(index, switch))
        }
    }
}

fn hash(hash: &str) -> Markup {
    html! { code title=(hash) { (hash.get(..SHOWN_HASH_CHARS).unwrap_or(hash)) } }
}

fn rules(index: usize, switch: &SwitchStatus) -> Markup {
    let Some(bound) = &switch.bound else { return html! { p.quiet { "Rules are bound once there is a pipeline." } } };
    let objections = |rule: &str| -> u64 {
        switch.objections.iter().filter(|((name, _), _)| name == rule).map(|(_, count)| count).sum()
    };
    let entry_rules = bound.entry_rules.names();
    let mut others: BTreeSet<&str> = switch.objections.keys().map(|(name, _)| name.as_str()).collect();
    others.extend(&entry_rules);
    others.extend(switch.idle_rules.iter().map(|idle| idle.rule.as_str()));
    let rules = packet_rules(bound);
    others.retain(|other| rules.iter().all(|(name, ..)| name != other));
    html! {
        table {
            thead { tr { th { "Rule" } th { "Mode" } th.wide { "As the switch stands" } th.number { "Objections" } } }
            @for (position, &(name, description, mode)) in rules.iter().enumerate() {
                tr {
                    td { b { (name) } @if let Some(text) = description { div.quiet { (text) } } (warnings(switch, name)) }
                    td { @if mode == Mode::Audit { "audit" } @else { "enforce" } }
                    td {
                        @match switch.standing.get(position).filter(|standing| standing.rule == name) {
                            None => span.quiet { "not checked yet" },
                            Some(standing) => {
                                (badge(standing_label(standing)))
                                @if let Some(problem) = &standing.problem {
                                    " " a href={ "standing?switch=" (index) "&rule=" (position) } { (problem) }
                                }
                            }
                        }
                        @if let Some(hits) = switch.monitor_hits.get(name) { " · monitor hits: " (hits) }
                    }
                    td.number { (objections(name)) }
                }
            }
            @for name in others {
                tr {
                    td { b { (name) } (warnings(switch, name)) }
                    td.quiet colspan="2" {
                        @if entry_rules.contains(&name) { "about single entries: judged as each is written" }
                    }
                    td.number { (objections(name)) }
                }
            }
        }
    }
}

fn warnings(switch: &SwitchStatus, rule: &str) -> Markup {
    html! { @for idle in switch.idle_rules.iter().filter(|idle| idle.rule == rule) { div.warning { "Warning: " (idle) } } }
}

fn refusals(switches: &[SwitchStatus]) -> Markup {
    let of_each =
        switches.iter().enumerate().flat_map(|(index, it)| it.recent.iter().map(move |recent| (index, recent)));
    let mut all: Vec<_> = of_each.collect();
    all.sort_by_key(|(_, recent)| &recent.time);
    html! {
        @if all.is_empty() { p.quiet { "Nothing has been refused." } } @else {
            table {
                thead { tr { th { "Time (UTC)" } th { "Switch" } th { "Controller" } th { "Verdict" } th.wide { "Update" } } }
                @for &(index, recent) in all.iter().rev().take(SHOWN_REFUSALS) {
                    tr {
                        td { time datetime=(recent.time) { (recent.time.split('.').next().unwrap_or_default().replace('T', " ")) } }
                        td { (switches[index].name) }
                        td { (recent.controller) }
                        td { (badge(verdict_label(recent.ruling))) }
                        td {
                            a href={ "refusal?switch=" (index) "&number=" (recent.number) } { code { (recent.update) } }
                            div.quiet { (recent.refusal) }
                        }
                    }
                }
            }
        }
    }
}
