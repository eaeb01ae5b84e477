//! What a test can be made to reach.

use super::world::Consulted;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Event, Fault, Hop, Noted, Remark, Run};
use p4gate_model::program::{Case, ExtractInto, Node, ParserStep, PlaceId, StateId, TableKey};
use p4gate_model::state::{Relation, RowId};
use p4gate_model::{Program, State};
use p4gate_p4info::{ActionId, Bits, MatchKind, TableId};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Aim {
    /// A transition, a parser error, a condition in an action, or a boundary value.
    Corner(PlaceId, Noted),
    Branch(PlaceId, bool),
    /// With whether it hits.
    Lookup(TableId, bool),
    Action(TableId, ActionId),
    Entry(Relation, RowId),
    /// Of the entry's range at this position.
    Edge(Relation, RowId, usize, Edge),
    Copy(&'static str),
    Stop(Fault, PlaceId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Edge {
    Below,
    Low,
    High,
    Above,
}

/// What the program and the entries spell out, so that it is worth telling if no packet reaches it.
pub(super) fn declared(state: &State) -> Vec<Aim> {
    let (program, mut aims) = (state.program(), Vec::new());
    for (id, parser_state) in program.parser.states.iter().enumerate() {
        let cases = 0..parser_state.transitions.len();
        aims.extend(cases.map(|case| Aim::Corner(parser_state.place, Noted::Transition(StateId(id), case))));
    }
    for node in program.ingress.nodes.iter().chain(&program.egress.nodes) {
        match *node {
            Node::Branch { place, .. } => aims.extend([true, false].map(|way| Aim::Branch(place, way))),
            Node::Apply(table) if program.is_plain_code(table) => {}
            Node::Apply(table) => {
                // p4c adds actions that do nothing to tables whose authors never asked for them.
                let actions = program.table(table).actions.iter().filter(|action| !action.body.is_empty());
                aims.extend(actions.map(|action| Aim::Action(table, action.id)));
            }
        }
    }
    for relation in program.relations() {
        aims.extend(state.rows(relation).iter().map(|(row, _)| Aim::Entry(relation, row)));
    }
    aims
}

/// Each aim that a run may reach, and when it does.
pub(super) fn of_run(
    state: &State,
    circuit: &mut Circuit,
    (run, remarks): (&Run, &[Remark]),
    consulted: &[Consulted],
) -> Vec<(Aim, Bit)> {
    let (program, mut found) = (state.program(), Vec::new());
    let corners =
        remarks.iter().filter(|remark| !matches!(remark.noted, Noted::InvalidHeaderKey | Noted::StackOverflow));
    found.extend(corners.map(|remark| (Aim::Corner(remark.place, remark.noted), [remark.guard, Bit::TRUE])));
    for step in &run.steps {
        match step.event {
            Event::Branch { place, taken } => {
                found.extend([true, false].map(|way| (Aim::Branch(place, way), [step.guard, taken.is(way)])))
            }
            Event::Lookup { table, hit, .. } if !program.is_plain_code(table) => {
                found.extend([true, false].map(|way| (Aim::Lookup(table, way), [step.guard, hit.is(way)])))
            }
            Event::Action { table, action, .. } if !program.is_plain_code(table) => {
                found.push((Aim::Action(table, action), [step.guard, Bit::TRUE]))
            }
            Event::Dropped => found.push((Aim::Copy("a drop"), [step.guard, Bit::TRUE])),
            _ => {}
        }
    }
    for Consulted { relation, guard, key, winners } in consulted {
        found.extend(winners.iter().map(|&(row, wins)| (Aim::Entry(*relation, row), [*guard, wins])));
        for (row, matched) in state.rows(*relation).iter().filter(|_| has_ranges(program, *relation)) {
            for (position, range) in matched.region.ranges().iter().enumerate() {
                let (value, one) = (key.slice(range.offset, range.width), Word::number(1, range.width + 1));
                let [low, high] = [&range.low, &range.high].map(|end| Word::of(end, range.width));
                let edges = [
                    (Edge::Below, circuit.subtract(&low, &one)),
                    (Edge::Above, circuit.add(&high, &one)),
                    (Edge::Low, low),
                    (Edge::High, high),
                ];
                let others = matched.region.cube.mask.without(&(&Bits::ones(range.width) << range.offset));
                let otherwise_matches = circuit.matches(key, &matched.region.cube.value, &others);
                let is_near = circuit.and(*guard, otherwise_matches);
                found.extend(edges.map(|(edge, end)| {
                    (Aim::Edge(*relation, row, position, edge), [is_near, circuit.equal(&value, &end)])
                }));
            }
        }
    }
    for copy in &run.copies {
        let hops = &run.passes[copy.pass].pass;
        let kinds =
            hops.iter().enumerate().filter_map(|(at, &hop)| kind_of_copy(hop, at.checked_sub(1).map(|at| hops[at])));
        found.extend(kinds.map(|kind| (Aim::Copy(kind), [copy.leaves, Bit::TRUE])));
    }
    found.extend(run.stops(program).map(|(guard, fault, place)| (Aim::Stop(fault, place), [guard, Bit::TRUE])));

    let (mut aims, mut positions) = (Vec::<(Aim, Bit)>::new(), FxHashMap::default());
    for (aim, [guard, condition]) in found {
        let position = *positions.entry(aim).or_insert_with(|| {
            aims.push((aim, Bit::FALSE));
            aims.len() - 1
        });
        let here = circuit.and(guard, condition);
        aims[position].1 = circuit.or(aims[position].1, here);
    }
    aims
}

fn has_ranges(program: &Program, relation: Relation) -> bool {
    let is_range = |key: &TableKey| key.kind == MatchKind::Range;
    matches!(relation, Relation::Table(table) if program.table(table).keys.iter().any(is_range))
}

fn kind_of_copy(hop: Hop, before: Option<Hop>) -> Option<&'static str> {
    match (hop, before) {
        (Hop::Unicast, _) => Some("a unicast copy"),
        (Hop::Replica(_), Some(Hop::IngressClone | Hop::EgressClone)) | (Hop::Reparse, _) => None,
        (Hop::Replica(_), _) => Some("a multicast replica"),
        (Hop::IngressClone, _) => Some("a clone from ingress"),
        (Hop::EgressClone, _) => Some("a clone from egress"),
        (Hop::Resubmit, _) => Some("a resubmitted copy"),
        (Hop::Recirculate, _) => Some("a recirculated copy"),
    }
}

impl Aim {
    /// Whether it means the same whatever a controller has written: it names no row but the program's own.
    pub(super) fn holds_for_any_entries(self, program: &Program) -> bool {
        match self {
            Self::Entry(relation, _) | Self::Edge(relation, ..) => {
                matches!(relation, Relation::Table(table) if !program.table(table).entries.is_empty())
            }
            _ => true,
        }
    }

    pub(super) fn describe(self, state: &State) -> String {
        let program = state.program();
        let condition =
            |place, way| format!("`{}` at {} is {way}", program.place(place).text.trim(), program.place(place));
        match self {
            Self::Corner(_, Noted::Transition(id, case)) => transition(program, id, case),
            Self::Corner(place, Noted::ParserError(code)) => {
                let name =
                    program.errors.iter().find(|error| error.1 == code).map_or("an unnamed error", |(name, _)| name);
                format!("{name} in {}", step(program, place))
            }
            Self::Corner(place, Noted::Boundary(name)) => format!("{name} in {}", step(program, place)),
            Self::Corner(place, Noted::Jump(way)) | Self::Branch(place, way) => condition(place, way),
            Self::Corner(place, other) => format!("{other:?} at {}", program.place(place)),
            Self::Lookup(table, hits) => {
                format!("a {} in {}", if hits { "hit" } else { "miss" }, program.table(table).name)
            }
            Self::Action(table, action) => {
                format!("{} runs {}", program.table(table).name, program.action_name(action))
            }
            Self::Entry(relation, row) => entry(state, relation, row),
            Self::Edge(relation, row, _, edge) => {
                let at = ["just below", "at the start of", "at the end of", "just above"][edge as usize];
                format!("a key {at} a range of {}", entry(state, relation, row))
            }
            Self::Copy(kind) => kind.into(),
            Self::Stop(fault, place) => {
                format!("a packet that {} at {}", program.describe_fault(fault, place), program.place(place))
            }
        }
    }
}

fn transition(program: &Program, id: StateId, case: usize) -> String {
    let state = &program.parser.states[id.0];
    let Some(transition) = state.transitions.get(case) else {
        return format!("no case of parser state {} matches", state.name);
    };
    let next = transition.next.map_or("accept", |next| &program.parser.states[next.0].name);
    let on = match &transition.case {
        Case::Default => String::new(),
        Case::Value { value, .. } => format!(" on {value:#x}"),
        Case::InSet { set, .. } => format!(" on {}", program.value_sets[set.0].name),
    };
    format!("parser state {} goes to {next}{on}", state.name)
}

/// p4c quotes no source for what a parser does.
fn step(program: &Program, id: PlaceId) -> String {
    let (place, mut steps) = (program.place(id), program.parser.states.iter().flat_map(|state| &state.steps));
    match steps.find(|step| step.place() == id) {
        Some(ParserStep::Extract { into: ExtractInto::Header(header), .. }) => {
            format!("extract({}) at {place}", program.header_name(*header))
        }
        Some(ParserStep::Extract { into: ExtractInto::Next { stack, .. }, .. }) => {
            format!("extract({}.next) at {place}", program.stacks[stack.0].name)
        }
        _ if place.text.is_empty() => place.to_string(),
        _ => format!("`{}` at {place}", place.text.trim()),
    }
}

fn entry(state: &State, relation: Relation, row: RowId) -> String {
    let (program, region) = (state.program(), &state.rows(relation).row(row).region);
    match relation {
        Relation::Table(table) => {
            format!(
                "the entry {}{}",
                program.table(table).name,
                program.key_layout(table).describe(region, &program.table(table).keys)
            )
        }
        Relation::ValueSet(_) => format!("the member {:#x} of {}", region.cube.value, program.relation_name(relation)),
        Relation::Replicas => {
            let kind = if region.cube.value.bit(program.session_bit()) { "clone session" } else { "multicast group" };
            format!("{kind} {}", region.cube.value.slice(0, program.session_bit()))
        }
    }
}
