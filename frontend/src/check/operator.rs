//! Operators: the types that they take, and their value on constants.

use super::Checker;
use super::convert::{as_number, wrapped};
use crate::tree::BinaryOp::*;
use crate::tree::*;
use crate::{Diagnostic, Result, Span, invalid, limits};
use num_bigint::BigInt;
use num_traits::{One, Signed, ToPrimitive, Zero};

pub(super) fn truth(value: bool, span: Span) -> Expr {
    Expr::new(ExprKind::Number(u8::from(value).into()), Type::Bool, span)
}

pub(super) fn unary(op: UnaryOp, operand: Expr, span: Span) -> Result<Expr> {
    let operand = as_number(operand)?;
    let ty = operand.ty.clone();
    let kind = match (op, &ty, operand.number()) {
        (UnaryOp::Plus, Type::Bits { .. } | Type::Integer, _) => return Ok(operand),
        (UnaryOp::Not, Type::Bool, Some(value)) => return Ok(truth(value.is_zero(), span)),
        (UnaryOp::Negate, Type::Bits { .. } | Type::Integer, Some(value)) => ExprKind::Number(wrapped(-value, &ty)),
        (UnaryOp::Complement, Type::Bits { .. }, Some(value)) => ExprKind::Number(wrapped(!value, &ty)),
        (UnaryOp::Not, Type::Bool, None) | (UnaryOp::Negate | UnaryOp::Complement, Type::Bits { .. }, None) => {
            ExprKind::Unary(op, Box::new(operand))
        }
        _ => return invalid(span, format!("this operator does not apply to `{ty}`")),
    };
    Ok(Expr::new(kind, ty, span))
}

impl Checker {
    /// Converts one of two values to the type of the other.
    pub(super) fn alike(&mut self, [left, right]: [Expr; 2]) -> Result<Option<[Expr; 2]>> {
        if left.ty == right.ty && left.ty != Type::DontCare {
            return Ok(Some([left, right]));
        }
        let (left, right) = (as_number(left)?, as_number(right)?);
        let vagueness = |value: &Expr| match &value.ty {
            Type::Integer | Type::DontCare => 3,
            Type::Tuple(_) => 1 + usize::from(matches!(value.kind, ExprKind::Aggregate(_))),
            ty => usize::from(ty.identity().is_some_and(|id| id.declaration.is_none())),
        };
        let ty = if vagueness(&left) > vagueness(&right) { right.ty.clone() } else { left.ty.clone() };
        Ok(self.convert(left, &ty).ok().zip(self.convert(right, &ty).ok()).map(<[Expr; 2]>::from))
    }

    pub(super) fn binary(&mut self, op: BinaryOp, operands: [Expr; 2], span: Span) -> Result<Expr> {
        let types = operands.each_ref().map(|operand| operand.ty.clone());
        let inapplicable =
            || Diagnostic::new(span, format!("`{}` does not apply to `{}` and `{}`", op.sign(), types[0], types[1]));
        let [left, right] = operands;
        let operands = match op {
            Equal | NotEqual => self.alike([left, right])?,
            ShiftLeft | ShiftRight | Concatenate => Some([as_number(left)?, as_number(right)?]),
            _ => self.alike([as_number(left)?, as_number(right)?])?,
        };
        let [left, right] = operands.ok_or_else(inapplicable)?;
        let is_natural = |value: &Expr| value.number().map_or(!value.ty.is_signed(), |number| !number.is_negative());
        let ty = match (op, &left.ty, &right.ty) {
            (And | Or, Type::Bool, _) => Type::Bool,
            (Equal | NotEqual, Type::Void | Type::Object(_) | Type::Applied(_) | Type::DontCare, _) => {
                return Err(inapplicable());
            }
            (Equal | NotEqual, ..) => Type::Bool,
            (Concatenate, Type::String, Type::String) => Type::String,
            (Concatenate, &Type::Bits { width, signed }, Type::Bits { width: more, .. })
                if width + more <= limits::WIDTH =>
            {
                Type::Bits { width: width + more, signed }
            }
            (And | Or | Concatenate, ..) | (AddSaturating | SubtractSaturating, Type::Integer, _) => {
                return Err(inapplicable());
            }
            (_, Type::Bits { .. } | Type::Integer, Type::Bits { .. } | Type::Integer) => match op {
                ShiftLeft | ShiftRight if !is_natural(&right) => {
                    return invalid(right.span, "a shift cannot be by a signed or negative amount");
                }
                Divide | Remainder if !is_natural(&left) || !is_natural(&right) => {
                    return invalid(span, "only numbers that cannot be negative can be divided");
                }
                Divide | Remainder if right.number().is_some_and(Zero::is_zero) => {
                    return invalid(span, "this divides by zero");
                }
                _ if op.is_comparison() => Type::Bool,
                _ => left.ty.clone(),
            },
            _ => return Err(inapplicable()),
        };
        let kind = match (op, left.number(), right.number()) {
            (And | Or, Some(known), _) => return Ok(if known.is_one() == (op == And) { right } else { left }),
            (And | Or, _, Some(known)) if known.is_one() == (op == And) => return Ok(left),
            (And | Or, _, Some(_)) if !left.has_effects => return Ok(right),
            (_, Some(a), Some(b)) => {
                self.effort.spend((a.bits() + b.bits()) as usize / 64, span)?;
                let too_wide = || Diagnostic::new(span, format!("this is wider than {} bits", limits::WIDTH));
                let value = fold(op, [a, b], [&left.ty, &right.ty]).map(|value| wrapped(value, &ty));
                ExprKind::Number(value.filter(|value| value.bits() <= limits::WIDTH as u64).ok_or_else(too_wide)?)
            }
            (Equal | NotEqual, ..) if left.is_constant() && right.is_constant() => {
                return Ok(truth(same_constant(&left, &right) == (op == Equal), span));
            }
            (ShiftLeft | ShiftRight, ..) if left.ty == Type::Integer => {
                let message = "the width of this cannot be inferred, since its left side is a plain number";
                return Err(Diagnostic::new(span, message).help("give the number a width, as in `16w1`"));
            }
            _ => match left.text().zip(right.text()) {
                Some((left, right)) => {
                    self.effort.spend(left.len() + right.len(), span)?;
                    ExprKind::Text(format!("{left}{right}").into())
                }
                None => ExprKind::Binary(op, Box::new([left, right])),
            },
        };
        Ok(Expr::new(kind, ty, span))
    }
}

pub(super) fn same_constant(left: &Expr, right: &Expr) -> bool {
    match (&left.kind, &right.kind) {
        (ExprKind::Number(left), ExprKind::Number(right)) => left == right,
        (ExprKind::Text(left), ExprKind::Text(right)) => left == right,
        (ExprKind::Invalid, ExprKind::Invalid) => true,
        (ExprKind::Aggregate(left), ExprKind::Aggregate(right)) => {
            left.len() == right.len() && left.iter().zip(right.iter()).all(|(left, right)| same_constant(left, right))
        }
        _ => false,
    }
}

/// The result before it is cut to its type. `None` if it would be too wide to compute.
fn fold(op: BinaryOp, [a, b]: [&BigInt; 2], types: [&Type; 2]) -> Option<BigInt> {
    let width = |side: usize| if let Type::Bits { width, .. } = types[side] { Some(*width) } else { None };
    let amount = || b.to_usize().unwrap_or(usize::MAX);
    let clamped = |value: BigInt| {
        let limit = BigInt::one() << (width(0)? - usize::from(types[0].is_signed()));
        Some(value.clamp(if types[0].is_signed() { -&limit } else { BigInt::ZERO }, limit - 1))
    };
    Some(match op {
        Add => a + b,
        Subtract => a - b,
        Multiply => a * b,
        Divide => a / b,
        Remainder => a % b,
        AddSaturating => clamped(a + b)?,
        SubtractSaturating => clamped(a - b)?,
        BitAnd | And => a & b,
        BitOr | Or => a | b,
        BitXor => a ^ b,
        ShiftLeft => a << Some(amount().min(width(0).unwrap_or(usize::MAX))).filter(|&it| it <= limits::WIDTH)?,
        ShiftRight => a >> amount().min(limits::WIDTH + 1),
        Concatenate => a << width(1)? | wrapped(b.clone(), &Type::bit(width(1)?)),
        Equal => (a == b).into(),
        NotEqual => (a != b).into(),
        Less => (a < b).into(),
        Greater => (a > b).into(),
        AtMost => (a <= b).into(),
        AtLeast => (a >= b).into(),
    })
}
