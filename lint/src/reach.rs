//! What no entries let a packet reach, and the faults that some do.

use crate::code::{fields_read, operands, target};
use crate::{Finding, Severity};
use p4gate_model::Program;
use p4gate_model::exec::Fault;
use p4gate_model::program::{FieldRef, HeaderRef, KeySource, Node, PlaceId};
use p4gate_p4info::{MatchKind, format_value};
use p4gate_policy::Hazard;
use p4gate_verify::survey::{Cure, PossibleFault, Restriction, Survey};
use std::collections::BTreeSet;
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
        let table = program.table(table);
        // p4c adds actions that do nothing to tables whose authors never asked for them.
        if table.actions.iter().any(|own| own.id == action && !own.body.is_empty()) {
            found.push(warning(
                "unreachable",
                table.place,
                format!("{} never runs {}", table.name, program.action_name(action)),
            ));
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
    let (read, written) = accesses(program, *place);
    let header = |field: &FieldRef| program.field_behind(field).header;
    let (in_metadata, in_headers): (Vec<_>, _) =
        read.into_iter().partition(|it| program.header(header(it)).is_metadata);
    let (code, fields) = match fault {
        Fault::InvalidHeaderRead => (Hazard::InvalidHeaderRead.name(), in_headers),
        Fault::InvalidHeaderWrite => (Hazard::InvalidHeaderWrite.name(), written),
        Fault::UninitializedRead => (Hazard::UninitializedRead.name(), in_metadata),
        Fault::StackBounds => (Hazard::StackBounds.name(), Vec::new()),
        Fault::RegisterBounds => (Hazard::RegisterBounds.name(), Vec::new()),
        Fault::NoEgressDecision => (Hazard::NoEgressDecision.name(), Vec::new()),
        _ => ("stops_the_switch", Vec::new()),
    };
    let suspects = fields.iter().filter(|field| header(field) != program.standard.ingress_port.header);
    let names = Vec::from_iter(suspects.map(|field| name_of(program, field)).collect::<BTreeSet<_>>());
    let subject = if names.is_empty() { String::new() } else { format!(": {}", names.join(" or ")) };
    let finding = Finding::new(
        Severity::Warning,
        code,
        format!("some packet {}{subject}", program.describe_fault(*fault, *place)),
    );
    let finding = finding.with_help(cure.as_ref().map(|cure| advice(program, cure)));
    if *place == PlaceId::END_OF_INGRESS { finding } else { finding.at(program.place(*place)) }
}

fn name_of(program: &Program, field: &FieldRef) -> String {
    let name = program.field_name(program.field_behind(field));
    if matches!(field.header, HeaderRef::Element { .. }) { name.replacen("[0]", "[_]", 1) } else { name }
}

/// The fields that a statement, condition or table reads, and those that it writes.
fn accesses(program: &Program, place: PlaceId) -> (Vec<FieldRef>, Vec<FieldRef>) {
    let (mut read, mut written) = (Vec::new(), Vec::new());
    for effect in program.statements().filter(|statement| statement.place == place).map(|statement| &statement.effect) {
        read.extend(operands(effect).into_iter().flat_map(fields_read));
        written.extend(target(effect).cloned());
    }
    for node in program.ingress.nodes.iter().chain(&program.egress.nodes) {
        match node {
            Node::Branch { condition, place: own, .. } if *own == place => read.extend(fields_read(condition)),
            Node::Apply(table) if program.table(*table).place == place => {
                read.extend(program.table(*table).keys.iter().filter_map(|key| match key.source {
                    KeySource::Field(field) => Some(field.into()),
                    KeySource::Validity(_) => None,
                }));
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
