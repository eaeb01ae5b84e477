//! The updates that a cached proof does not always settle, each alone in its Write, under a full routing table.

use crate::measure::*;
use crate::scenario::{FOREIGN_HOPS, NEXT_HOPS, Scenario};
use anyhow::Result;
use p4gate_p4info::Update;
use p4gate_verify::Checker;
use rand::RngExt;
use std::collections::HashSet;

const ACL_ENTRIES: usize = 10_000;
const TRIES: usize = 1000;

fn each(checker: &mut Checker, what: &str, is_safe: bool, updates: impl Iterator<Item = Update>) -> Result<()> {
    let times = updates.map(|update| single(checker, &update, is_safe)).collect::<Result<Vec<_>>>()?;
    spread(what, &times);
    Ok(())
}

pub(crate) fn run(scenario: &Scenario, count: usize) -> Result<()> {
    heading(&format!("Hard updates on {} under {count} routes  (target: p99 at most 10 ms)", scenario.name));
    let (checker, random) = (&mut scenario.checker(scenario.policy())?, &mut scenario.random());
    mean_of_safe(checker, scenario.routes(count).into_iter().map(|route| scenario.route("insert", route)))?;

    let mut keys = HashSet::new();
    let acl: Vec<_> = std::iter::repeat_with(|| scenario.acl_entry(random))
        .filter(|(key, _)| keys.insert(key.clone()))
        .take(ACL_ENTRIES)
        .collect();
    let insert = |(key, action): &(String, &str)| scenario.parse(&format!("insert {key} -> {action}"));
    each(checker, "ACL insert, up to 10,000 entries", true, acl.iter().map(insert))?;
    each(checker, "ACL delete", true, acl[..TRIES].iter().map(|(key, _)| scenario.parse(&format!("delete {key}"))))?;

    // The hops that lead to the uplink stay as they are, since `bad_route` counts on them.
    let mut own =
        || std::iter::repeat_with(|| random.random_range(1..=NEXT_HOPS)).find(|hop| hop % 8 != 7).unwrap_or(1);
    each(
        checker,
        "next hop moved to another member",
        true,
        (0..TRIES).map(|_| scenario.next_hop("modify", own(), "member", own())),
    )?;
    each(
        checker,
        "member moved to another port",
        true,
        (0..TRIES).map(|_| scenario.member("modify", own(), 1 + own() % 8)),
    )?;
    each(
        checker,
        "next hop moved to a group",
        true,
        (0..TRIES).map(|_| scenario.next_hop("modify", own(), "group", own().next_multiple_of(4))),
    )?;
    let mut members = |last: Option<u32>| {
        let first = own();
        scenario.group("modify", own().next_multiple_of(4), &[first, last.unwrap_or(first % NEXT_HOPS + 1)])
    };
    each(checker, "group given other members", true, (0..TRIES).map(|_| members(None)))?;

    let mut leak = || {
        scenario.next_hop(
            "modify",
            random.random_range(1..=NEXT_HOPS),
            "member",
            NEXT_HOPS + random.random_range(1..=FOREIGN_HOPS),
        )
    };
    each(checker, "next hop refused, with its witness", false, (0..TRIES).map(|_| leak()))?;
    each(
        checker,
        "route refused, with its witness",
        false,
        (0..TRIES).map(|_| scenario.route("insert", scenario.bad_route(random))),
    )?;
    let again = scenario.route("insert", scenario.bad_route(random));
    each(checker, "the same refused route again and again", false, std::iter::repeat_n(again, TRIES))
}
