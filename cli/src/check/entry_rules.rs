//! Holds a whole state against the rules about entries, which the checker applies only to updates.

use super::findings::RuleFinding;
use p4gate_p4info::{Schema, Update};
use p4gate_policy::{EntryRules, References};
use p4gate_verify::{Refusal, Violation};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

/// How many of the entries that break one rule are named.
const NAMED_ENTRIES: usize = 20;

/// `applied` is every update that made the state, in order.
pub(super) fn judge(schema: &Schema, rules: &EntryRules, applied: &[&Update]) -> Vec<RuleFinding> {
    let names = rules.names();
    if names.is_empty() {
        return Vec::new();
    }
    let installed = still_installed(applied);
    let mut references = References::new(rules);
    installed.iter().for_each(|update| references.apply(update));

    let mut breaches: HashMap<String, Vec<String>> = HashMap::new();
    for update in installed {
        // Judged as if it came last, since the order of a file says nothing about the state.
        references.apply(&update.removal());
        let dangling = references.check(update);
        references.apply(update);
        for breach in rules.broken_by(update).into_iter().chain(dangling) {
            breaches.entry(breach.rule).or_default().push(format!("{}: {}", schema.describe(update), breach.clause));
        }
    }
    let finding = |rule: &str| {
        let violation = |lines: &Vec<String>| Violation { rule: rule.into(), summary: listing(lines), witness: None };
        RuleFinding::new(rule.into(), breaches.get(rule).map(|it| Refusal::Violated(Arc::new(violation(it)))).as_ref())
    };
    names.into_iter().map(finding).collect()
}

fn listing(lines: &[String]) -> String {
    match lines.split_at_checked(NAMED_ENTRIES) {
        Some((named, rest @ [_, ..])) => format!("{}\nand {} more", named.join("\n"), rest.len()),
        _ => lines.join("\n"),
    }
}

/// The last write to each entity, unless that deleted it.
fn still_installed<'a>(applied: &[&'a Update]) -> Vec<&'a Update> {
    let mut seen = HashSet::new();
    let is_last_write = |update: &&Update| {
        let removal = update.removal();
        let is_removal = removal == **update;
        seen.insert(removal) && !is_removal
    };
    let mut installed: Vec<_> = applied.iter().rev().copied().filter(is_last_write).collect();
    installed.reverse();
    installed
}
