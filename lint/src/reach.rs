//! What no entries let a packet reach, and the faults that some do.

use crate::code::{field_of, fields_read, operands, target};
use crate::{Finding, Severity};
use p4gate_model::Program;
use p4gate_model::exec::Fault;
use p4gate_model::program::{FieldId, KeySource, Node, PlaceId};
use p4gate_p4info::{MatchKind, format_value};
use p4gate_policy::Hazard;
use p4gate_verify::survey::{Cure, PossibleFault, Restriction, Survey};
use std::sync::Arc;
use std::time::Duration;

pub(crate) fn find(program: &Arc<Program>, budget: Duration) -> Vec<Finding> {
    let survey = Survey::of(program, budget);
    let warning = |code, place, message| Finding::new(Severity::Warning, code, message).at(program.place(place));
    let mut found = Vec::new();
    for state in survey.unreachable_states.iter().map(|state| &program.parser.states[state.0]) {
        found.push(warning("unreachable", state.place, format!("no packet reaches the parser state `{}`", state.name)));
    }
    for table in survey.unreachable_tables.iter().map(|&table| program.table(table)) {
        found.push(warning("unreachable", table.place, format!("no packet reaches the table {}", table.name)));
    }
    for &(table, action) in &survey.unreachable_actions {
        let (table, action) = (program.table(table), program.action_name(action));
        // p4c adds this one to tables whose authors never asked for it.
        if action != "NoAction" {
            found.push(warning("unreachable", table.place, format!("{} never runs {action}", table.name)));
        }
    }
    for &(place, value) in &survey.constant_conditions {
        found.push(warning(
            "constant_condition",
            place,
            format!("this condition is {value} for every packet that reaches it"),
        ));
    }
    found.extend(survey.faults.iter().map(|fault| fault_finding(program, fault)));
    found.extend(survey.caveats.into_iter().map(|caveat| Finding::new(Severity::Note, "incomplete", caveat)));
    found
}

fn fault_finding(program: &Program, PossibleFault { fault, place, cure }: &PossibleFault) -> Finding {
    let is_metadata = |field: &FieldId| program.header(field.header).is_metadata;
    let (read, written) = accesses(program, *place);
    let (code, mut fields): (_, Vec<FieldId>) = match fault {
        Fault::InvalidHeaderRead => {
            (Hazard::InvalidHeaderRead.name(), read.into_iter().filter(|it| !is_metadata(it)).collect())
        }
        Fault::InvalidHeaderWrite => (Hazard::InvalidHeaderWrite.name(), written),
        Fault::UninitializedRead => (Hazard::UninitializedRead.name(), read.into_iter().filter(is_metadata).collect()),
        Fault::StackBounds => (Hazard::StackBounds.name(), Vec::new()),
        Fault::RegisterBounds => (Hazard::RegisterBounds.name(), Vec::new()),
        Fault::NoEgressDecision => (Hazard::NoEgressDecision.name(), Vec::new()),
        _ => ("stops_the_switch", Vec::new()),
    };
    fields.sort();
    fields.dedup();
    let names: Vec<_> = fields.into_iter().map(|field| program.field_name(field)).collect();
    let subject = if names.is_empty() { String::new() } else { format!(": {}", names.join(" or ")) };
    let finding = Finding::new(Severity::Warning, code, format!("some packet {}{subject}", fault.describe()));
    let finding = finding.with_help(cure.as_ref().map(|cure| advice(program, cure)));
    if *place == PlaceId::END_OF_INGRESS { finding } else { finding.at(program.place(*place)) }
}

/// The fields that a statement, condition or table reads, and those that it writes.
fn accesses(program: &Program, place: PlaceId) -> (Vec<FieldId>, Vec<FieldId>) {
    let (mut read, mut written) = (Vec::new(), Vec::new());
    for effect in program.statements().filter(|statement| statement.place == place).map(|statement| &statement.effect) {
        read.extend(operands(effect).into_iter().flat_map(|operand| fields_read(program, operand)));
        written.extend(target(effect).map(|into| field_of(program, into)));
    }
    for node in program.ingress.nodes.iter().chain(&program.egress.nodes) {
        match node {
            Node::Branch { condition, place: own, .. } if *own == place => read.extend(fields_read(program, condition)),
            Node::Apply(table) if program.table(*table).place == place => {
                let sources = program.table(*table).keys.iter().map(|key| key.source);
                read.extend(
                    sources.filter_map(|source| if let KeySource::Field(field) = source { Some(field) } else { None }),
                );
            }
            _ => {}
        }
    }
    (read, written)
}

/// A restriction is written in the language of `entry` rules.
fn advice(program: &Program, Cure { table, action, restriction }: &Cure) -> String {
    let declared = &program.schema.tables[table.0];
    let action = action.map(|action| &program.schema.actions[action.0]);
    let condition = match (restriction, action) {
        (None, None) => return format!("prevented while {} has no entries", declared.name),
        (None, Some(action)) => return format!("prevented while {} does not run {}", declared.name, action.name),
        (Some(Restriction::ParamBelow(index, bound)), _) => {
            let Some(action) = action else { return String::new() };
            return format!(
                "prevented if every call of {} has `{} < {bound}`",
                action.name, action.params[*index].name
            );
        }
        (Some(Restriction::KeyIs(index, value)), _) => {
            let field = &declared.keys[*index].field;
            let shown = format_value(&field.name, field.width, value);
            if shown.contains(['.', ':']) {
                format!("{} == {value:#x}", field.name)
            } else {
                format!("{} == {shown}", field.name)
            }
        }
        (Some(Restriction::KeyIsNotZero(index)), _) => {
            let key = &declared.keys[*index];
            format!("{}::{} != 0", key.field.name, if key.kind == MatchKind::Range { "low" } else { "value" })
        }
    };
    match action {
        Some(action) => {
            format!("prevented if {} runs {} only in entries with `{condition}`", declared.name, action.name)
        }
        None => format!("prevented if every entry of {} has `{condition}`", declared.name),
    }
}
