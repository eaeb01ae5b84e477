//! Writing to storage.

use super::value::{binary, number, unary, wrapped};
use super::{Lowering, Value};
use crate::program::*;
use p4gate_frontend::tree::Type;
use p4gate_frontend::{Result, unsupported};
use p4gate_p4info::Bits;

/// Whether no statement can change it.
fn is_fixed(expr: &Expr) -> bool {
    let mut is_fixed = true;
    expr.walk(&mut |part| {
        is_fixed &= !matches!(part, Expr::Field(_) | Expr::Valid(_) | Expr::StackSize(_) | Expr::Lookahead { .. })
    });
    is_fixed
}

impl Lowering<'_> {
    pub(crate) fn assign(&mut self, target: &Value, value: &Value, ty: &Type) -> Result<()> {
        let effect = match (target, value) {
            (Value::Nothing, _) => return Ok(()),
            (Value::Field(to), _) if matches!(ty, Type::Varbit(_)) => self.varbit_copy(to, value)?,
            (Value::Field(to), _) => Effect::Assign(to.clone(), self.scalar(value.clone())?),
            (Value::Slice(to, low, width), _) => self.slice_assignment(to, (low, *width), self.scalar(value.clone())?),
            (Value::Header(to), Value::Header(from)) => Effect::CopyHeader(to.clone(), from.clone()),
            (Value::Union(_, Some(to)), Value::Union(_, Some(from))) => Effect::CopyUnion(*to, *from),
            (Value::Stack(to), Value::Stack(from)) => Effect::CopyStack(*to, *from),
            (_, Value::Invalid) => return self.invalidate(target, ty),
            (Value::Scalar(_) | Value::Invalid | Value::Instance(_), _) => {
                return unsupported(self.span, "this assignment");
            }
            _ => {
                if let Value::Header(header) = target {
                    self.run(Effect::SetValid(header.clone()));
                }
                let mut pairs = self.members(target, ty)?.into_iter().zip(self.members(value, ty)?);
                return pairs.try_for_each(|((to, ty), (from, _))| self.assign(&to, &from, ty));
            }
        };
        self.run(effect);
        Ok(())
    }

    fn varbit_copy(&mut self, to: &FieldRef, value: &Value) -> Result<Effect> {
        let fixed = |field: &FieldRef| match field.header {
            HeaderRef::Fixed(header) => Some(FieldId { header, index: field.index }),
            HeaderRef::Element { .. } => None,
        };
        let width = self.program.field(self.program.field_behind(to)).width;
        // The only constant is the empty one, which is what a new variable holds.
        let from = if let Value::Scalar(_) = value { &self.temporary(&Type::Varbit(width))? } else { value };
        match (fixed(to), from) {
            (Some(to), Value::Field(from)) if let Some(from) = fixed(from) => Ok(Effect::CopyVarbit(to, from)),
            _ => unsupported(self.span, "a varbit in an element of a stack that is chosen at run time"),
        }
    }

    fn slice_assignment(&self, to: &FieldRef, (low, width): (&Expr, usize), value: Expr) -> Effect {
        let Field { width: whole, signed, .. } = *self.program.field(self.program.field_behind(to));
        let kept = match low {
            Expr::Const(low) => Expr::Const(Bits::ones(whole).without(&(&Bits::ones(width) << low.word(0) as usize))),
            _ => unary(UnaryOp::Complement, binary(BinaryOp::ShiftLeft, Expr::Const(Bits::ones(width)), low.clone())),
        };
        let new = wrapped(binary(BinaryOp::ShiftLeft, value, low.clone()), whole, false);
        let merged = binary(BinaryOp::BitOr, binary(BinaryOp::BitAnd, Expr::Field(to.clone()), kept), new);
        Effect::Assign(to.clone(), if signed { wrapped(merged, whole, true) } else { merged })
    }

    /// Makes every header in a value invalid, as a declaration or an `out` parameter does.
    pub(super) fn invalidate(&mut self, target: &Value, ty: &Type) -> Result<()> {
        match target {
            Value::Header(header) => self.run(Effect::SetInvalid(header.clone())),
            _ if ty.contains(&Type::has_validity) => {
                self.members(target, ty)?.iter().try_for_each(|(member, ty)| self.invalidate(member, ty))?;
            }
            _ => {}
        }
        Ok(())
    }

    /// The value as it is now, whatever is written later.
    pub(crate) fn frozen(&mut self, value: Value, ty: &Type) -> Result<Value> {
        match &value {
            Value::Nothing | Value::Invalid | Value::Instance(_) => Ok(value),
            Value::Scalar(expr) if is_fixed(expr) => Ok(value),
            Value::Members(_) => {
                let members = self.members(&value, ty)?.into_iter().map(|(member, ty)| self.frozen(member, ty));
                members.collect::<Result<_>>().map(Value::Members)
            }
            _ => {
                let copy = self.temporary(ty)?;
                self.assign(&copy, &value, ty).map(|()| copy)
            }
        }
    }

    /// The same storage, with each index in it frozen.
    pub(super) fn pinned(&mut self, target: Value) -> Result<Value> {
        let field = |lowering: &mut Self, field: FieldRef| {
            lowering.pinned_header(&field.header).map(|header| FieldRef { header, ..field })
        };
        Ok(match target {
            Value::Field(inner) => Value::Field(field(self, inner)?),
            Value::Slice(inner, low, width) => Value::Slice(field(self, inner)?, self.frozen_index(low)?, width),
            Value::Header(header) => Value::Header(self.pinned_header(&header)?),
            Value::Union(members, None) => {
                Value::Union(members.iter().map(|it| self.pinned_header(it)).collect::<Result<_>>()?, None)
            }
            Value::Members(members) => {
                Value::Members(members.iter().map(|it| self.pinned(it.clone())).collect::<Result<_>>()?)
            }
            other => other,
        })
    }

    fn pinned_header(&mut self, header: &HeaderRef) -> Result<HeaderRef> {
        let &HeaderRef::Element { stack, ref index, member } = header else { return Ok(header.clone()) };
        Ok(HeaderRef::Element { stack, index: Box::new(self.frozen_index(Expr::clone(index))?), member })
    }

    /// Any index that needs more than 32 bits lies outside, and so does -1.
    pub(super) fn frozen_index(&mut self, index: Expr) -> Result<Expr> {
        if is_fixed(&index) {
            return Ok(index);
        }
        let field = self.temporary_field(&Type::bit(32))?;
        let is_negative = binary(BinaryOp::Less, index.clone(), number(0));
        let clamped = [is_negative, Expr::Const(Bits::ones(32)), unary(UnaryOp::SaturateUnsigned(32), index)];
        self.run(Effect::Assign(field.into(), Expr::Choose(Box::new(clamped))));
        Ok(Expr::Field(field.into()))
    }

    /// For an effect that can write only a whole field.
    pub(crate) fn run_into(
        &mut self,
        target: &Value,
        ty: &Type,
        effect: impl FnOnce(FieldRef) -> Effect,
    ) -> Result<()> {
        // An effect that draws an unknown is known by its place.
        let place = self.new_place();
        if let Value::Field(field) = target {
            self.run_at(place, effect(field.clone()));
            return Ok(());
        }
        let field = self.temporary_field(ty)?;
        self.run_at(place, effect(field.into()));
        self.assign(target, &Value::Field(field.into()), ty)
    }

    /// The field that holds a value, or a new one with a copy of it.
    pub(crate) fn in_field(&mut self, value: &Value, ty: &Type) -> Result<FieldId> {
        if let &Value::Field(FieldRef { header: HeaderRef::Fixed(header), index }) = value {
            return Ok(FieldId { header, index });
        }
        let field = self.temporary_field(ty)?;
        self.assign(&Value::Field(field.into()), value, ty).map(|()| field)
    }
}
