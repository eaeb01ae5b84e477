//! What an expression of the tree comes to, and the small expressions that values are made of.

use super::Lowering;
use crate::program::*;
use p4gate_frontend::tree::{InstanceId, RecordKind, Type};
use p4gate_frontend::{BigInt, Result, unsupported};
use p4gate_p4info::Bits;
use std::rc::Rc;

/// It is read when it is used: one that has to outlast a statement is [frozen](Lowering::frozen) first.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value {
    /// No bits: the result of a call that has none, a string, a packet, `_`.
    Nothing,
    /// An integer in the range of its type.
    Scalar(Expr),
    Field(FieldRef),
    /// Some bits of a field: the lowest, and how many.
    Slice(FieldRef, Expr, usize),
    Header(HeaderRef),
    /// Its members, and the union itself unless a stack's index picks it.
    Union(Rc<[HeaderRef]>, Option<UnionId>),
    Stack(StackId),
    /// A struct, a tuple, or a header or stack that is written in braces.
    Members(Rc<[Value]>),
    /// A header or a union that is written as `{#}`.
    Invalid,
    Instance(InstanceId),
}

impl Value {
    /// As `==`, but at once for a struct and its clone.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Members(ours), Self::Members(theirs)) if Rc::ptr_eq(ours, theirs))
            || self == other
    }
}

pub(crate) fn number(value: usize) -> Expr {
    Expr::Const(Bits::from(value as u64))
}

pub(super) fn binary(op: BinaryOp, left: Expr, right: Expr) -> Expr {
    Expr::Binary(op, Box::new([left, right]))
}

pub(super) fn unary(op: UnaryOp, operand: Expr) -> Expr {
    Expr::Unary(op, Box::new(operand))
}

/// The low bits of a number, in two's complement.
pub(super) fn bits_of(value: &BigInt, width: usize) -> Bits {
    Bits::from_be_bytes(&(value & ((BigInt::from(1) << width) - 1_u8)).to_bytes_be().1)
}

pub(super) fn constant(value: &BigInt) -> Expr {
    let magnitude = Expr::Const(Bits::from_be_bytes(&value.to_bytes_be().1));
    if *value < BigInt::ZERO { binary(BinaryOp::Subtract, number(0), magnitude) } else { magnitude }
}

/// Cuts an integer to the range of a type.
pub(super) fn wrapped(value: Expr, width: usize, signed: bool) -> Expr {
    if signed {
        unary(UnaryOp::WrapSigned(width), value)
    } else {
        binary(BinaryOp::BitAnd, value, Expr::Const(Bits::ones(width)))
    }
}

/// Joins conditions with `And` or `Or`, in a tree that stays shallow.
pub(super) fn joined(op: BinaryOp, mut parts: Vec<Expr>) -> Expr {
    if parts.len() > 1 {
        let later = parts.split_off(parts.len() / 2);
        return binary(op, joined(op, parts), joined(op, later));
    }
    parts.pop().unwrap_or(number(usize::from(op == BinaryOp::And)))
}

/// The bits that hold a value of a type without members. p4c gives errors and plain enums 32.
pub(super) fn width_of(ty: &Type) -> Option<usize> {
    match ty.underlying() {
        Type::Bool => Some(1),
        Type::Bits { width, .. } | Type::Varbit(width) => Some(*width),
        Type::Error | Type::Enum(_) => Some(32),
        _ => None,
    }
}

/// The part of a header that has this type and starts at field `next`.
fn part_of_header(header: &HeaderRef, ty: &Type, next: &mut usize) -> Value {
    match ty.members() {
        Some(members) => {
            Value::Members(members.into_iter().map(|member| part_of_header(header, member, next)).collect())
        }
        None => {
            *next += 1;
            Value::Field(FieldRef { header: header.clone(), index: *next - 1 })
        }
    }
}

fn field_count(ty: &Type) -> usize {
    ty.members().map_or(1, |members| members.into_iter().map(field_count).sum())
}

impl Lowering<'_> {
    pub(crate) fn scalar(&self, value: Value) -> Result<Expr> {
        match value {
            Value::Scalar(expr) => Ok(expr),
            Value::Field(field) => Ok(Expr::Field(field)),
            Value::Slice(field, low, width) => {
                Ok(wrapped(binary(BinaryOp::ShiftRight, Expr::Field(field), low), width, false))
            }
            _ => unsupported(self.span, "a value that is not a number where one is needed"),
        }
    }

    pub(crate) fn width(&self, ty: &Type) -> Result<usize> {
        width_of(ty).map_or_else(|| unsupported(self.span, format!("a `{ty}` at run time")), Ok)
    }

    pub(super) fn member(&mut self, value: &Value, ty: &Type, position: usize) -> Result<Value> {
        Ok(match (value, ty) {
            (Value::Members(members), _) => members[position].clone(),
            (Value::Union(members, _), _) => Value::Header(members[position].clone()),
            (Value::Stack(stack), _) => self.element_at(*stack, position),
            (Value::Header(header), Type::Record(record)) => {
                self.effort.spend(position / 64, self.span)?;
                let mut first = record.fields[..position].iter().map(|field| field_count(&field.ty)).sum();
                part_of_header(header, &record.fields[position].ty, &mut first)
            }
            (Value::Invalid, _) if ty.record(RecordKind::Union).is_some() => Value::Invalid,
            _ => return unsupported(self.span, "a member of a value that is not stored"),
        })
    }

    fn element_at(&self, stack: StackId, position: usize) -> Value {
        let stack = &self.program.stacks[stack.0];
        let headers = &stack.elements[position];
        if !stack.of_unions {
            return Value::Header(HeaderRef::Fixed(headers[0]));
        }
        Value::Union(headers.iter().copied().map(HeaderRef::Fixed).collect(), self.program.header(headers[0]).union)
    }

    /// Each member with its type. Nothing for a type without members.
    pub(crate) fn members<'t>(&mut self, value: &Value, ty: &'t Type) -> Result<Vec<(Value, &'t Type)>> {
        let types = match (value, ty) {
            (Value::Members(members), Type::List(element)) => vec![&**element; members.len()],
            _ => ty.members().unwrap_or_default(),
        };
        self.effort.spend(types.len(), self.span)?;
        let fields = if let Value::Header(header) = value { &part_of_header(header, ty, &mut 0) } else { value };
        types
            .into_iter()
            .enumerate()
            .map(|(position, member)| Ok((self.member(fields, ty, position)?, member)))
            .collect()
    }

    /// The values without members that a value is made of, in order.
    pub(crate) fn leaves<'t>(&mut self, value: &Value, ty: &'t Type) -> Result<Vec<(Value, &'t Type)>> {
        if ty.members().is_none() {
            return Ok(vec![(value.clone(), ty)]);
        }
        let nested =
            self.members(value, ty)?.iter().map(|(member, ty)| self.leaves(member, ty)).collect::<Result<Vec<_>>>()?;
        Ok(nested.concat())
    }

    pub(super) fn is_valid(value: &Value) -> Expr {
        match value {
            Value::Header(header) => Expr::Valid(header.clone()),
            Value::Union(members, _) => joined(BinaryOp::Or, members.iter().cloned().map(Expr::Valid).collect()),
            _ => number(usize::from(*value != Value::Invalid)),
        }
    }

    /// Two headers that are not valid are equal.
    pub(super) fn equal(&mut self, [left, right]: [&Value; 2], ty: &Type) -> Result<Expr> {
        if ty.members().is_none() {
            return Ok(binary(BinaryOp::Equal, self.scalar(left.clone())?, self.scalar(right.clone())?));
        }
        let neither = joined(BinaryOp::And, [left, right].map(|side| unary(UnaryOp::Not, Self::is_valid(side))).into());
        if [left, right].contains(&&Value::Invalid) {
            return Ok(neither);
        }
        let mut parts = if ty.is_header() { [left, right].map(Self::is_valid).into() } else { Vec::new() };
        for ((left, ty), (right, _)) in self.members(left, ty)?.into_iter().zip(self.members(right, ty)?) {
            parts.push(self.equal([&left, &right], ty)?);
        }
        let same = joined(BinaryOp::And, parts);
        Ok(if ty.is_header() { binary(BinaryOp::Or, neither, same) } else { same })
    }
}
