//! Ways to go through a program's code.

use p4gate_model::Program;
use p4gate_model::program::*;

pub(crate) fn tables_of<'p>(program: &'p Program, control: &'p Control) -> impl Iterator<Item = &'p Table> {
    control.nodes.iter().filter_map(|node| match node {
        Node::Apply(table) => Some(program.table(*table)),
        Node::Branch { .. } => None,
    })
}

pub(crate) fn statements_of<'p>(program: &'p Program, control: &'p Control) -> impl Iterator<Item = &'p Statement> {
    tables_of(program, control).flat_map(|table| &table.actions).flat_map(|action| action.body.iter())
}

pub(crate) fn target(effect: &Effect) -> Option<&FieldRef> {
    match effect {
        Effect::Assign(into, _)
        | Effect::Hash { into, .. }
        | Effect::Random { into, .. }
        | Effect::Meter { into, .. }
        | Effect::ReadRegister { into, .. } => Some(into),
        _ => None,
    }
}

/// The expressions that a statement evaluates.
pub(crate) fn operands(effect: &Effect) -> Vec<&Expr> {
    match effect {
        Effect::Assign(_, only)
        | Effect::JumpUnless { condition: only, .. }
        | Effect::Clone { session: only, .. }
        | Effect::Meter { index: only, .. }
        | Effect::ReadRegister { index: only, .. }
        | Effect::Count { index: only, .. }
        | Effect::Truncate(only)
        | Effect::Assert(only)
        | Effect::Assume(only) => vec![only],
        Effect::Hash { base: first, modulus: second, .. }
        | Effect::Random { low: first, high: second, .. }
        | Effect::WriteRegister { index: first, value: second, .. } => vec![first, second],
        Effect::Digest { fields: all, .. } | Effect::Observe(all) => all.iter().collect(),
        _ => Vec::new(),
    }
}

/// Every expression of a control, and every part of one, with its place.
pub(crate) fn expressions_of<'p>(program: &'p Program, control: &'p Control) -> Vec<(PlaceId, &'p Expr)> {
    let conditions = control.nodes.iter().filter_map(|node| match node {
        Node::Branch { condition, place, .. } => Some((*place, condition)),
        Node::Apply(_) => None,
    });
    let statements = statements_of(program, control);
    let in_statements = statements.flat_map(|it| operands(&it.effect).into_iter().map(|expr| (it.place, expr)));
    let mut all = Vec::new();
    for (place, expr) in conditions.chain(in_statements) {
        expr.walk(&mut |part| all.push((place, part)));
    }
    all
}

/// The places in a control that read this field, as a value or as a key.
pub(crate) fn reads_of(program: &Program, control: &Control, field: FieldId) -> Vec<PlaceId> {
    let read = Expr::Field(field.into());
    let as_values =
        expressions_of(program, control).into_iter().filter(|(_, expr)| **expr == read).map(|(place, _)| place);
    let is_key =
        |table: &&Table| table.keys.iter().any(|key| matches!(key.source, KeySource::Field(own) if own == field));
    as_values.chain(tables_of(program, control).filter(is_key).map(|table| table.place)).collect()
}

/// The fields that an expression reads.
pub(crate) fn fields_read(expr: &Expr) -> Vec<FieldRef> {
    let mut fields = Vec::new();
    expr.walk(&mut |part| {
        if let Expr::Field(field) = part {
            fields.push(field.clone());
        }
    });
    fields
}
