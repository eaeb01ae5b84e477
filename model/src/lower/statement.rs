//! Statements.

use super::code::{Decider, Exit, Label, Step};
use super::value::{binary, constant, joined, number, unary};
use super::{Lowering, Stage, Value};
use crate::program::*;
use p4gate_frontend::tree::{self, ExprKind, StatementKind as Kind, Type, VariableId};
use p4gate_frontend::{BigInt, Result};

type Cases = [(Vec<BigInt>, tree::Statement)];

/// Whether two places in storage, as [`tree::Expr::location`] gives them, can share a bit.
pub(super) fn overlap(a: &(VariableId, Vec<usize>), b: &(VariableId, Vec<usize>)) -> bool {
    a.0 == b.0 && a.1.iter().zip(&b.1).all(|(a, b)| a == b)
}

/// Whether evaluating an expression can read this storage.
fn reads(expr: &tree::Expr, location: &(VariableId, Vec<usize>)) -> bool {
    match expr.location() {
        Some(own) if overlap(&own, location) => true,
        Some(_) if !has_index(expr) => false,
        _ => expr.operands().iter().any(|operand| reads(operand, location)),
    }
}

/// Whether a location has a part that is chosen at run time.
pub(super) fn has_index(location: &tree::Expr) -> bool {
    let parts = location.operands();
    parts.get(1).is_some_and(|index| !index.is_constant()) || parts.first().is_some_and(has_index)
}

impl Lowering<'_> {
    pub(super) fn statements(&mut self, body: &[tree::Statement]) -> Result<()> {
        body.iter().try_for_each(|statement| self.statement(statement))
    }

    pub(super) fn statement(&mut self, statement: &tree::Statement) -> Result<()> {
        self.at(statement.span, |lowering| lowering.statement_of_kind(&statement.kind))
    }

    fn statement_of_kind(&mut self, kind: &Kind) -> Result<()> {
        match kind {
            Kind::Declare(variable, value) => {
                let (value, ty) =
                    (value.as_ref().map(|value| self.value(value)).transpose()?, &self.module[*variable].ty);
                let storage = self.declare(*variable)?;
                match value {
                    Some(value) => self.assign(&storage, &value, ty),
                    None => self.invalidate(&storage, ty),
                }
            }
            Kind::Assign(target, op, value) => self.assignment(target, *op, value),
            Kind::Evaluate(expr) => self.value(expr).map(drop),
            Kind::Block(annotations, body) if annotations.0.is_empty() => self.statements(body),
            // p4c makes an action of its own for a block with annotations, which matters to a register's lock.
            Kind::Block(_, body) => {
                self.code.current().steps.push(Step::Action(Vec::new()));
                self.statements(body).map(|()| self.code.current().steps.push(Step::Action(Vec::new())))
            }
            Kind::If(test, then, otherwise) => self.either(test, |lowering, side| {
                [Some(then), otherwise.as_ref()][side].map_or(Ok(()), |it| lowering.statement(it))
            }),
            Kind::Switch(subject, cases, default) => self.switch(subject, cases, default.as_deref()),
            Kind::While { .. } | Kind::ForRange(..) if self.stage == Stage::Control && !self.code.is_action => {
                self.loop_in_control(|lowering| lowering.statement_of_kind(kind))
            }
            Kind::While { condition, body, step } => {
                let [head, round, end] = [(); 3].map(|()| self.code.label());
                self.code.fall_into(head);
                self.condition(condition, [round, end], round)?;
                self.round(body, end)?;
                self.statements(step).map(|()| self.code.end(Exit::Jump(head), end))
            }
            Kind::ForRange(variable, bounds, body) => self.range(*variable, bounds, body),
            Kind::ForEach(variable, over, body) => {
                let (members, end) = (self.value(over)?, self.code.label());
                let (members, storage) = (self.frozen(members, &over.ty)?, self.declare(*variable)?);
                for (member, ty) in self.members(&members, &over.ty)? {
                    self.assign(&storage, &member, ty)?;
                    self.round(body, end)?;
                }
                self.code.fall_into(end);
                Ok(())
            }
            Kind::Break | Kind::Continue => {
                let ways = self.code.loops.last().copied().unwrap_or([Label::END; 2]);
                self.code.jump(ways[usize::from(matches!(kind, Kind::Continue))]);
                Ok(())
            }
            Kind::Return(value) => self.leave(value.as_ref()),
            Kind::Exit => self.exit(),
        }
    }

    /// A block's variables are the same each time it is applied. Those of an action or a function are new.
    pub(super) fn declare(&mut self, variable: VariableId) -> Result<Value> {
        let is_kept = self.frames.last().is_some_and(|frame| frame.is_block);
        if let Some(storage) = self.bindings.get(&variable).filter(|_| is_kept) {
            return Ok(storage.clone());
        }
        let storage = self.local_storage(&self.module[variable].name, &self.module[variable].ty)?;
        self.bindings.insert(variable, storage.clone());
        Ok(storage)
    }

    fn assignment(&mut self, target: &tree::Expr, op: Option<tree::BinaryOp>, value: &tree::Expr) -> Result<()> {
        let (ty, mut storage) = (&target.ty, self.value(target)?);
        let is_in_parts = matches!(value.kind, ExprKind::Aggregate(_));
        if value.has_effects || is_in_parts {
            storage = self.pinned(storage)?;
        }
        let before =
            if op.is_some() && value.has_effects { self.frozen(storage.clone(), ty)? } else { storage.clone() };
        let mut new = self.value(value)?;
        if let Some(op) = op {
            new = Value::Scalar(self.operation(op, [&before, &new], [ty, &value.ty])?);
        } else if is_in_parts && target.location().is_some_and(|written| reads(value, &written)) {
            new = self.frozen(new, ty)?;
        }
        self.assign(&storage, &new, ty)
    }

    fn switch(&mut self, subject: &tree::Expr, cases: &Cases, default: Option<&tree::Statement>) -> Result<()> {
        let (starts, [otherwise, end, first]): (Vec<_>, _) =
            (cases.iter().map(|_| self.code.label()).collect(), [(); 3].map(|()| self.code.label()));
        if let ExprKind::ActionRun(table) = subject.kind {
            let way = |action: usize| {
                cases.iter().position(|(labels, _)| labels.contains(&action.into())).map_or(otherwise, |at| starts[at])
            };
            // A miss on a table with a profile runs no action, and then p4c goes to no case, not even to `default`.
            let ways = (0..self.module[table].actions.len()).map(way).chain([end]).collect();
            self.apply(table, Decider::Action, ways, first)?;
        } else {
            let value = self.value(subject)?;
            let value = if let Value::Scalar(_) = value { self.frozen(value, &subject.ty)? } else { value };
            let (value, written) = (self.scalar(value)?, self.sources.text(subject.span));
            for ((labels, _), &start) in cases.iter().zip(&starts) {
                let (next, place) = (self.code.label(), self.at(subject.span, |lowering| Ok(lowering.new_place()))?);
                let words: Vec<_> = labels
                    .iter()
                    .map(|label| format!("{written} == {}", self.label_text(label, &subject.ty)))
                    .collect();
                self.program.places[place.0].text = words.join(" || ");
                let tests =
                    labels.iter().map(|label| binary(BinaryOp::Equal, value.clone(), constant(label))).collect();
                self.code.end(Exit::Branch(joined(BinaryOp::Or, tests), place, [start, next]), next);
            }
            self.code.end(Exit::Jump(otherwise), first);
        }
        let (before, mut after) = (self.copies.clone(), self.copies.clone());
        for (body, start) in cases.iter().map(|(_, body)| Some(body)).zip(starts).chain([(default, otherwise)]) {
            self.code.end(Exit::Jump(end), start);
            body.map_or(Ok(()), |body| self.statement(body))?;
            after.merge(&std::mem::replace(&mut self.copies, before.clone()));
        }
        self.copies = after;
        self.code.fall_into(end);
        Ok(())
    }

    fn label_text(&self, label: &BigInt, ty: &Type) -> String {
        let name = match ty {
            Type::Enum(declared) => declared.members.iter().find(|(_, value)| value == label).map(|(name, _)| name),
            Type::Error => usize::try_from(label).ok().and_then(|code| self.module.errors.get(code)),
            _ => None,
        };
        name.map_or_else(|| label.to_string(), |name| format!("{ty}.{name}"))
    }

    /// One round of a loop's body.
    fn round(&mut self, body: &tree::Statement, end: Label) -> Result<()> {
        let next = self.code.label();
        let before = self.copies.clone();
        self.code.loops.push([end, next]);
        self.statement(body)?;
        self.copies.merge(&before);
        self.code.loops.pop();
        self.code.fall_into(next);
        Ok(())
    }

    fn range(&mut self, variable: VariableId, bounds: &[tree::Expr; 2], body: &tree::Statement) -> Result<()> {
        let (ty, values) = (&self.module[variable].ty, self.values(bounds)?);
        let high = self.frozen(values[1].clone(), ty).and_then(|high| self.scalar(high))?;
        let (counter, storage) = (self.temporary_field(ty)?, self.declare(variable)?);
        let (count, counted) = (Expr::Field(counter.into()), Value::Field(counter.into()));
        self.assign(&counted, &values[0], ty)?;
        let [head, onward, end] = [(); 3].map(|()| self.code.label());
        self.branch(unary(UnaryOp::Not, binary(BinaryOp::Less, high.clone(), count.clone())), [head, end], head);
        self.assign(&storage, &counted, ty)?;
        self.round(body, end)?;
        // The test comes before the step, since the last value may be the largest of its type.
        self.branch(binary(BinaryOp::Less, count.clone(), high), [onward, end], onward);
        self.run(Effect::Assign(counter.into(), binary(BinaryOp::Add, count, number(1))));
        self.code.end(Exit::Jump(head), end);
        Ok(())
    }
}
