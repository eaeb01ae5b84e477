//! Expressions. The IR computes on integers of any size, so each result is cut to its type.

use super::code::{Decider, Exit, Label};
use super::value::{binary, constant, number, unary, width_of, wrapped};
use super::{Lowering, Value};
use crate::program::*;
use p4gate_frontend::tree::{self, BinaryOp as Op, ExprKind as Kind, Type};
use p4gate_frontend::{Result, invalid, unsupported};
use p4gate_p4info::Bits;

/// The executor recurses over an expression, so one that is deeper is computed in steps.
const MAX_DEPTH: usize = 48;

impl Lowering<'_> {
    pub(super) fn value(&mut self, expr: &tree::Expr) -> Result<Value> {
        self.effort.enter(expr.span)?;
        self.depth += 1;
        let mut value = self.value_of_kind(expr)?;
        if self.depth.is_multiple_of(MAX_DEPTH)
            && matches!(value, Value::Scalar(_))
            && !expr.is_constant()
            && expr.ty != Type::Integer
        {
            value = Value::Field(self.in_field(&value, &expr.ty)?.into());
        }
        if self.depth > 2 * MAX_DEPTH && expr.ty == Type::Integer && !expr.is_constant() {
            return unsupported(expr.span, "so long a computation on an `int` at run time");
        }
        self.depth -= 1;
        self.effort.leave();
        Ok(value)
    }

    pub(super) fn integer(&mut self, expr: &tree::Expr) -> Result<Expr> {
        self.value(expr).and_then(|value| self.scalar(value))
    }

    /// From left to right: a call cannot change what was evaluated before it.
    pub(super) fn values(&mut self, exprs: &[tree::Expr]) -> Result<Vec<Value>> {
        let last_call = exprs.iter().rposition(|expr| expr.has_effects).unwrap_or(0);
        let value = |(position, expr): (usize, &tree::Expr)| {
            self.value(expr)
                .and_then(|value| if position < last_call { self.frozen(value, &expr.ty) } else { Ok(value) })
        };
        exprs.iter().enumerate().map(value).collect()
    }

    fn value_of_kind(&mut self, expr: &tree::Expr) -> Result<Value> {
        Ok(Value::Scalar(match &expr.kind {
            Kind::Number(value) => constant(value),
            Kind::Text(_) | Kind::DontCare => return Ok(Value::Nothing),
            Kind::Invalid => return Ok(Value::Invalid),
            Kind::Instance(instance) => return Ok(Value::Instance(*instance)),
            Kind::Variable(variable) => {
                return self
                    .bindings
                    .get(variable)
                    .cloned()
                    .map_or_else(|| unsupported(expr.span, "this use of a variable"), Ok);
            }
            Kind::ValueSet(_) | Kind::Defaults | Kind::ActionRun(_) => {
                return invalid(expr.span, "this cannot stand here");
            }
            Kind::Aggregate(members) => return Ok(Value::Members(self.values(members)?.into())),
            Kind::Member(base, position) => {
                return self.value(base).and_then(|value| self.member(&value, &base.ty, *position));
            }
            Kind::Element(parts) => return self.element(parts),
            Kind::Slice(parts) => return self.slice(parts, self.width(&expr.ty)?),
            Kind::Cast(operand) => return self.cast(operand, &expr.ty),
            Kind::Call(call) => return self.call(call, expr),
            Kind::Apply(table) => {
                let next = self.code.label();
                return self.apply(*table, Decider::Nothing, vec![next], next).map(|()| Value::Nothing);
            }
            Kind::Hit(_) => return self.truth_by_branching(expr),
            Kind::Binary(Op::And | Op::Or, sides) if sides[1].has_effects => return self.truth_by_branching(expr),
            Kind::Choose(parts) => return self.choice(parts, &expr.ty),
            Kind::NextIndex(stack) => match self.value(stack)? {
                Value::Stack(stack) => Expr::StackSize(stack),
                _ => return unsupported(expr.span, "the next element of something other than a stack of headers"),
            },
            Kind::IsValid(header) => Self::is_valid(&self.value(header)?),
            Kind::Unary(op, operand) => {
                let (operand, width, signed) = (self.integer(operand)?, self.width(&expr.ty)?, expr.ty.is_signed());
                match op {
                    tree::UnaryOp::Plus => operand,
                    tree::UnaryOp::Not => unary(UnaryOp::Not, operand),
                    tree::UnaryOp::Complement => wrapped(unary(UnaryOp::Complement, operand), width, signed),
                    tree::UnaryOp::Negate => wrapped(binary(BinaryOp::Subtract, number(0), operand), width, signed),
                }
            }
            Kind::Binary(op, sides) => {
                let values = self.values(&sides[..])?;
                self.operation(*op, [&values[0], &values[1]], [&sides[0].ty, &sides[1].ty])?
            }
        }))
    }

    pub(super) fn operation(&mut self, op: Op, sides: [&Value; 2], types: [&Type; 2]) -> Result<Expr> {
        if matches!(op, Op::Equal | Op::NotEqual) {
            return self
                .equal(sides, types[0])
                .map(|same| if op == Op::Equal { same } else { unary(UnaryOp::Not, same) });
        }
        let (a, b) = (self.scalar(sides[0].clone())?, self.scalar(sides[1].clone())?);
        let is_unlimited = *types[0] == Type::Integer;
        let (width, signed) = (if is_unlimited { 0 } else { self.width(types[0])? }, types[0].is_signed());
        let saturated = if signed { UnaryOp::SaturateSigned(width) } else { UnaryOp::SaturateUnsigned(width) };
        let wrapping = match op {
            Op::Less | Op::Equal | Op::NotEqual => return Ok(binary(BinaryOp::Less, a, b)),
            Op::Greater => return Ok(binary(BinaryOp::Less, b, a)),
            Op::AtMost => return Ok(unary(UnaryOp::Not, binary(BinaryOp::Less, b, a))),
            Op::AtLeast => return Ok(unary(UnaryOp::Not, binary(BinaryOp::Less, a, b))),
            Op::And => return Ok(binary(BinaryOp::And, a, b)),
            Op::Or => return Ok(binary(BinaryOp::Or, a, b)),
            Op::BitAnd => return Ok(binary(BinaryOp::BitAnd, a, b)),
            Op::BitOr => return Ok(binary(BinaryOp::BitOr, a, b)),
            Op::BitXor => return Ok(binary(BinaryOp::BitXor, a, b)),
            Op::AddSaturating => return Ok(unary(saturated, binary(BinaryOp::Add, a, b))),
            Op::SubtractSaturating => return Ok(unary(saturated, binary(BinaryOp::Subtract, a, b))),
            Op::Concatenate => {
                let low = self.width(types[1])?;
                let both = binary(BinaryOp::BitOr, binary(BinaryOp::ShiftLeft, a, number(low)), wrapped(b, low, false));
                return Ok(wrapped(both, width + low, signed));
            }
            Op::Add => BinaryOp::Add,
            Op::Subtract => BinaryOp::Subtract,
            Op::Multiply => BinaryOp::Multiply,
            Op::Divide => BinaryOp::Divide,
            Op::Remainder => BinaryOp::Remainder,
            Op::ShiftLeft => BinaryOp::ShiftLeft,
            Op::ShiftRight => BinaryOp::ShiftRight,
        };
        let exact = binary(wrapping, a, b);
        Ok(if is_unlimited { exact } else { wrapped(exact, width, signed) })
    }

    fn cast(&mut self, operand: &tree::Expr, to: &Type) -> Result<Value> {
        let value = self.value(operand)?;
        let (Some(from), Some(width)) = (width_of(&operand.ty), width_of(to)) else {
            let exact = self.scalar(value)?;
            return Ok(Value::Scalar(if let Some(width) = width_of(to) {
                wrapped(exact, width, to.is_signed())
            } else {
                exact
            }));
        };
        Ok(match (operand.ty.is_signed(), to.is_signed()) {
            (was_signed, signed) if from == width && was_signed == signed => value,
            (false, false) if from < width => Value::Scalar(self.scalar(value)?),
            (_, signed) => Value::Scalar(wrapped(self.scalar(value)?, width, signed)),
        })
    }

    /// Evaluates storage, and then an index into it.
    fn indexed(&mut self, [base, index]: &[tree::Expr; 2]) -> Result<(Value, Expr)> {
        let value = self.value(base)?;
        let value = match value {
            _ if !index.has_effects => value,
            Value::Scalar(_) => self.frozen(value, &base.ty)?,
            _ => self.pinned(value)?,
        };
        // An index is written out once for each field, so only a short one is left in place.
        let (index, mut size) = (self.integer(index)?, 0);
        index.walk(&mut |_| size += 1);
        Ok((value, if size > 5 { self.frozen_index(index)? } else { index }))
    }

    fn element(&mut self, parts: &[tree::Expr; 2]) -> Result<Value> {
        let (Value::Stack(stack), index) = self.indexed(parts)? else {
            return unsupported(parts[1].span, "an index at run time into something other than a stack of headers");
        };
        let header = |member| HeaderRef::Element { stack, index: Box::new(index.clone()), member };
        let Stack { elements, of_unions, .. } = &self.program.stacks[stack.0];
        Ok(if *of_unions {
            Value::Union((0..elements[0].len()).map(header).collect(), None)
        } else {
            Value::Header(header(0))
        })
    }

    fn slice(&mut self, parts: &[tree::Expr; 2], width: usize) -> Result<Value> {
        Ok(match self.indexed(parts)? {
            (Value::Field(field), low) => Value::Slice(field, low, width),
            (Value::Slice(field, Expr::Const(outer), _), Expr::Const(low)) => {
                Value::Slice(field, Expr::Const(Bits::from(outer.word(0) + low.word(0))), width)
            }
            (other, low) => {
                Value::Scalar(wrapped(binary(BinaryOp::ShiftRight, self.scalar(other)?, low), width, false))
            }
        })
    }

    fn choice(&mut self, parts: &[tree::Expr; 3], ty: &Type) -> Result<Value> {
        let [test, sides @ ..] = parts;
        if ty.members().is_none() && !matches!(ty, Type::Varbit(_)) && !sides.iter().any(|side| side.has_effects) {
            let parts = [self.integer(test)?, self.integer(&sides[0])?, self.integer(&sides[1])?];
            return Ok(Value::Scalar(Expr::Choose(Box::new(parts))));
        }
        let result = self.temporary(ty)?;
        self.either(test, |lowering, side| {
            let value = lowering.value(&sides[side])?;
            lowering.assign(&result, &value, ty)
        })?;
        Ok(result)
    }

    fn truth_by_branching(&mut self, test: &tree::Expr) -> Result<Value> {
        let result = self.temporary(&Type::Bool)?;
        self.either(test, |lowering, side| lowering.assign(&result, &Value::Scalar(number(1 - side)), &Type::Bool))?;
        Ok(result)
    }

    /// Lowers side 0 for when the test holds, and side 1 for when it does not.
    pub(super) fn either(
        &mut self,
        test: &tree::Expr,
        mut side: impl FnMut(&mut Self, usize) -> Result<()>,
    ) -> Result<()> {
        let [then, otherwise, end] = [(); 3].map(|()| self.code.label());
        self.condition(test, [then, otherwise], then)?;
        let before = self.copies.clone();
        side(self, 0)?;
        self.code.end(Exit::Jump(end), otherwise);
        let after_first = std::mem::replace(&mut self.copies, before);
        side(self, 1)?;
        self.copies.merge(&after_first);
        self.code.fall_into(end);
        Ok(())
    }

    /// Leads to one of the two ways, and goes on writing at `next`.
    pub(super) fn condition(&mut self, test: &tree::Expr, [then, otherwise]: [Label; 2], next: Label) -> Result<()> {
        self.at(test.span, |lowering| match &test.kind {
            Kind::Hit(table) => lowering.apply(*table, Decider::Hit, vec![then, otherwise], next),
            Kind::Unary(tree::UnaryOp::Not, inner) if inner.has_effects => {
                lowering.condition(inner, [otherwise, then], next)
            }
            Kind::Binary(op @ (Op::And | Op::Or), sides) if sides[1].has_effects => {
                let second = lowering.code.label();
                lowering.condition(
                    &sides[0],
                    if *op == Op::And { [second, otherwise] } else { [then, second] },
                    second,
                )?;
                lowering.condition(&sides[1], [then, otherwise], next)
            }
            _ => lowering.integer(test).map(|holds| lowering.branch(holds, [then, otherwise], next)),
        })
    }
}
