//! A packet's way through the network, told for people.

use super::fabric::Fabric;
use super::replay::{Candidate, Journey, Visit};
use crate::verdict::{FieldValue, Hop, Output, Violation, Witness};
use p4gate_policy::{Endpoint, Network, NetworkKind};

/// A controller's error list has little room.
const FIELDS_IN_SUMMARY: usize = 2;
const SWITCHES_IN_SUMMARY: usize = 8;

/// `event` is the visit and port at which the rule is broken; a packet that breaks `reach` has none.
pub(super) fn tell(
    fabric: &Fabric,
    rule: usize,
    candidate: &Candidate,
    journey: &Journey,
    event: Option<(usize, u32)>,
) -> Violation {
    let (network, visits) = (&*fabric.network, &journey.visits);
    let (rule, name) = (&network.rules()[rule], |visit: &Visit| &network.switches()[visit.at.switch.0]);
    let dropped = visits.iter().position(|visit| visit.trace.out.is_empty());
    let last = event.map(|(visit, _)| visit).or(dropped).unwrap_or(visits.len() - 1);
    let mut way: Vec<&Visit> = journey.way_to(last).collect();
    way.reverse();

    let program = fabric.members[candidate.from.switch.0].running().map(|running| &running.setting.program);
    let field = |(id, value): &(_, String)| {
        let matters = candidate.fields_that_matter.contains(id);
        Some(FieldValue { name: program?.field_name(*id), value: value.clone(), matters })
    };
    let fields: Vec<FieldValue> = visits[0].trace.parsed.iter().filter_map(field).collect();
    let mattering: Vec<_> =
        fields.iter().filter(|it| it.matters).map(|it| format!(" {}={}", it.name, it.value)).collect();
    let shown = mattering[mattering.len().saturating_sub(FIELDS_IN_SUMMARY)..].concat();
    let mut route: Vec<&str> = way.iter().take(SWITCHES_IN_SUMMARY).map(|visit| name(visit).as_str()).collect();
    route.extend((way.len() > SWITCHES_IN_SUMMARY).then_some("..."));
    let summary = format!(
        "a packet from {}{}{shown} goes {} and {}",
        network.describe(candidate.from),
        if shown.is_empty() { "" } else { " with" },
        route.join(" > "),
        ending(network, &rule.kind, &visits[last], event.map(|(_, port)| port)),
    );

    let outputs = |visit: &Visit| {
        visit.trace.out.iter().map(|out| Output { port: out.port, packet: out.bytes.clone() }).collect()
    };
    let lines = |of: fn(&Visit) -> Vec<String>| {
        way.iter().flat_map(|visit| of(visit).into_iter().map(|line| format!("{}: {line}", name(visit)))).collect()
    };
    let hop = |visit: &&Visit| Hop {
        switch: name(visit).clone(),
        port: visit.at.port,
        packet: visit.packet.clone(),
        out: outputs(visit),
    };
    let witness = Witness {
        port: candidate.from.port,
        packet: visits[0].packet.clone(),
        out: outputs(&visits[last]),
        path: lines(|visit| visit.trace.path()),
        leans_on: lines(|visit| visit.leans_on.clone()),
        fields,
        at_fault: None,
        unknowns: lines(|visit| visit.unknowns.clone()),
        entries: Vec::new(),
        second: None,
        flow: Vec::new(),
        hops: way.iter().map(hop).collect(),
    };
    Violation { rule: rule.name.clone(), summary, witness: Some(witness) }
}

fn ending(network: &Network, kind: &NetworkKind, last: &Visit, port: Option<u32>) -> String {
    let Some(port) = port.or(last.trace.out.first().map(|out| out.port)) else {
        return format!("{} on {}", last.dropped, network.switches()[last.at.switch.0]);
    };
    let out = Endpoint { port, ..last.at };
    match (network.peer(out), kind) {
        (Some(peer), NetworkKind::Locality { .. }) => format!("is sent on to {}", network.describe(peer)),
        (Some(peer), _) => format!("comes to {} again", network.describe(peer)),
        (None, _) => format!("leaves at {}", network.describe(out)),
    }
}
