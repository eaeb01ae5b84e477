//! A confirmed violation, told for people.

use crate::counterexample::Counterexample;
use crate::mirror::Mirror;
use crate::question::{self, Cause, Question, Role, Subject, View};
use crate::replay::Confirmed;
use crate::verdict::{AtFault, FieldValue, Output, Violation, Witness};
use p4gate_model::circuit::Word;
use p4gate_model::exec::{Event, Run, Site, What};
use p4gate_model::program::{FieldId, PlaceId};
use p4gate_model::state::Cube;
use p4gate_model::{DROP_PORT, Program, State, Trace};
use p4gate_p4info::{Bits, MatchKind};
use std::cmp::Reverse;

/// A controller's error list has little room, so the summary names no more fields than this.
const FIELDS_IN_SUMMARY: usize = 3;

pub(crate) fn tell(
    mirror: &mut Mirror,
    question: &Question,
    rule: &str,
    counterexample: &Counterexample,
    confirmed: Confirmed,
) -> Violation {
    let (program, roles) = (mirror.state().program().clone(), question.roles());
    let mut witness_of = |position: usize| {
        let role = roles[position];
        mirror.show(role.view);
        let packet = confirmed.packets[usize::from(role.is_twin)].clone();
        witness(mirror.state(), &confirmed.runs[position].run, counterexample, role, packet)
    };
    let mut first = witness_of(0);
    first.second = (!question.subject.is_about_one_run()).then(|| Box::new(witness_of(1)));
    mirror.show(View::After);
    first.unknowns.extend(confirmed.choices);
    first.at_fault = at_fault(mirror, counterexample, &confirmed.runs[0].run);

    let shown = |field: &&FieldValue| match (&first.second, question.subject) {
        (Some(twin), Subject::Leak(_)) => {
            !twin.fields.iter().any(|other| other.name == field.name && other.value == field.value)
        }
        _ => field.matters,
    };
    let fields = telling_fields(&program, counterexample, first.fields.iter().filter(shown));
    let packet =
        format!("a packet from port {}{}{}", first.port, if fields.is_empty() { "" } else { " with" }, fields.concat());
    let summary = match (&confirmed.breach.cause, question.subject) {
        (Cause::Outcome(port), _) if first.out.is_empty() && *port == Word::number(DROP_PORT.into(), port.len()) => {
            format!("{packet} {}", program.describe_drop(&confirmed.runs[0].run))
        }
        (Cause::Outcome(port), _) => {
            format!(
                "{packet} leaves on port {}{}",
                port.constant().unwrap_or_default(),
                outputs(&confirmed.breach.outputs)
            )
        }
        (Cause::Hazard(hazard, place), _) => format!("{packet} {} at {}", hazard.describe(), program.place(*place)),
        (Cause::Fault(fault, place), _) => {
            format!("{packet} {} at {}", program.describe_fault(*fault, *place), program.place(*place))
        }
        (Cause::Difference, Subject::Leak(_)) => {
            first.flow = flow(&program, &confirmed.runs[0].run, &confirmed.runs[1].run);
            format!("{packet} looks different when only a secret changes")
        }
        (Cause::Difference, _) => format!("{packet} would change in what lies outside the clearance"),
    };
    Violation { rule: rule.into(), summary, witness: Some(first) }
}

/// ` with ipv4.ttl=0 and without vlan`, or nothing.
fn outputs(outputs: &[question::Output]) -> String {
    let (mut with, mut without) = (Vec::new(), Vec::new());
    for output in outputs.iter().take(FIELDS_IN_SUMMARY) {
        match output {
            question::Output::With(what) => with.push(what.as_str()),
            question::Output::Without(what) => without.push(what.as_str()),
        }
    }
    let phrases = [("with", with), ("without", without)].into_iter().filter(|(_, all)| !all.is_empty());
    phrases.map(|(word, all)| format!(" {word} {}", all.join(" "))).collect::<Vec<_>>().join(" and")
}

/// The few fields that say most. Those are the last, an address rather than the type that led to its header, but no
/// flags, and usual values only if there are no others.
fn telling_fields<'a>(
    program: &Program,
    counterexample: &Counterexample,
    fields: impl Iterator<Item = &'a FieldValue>,
) -> Vec<String> {
    let narrow = counterexample.fields_that_matter.iter().filter(|&&id| program.field(id).width < 8);
    let narrow: Vec<String> = narrow.map(|&id| program.field_name(id)).collect();
    let usual: Vec<String> = counterexample.usual_fields.iter().map(|&id| program.field_name(id)).collect();
    let mut fields: Vec<_> = fields.enumerate().collect();
    if fields.iter().any(|(_, field)| !usual.contains(&field.name)) {
        fields.retain(|(_, field)| !usual.contains(&field.name));
    }
    fields.sort_by_key(|(position, field)| (narrow.contains(&field.name), Reverse(*position)));
    fields.truncate(FIELDS_IN_SUMMARY);
    fields.sort_by_key(|(position, _)| *position);
    fields.iter().map(|(_, field)| format!(" {}={}", field.name, field.value)).collect()
}

fn witness(state: &State, run: &Run, counterexample: &Counterexample, role: Role, packet: Vec<u8>) -> Witness {
    let (program, trace) = (state.program(), Trace::of(state, run));
    let field = |(id, value): &(FieldId, String)| FieldValue {
        name: program.field_name(*id),
        value: value.clone(),
        matters: counterexample.fields_that_matter.contains(id),
    };
    let needed = counterexample.needed_unknowns.iter().filter(|(other, _)| *other == role);
    let mut unknowns: Vec<String> =
        needed.filter_map(|key| describe_unknown(program, &key.1, counterexample.unknowns.get(key)?)).collect();
    unknowns.dedup();
    Witness {
        port: counterexample.port,
        packet,
        path: trace.path(),
        leans_on: state.entries_used_by(run),
        fields: trace.parsed.iter().map(field).collect(),
        out: trace.out.into_iter().map(|out| Output { port: out.port, packet: out.bytes }).collect(),
        at_fault: None,
        unknowns,
        entries: Vec::new(),
        second: None,
        flow: Vec::new(),
        hops: Vec::new(),
    }
}

/// The part of the changed entry's match in which the reasons for this violation hold.
fn at_fault(mirror: &Mirror, counterexample: &Counterexample, run: &Run) -> Option<AtFault> {
    // Any key is in a range for reasons of its own, so those would seem to be at fault.
    let (id, matched) = mirror.changed_entry().filter(|(_, region)| region.ranges().is_empty())?;
    let (table, layout) = (mirror.state().program().table(id), mirror.state().program().key_layout(id));
    let mut keys = run.steps.iter().filter_map(|step| match &step.event {
        Event::Lookup { table, key, .. } if *table == id => key.constant().filter(|key| matched.contains(key)),
        _ => None,
    });
    let alike = |key: &Bits| counterexample.keys_alike.iter().find(|cube| cube.contains(key));
    let (cube, key) = keys.find_map(|key| Some((alike(&key)?, key)))?;
    let mut mask = matched.cube.mask.clone();
    for ((offset, _), field) in layout.spans().zip(&table.keys) {
        let mut needed = cube.mask.slice(offset, field.width);
        // These kinds can be written only with their leading bits fixed.
        let lowest = needed.set_positions().next();
        if let (MatchKind::Lpm | MatchKind::Range, Some(lowest)) = (field.kind, lowest) {
            needed = Bits::ones(field.width).without(&Bits::ones(lowest));
        }
        mask = &mask | &(&needed << offset);
    }
    let is_whole_match = mask == matched.cube.mask;
    let keys = layout.describe(&Cube::new(&key, mask).into(), &table.keys);
    Some(AtFault { keys: keys.trim_start().into(), is_whole_match })
}

pub(crate) fn describe_unknown(program: &Program, site: &Site, value: &Bits) -> Option<String> {
    Some(match site.what {
        What::Statement { visit: 0, .. } if value.is_zero() => return None,
        What::Statement { place, visit: 0 } => {
            format!("a controller has written the default of {} again", program.place(place).owner)
        }
        What::Statement { place, .. } => {
            format!("`{}` at {} gives {value}", program.place(place).text, program.place(place))
        }
        What::Colour(table) => format!(
            "the meter of {} is {}",
            program.table(table).name,
            ["green", "yellow", "red", "red"][value.word(0) as usize % 4]
        ),
        What::Field(field) => format!("{} is {value}", program.field_name(field)),
        // That is how a switch starts.
        What::Stale(_) if value.is_zero() => return None,
        What::Stale(header) => {
            format!("an earlier packet left something in the invalid header {}", program.header_name(header))
        }
        What::TopPriority => format!("the switch has {} priority queues", value.word(0) + 1),
        What::Argument { table, action, index } => {
            let (name, _) = program.table(table).actions.iter().find(|other| other.id == action)?.params.get(index)?;
            format!("the labelled parameter {name} of {} is {value}", program.action_name(action))
        }
        What::Table(_) | What::Replicas | What::Bytes(_) | What::Skip(_) | What::Carried(_) => return None,
    })
}

/// The statements, conditions and tables that handle different values in the two runs, or that write in only one.
fn flow(program: &Program, a: &Run, b: &Run) -> Vec<String> {
    let accesses = |run: &Run| -> Vec<(PlaceId, FieldId, Word, bool)> {
        let access = |event: &Event| match event {
            Event::Access { place, field, value, is_write } => Some((*place, *field, value.clone(), *is_write)),
            _ => None,
        };
        run.steps.iter().filter_map(|step| access(&step.event)).collect()
    };
    let (a, b, mut lines) = (accesses(a), accesses(b), Vec::new());
    for (ours, theirs) in [(&a, &b), (&b, &a)] {
        for access @ (place, field, _, is_write) in ours {
            let both_come_here = theirs.iter().any(|other| other.0 == *place);
            let place = program.place(*place);
            let line = format!(
                "{place}: {} ({} {})",
                place.text,
                if *is_write { "writes" } else { "reads" },
                program.field_name(*field)
            );
            if !theirs.contains(access) && (both_come_here || *is_write) && !lines.contains(&line) {
                lines.push(line);
            }
        }
    }
    lines
}
