//! Puts back what a `protect` rule names.

use crate::check::{Check, Fate};
use crate::code::{Slot, Step, Test};
use crate::loom::Control;
use crate::memory::Memory;
use p4gate_model::program::FieldId;
use p4gate_policy::{At, Condition};

/// Each protected field, with the part of the rule that speaks of it.
fn protected(condition: &Condition) -> Vec<(FieldId, &Condition)> {
    match condition {
        Condition::Constant(field) => vec![(*field, condition)],
        Condition::Any(parts) => parts.iter().flat_map(protected).map(|(field, _)| (field, condition)).collect(),
        Condition::All(parts) => parts.iter().flat_map(protected).collect(),
        _ => Vec::new(),
    }
}

/// If the deparser computes this field, gives a flag that stops it from doing so.
fn checksum_switch(memory: &mut Memory, field: FieldId) -> Option<Slot> {
    memory.checksums(field).next()?;
    let flag = memory.loom.private("keeps_checksum", 1);
    memory.before(Control::Ingress, flag.set(0));
    memory.before(Control::Egress, flag.set(0));
    for checksum in memory.checksums(field) {
        checksum["if_cond"] = (!flag.is_set()).and(Test::of(checksum["if_cond"].take())).json();
    }
    Some(flag)
}

pub(crate) fn code(memory: &mut Memory, at: Option<At>, condition: &Condition) -> Result<Vec<Step>, String> {
    let (program, fields) = (memory.program, protected(condition));
    let switches: Vec<_> = fields.iter().map(|&(field, _)| checksum_switch(memory, field)).collect();
    let mut headers: Vec<_> = fields.iter().map(|(field, _)| field.header).collect();
    headers.sort();
    headers.dedup();
    headers.retain(|&header| memory.changes.alters_validity(program, header));

    let mut code = Vec::new();
    for (moment, binds) in Check::new(memory, Fate::Leaves).moments(at, condition) {
        let (mut steps, mut checksums) = (Vec::new(), Vec::new());
        for &header in &headers {
            let mut again = vec![Step::set_valid(&program.header(header).name, true)];
            for field in program.fields_of(header) {
                again.push(memory.slot(field).set(memory.value(&moment, field)?));
            }
            steps.extend(memory.was_valid(&moment, header).and(!Test::has(program, header)).then(again));
        }
        for (&(field, part), switch) in fields.iter().zip(&switches) {
            if memory.changes.alters_value(program, field) {
                let mut back = vec![memory.slot(field).set(memory.value(&moment, field)?)];
                back.extend(switch.iter().map(|switch| switch.set(1)));
                let mut check = Check::new(memory, Fate::Leaves);
                let is_changed = !check.holds(part, &moment)?;
                // A checksum depends on the other fields, so it comes last.
                let into = if switch.is_some() { &mut checksums } else { &mut steps };
                into.extend(check.prelude.into_iter().chain(is_changed.then(back)));
            }
        }
        code.extend(binds.then([steps, checksums].concat()));
    }
    // Nothing undoes a truncation.
    let mut check = Check::new(memory, Fate::Leaves);
    let is_still_broken = check.is_broken(at, condition)?;
    Ok([code, check.prelude, is_still_broken.then(vec![Step::drop()])].concat())
}
