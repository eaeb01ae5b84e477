//! JSON that loads, but that no well-typed P4 program compiles to.

use crate::code::expressions_of;
use crate::{Finding, Severity};
use p4gate_model::Program;
use p4gate_model::program::*;
use p4gate_p4info::{Bits, MatchKind};

pub(crate) fn find(program: &Program) -> Vec<Finding> {
    let mut found = Vec::new();
    let mut report = |place: PlaceId, message: String| {
        found.push(Finding::new(Severity::Error, "ill_typed", message).at(program.place(place)));
    };
    for Statement { place, effect } in program.statements() {
        if let Effect::Assign(into, value) = effect {
            misfit(program, program.field_behind(into), value).into_iter().for_each(|message| report(*place, message));
        }
    }
    for (place, expr) in
        [&program.ingress, &program.egress].into_iter().flat_map(|control| expressions_of(program, control))
    {
        if matches!(expr, Expr::Lookahead { .. }) {
            report(place, "a lookahead stands outside the parser".into());
        }
    }
    for state in &program.parser.states {
        // Each part of the key is padded to whole bytes, and the padding is always 0.
        let possible = state
            .key
            .iter()
            .fold(Bits::ZERO, |all, (_, width)| &(&all << width.next_multiple_of(8)) | &Bits::ones(*width));
        for transition in &state.transitions {
            if let Case::Value { value, mask } = &transition.case
                && !(value & mask).without(&possible).is_zero()
            {
                report(state.place, format!("the case {value:#x} does not fit the key of this `select`"));
            }
        }
    }
    for (id, table) in program.tables.iter().enumerate() {
        table_faults(program, id, table).into_iter().for_each(|message| report(table.place, message));
    }
    for &header in program.deparser.order.iter().filter(|&&header| program.header(header).is_metadata) {
        let message = format!("the deparser emits `{}`, which is metadata", program.header(header).name);
        found.push(Finding::new(Severity::Error, "ill_typed", message));
    }
    found
}

/// p4c masks every value that it narrows, so a plain one always fits its target.
fn misfit(program: &Program, into: FieldId, value: &Expr) -> Option<String> {
    let width = program.field(into).width;
    let what = match value {
        Expr::Const(value) if value.width() > width => format!("the constant {value}"),
        Expr::Field(from) if program.field(program.field_behind(from)).width > width => {
            let from = program.field_behind(from);
            format!("the {}-bit {}", program.field(from).width, program.field_name(from))
        }
        _ => return None,
    };
    Some(format!("{what} is assigned to the {width}-bit {} without a cast", program.field_name(into)))
}

fn table_faults(program: &Program, id: usize, table: &Table) -> Vec<String> {
    let mut faults = Vec::new();
    let has_only = |kinds: &[MatchKind]| table.keys.iter().all(|key| kinds.contains(&key.kind));
    if has_only(&[MatchKind::Exact, MatchKind::Lpm])
        && table.keys.iter().filter(|key| key.kind == MatchKind::Lpm).count() > 1
    {
        faults.push(format!("{} has more than one LPM key, so its entries have no order", table.name));
    }
    let Some(declared) = program.schema.tables.get(id) else { return faults };
    if let (Some(promised), Some(default)) = (declared.const_default, &table.default)
        && promised != default.action
    {
        let [promised, compiled] = [promised, default.action].map(|action| program.action_name(action));
        faults.push(format!(
            "the constant default of {} is {promised} in the P4Info and {compiled} in the program",
            table.name
        ));
    }
    for action in table.actions.iter().filter(|action| declared.actions.iter().all(|listed| listed.action != action.id))
    {
        faults.push(format!(
            "{} has the action {} in the program, but not in the P4Info",
            table.name,
            program.action_name(action.id)
        ));
    }
    faults
}
