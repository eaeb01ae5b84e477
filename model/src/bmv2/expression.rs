//! Expressions, and references to headers and fields.

use super::declarations::is_validity;
use super::json::{Json, MAX_WIDTH};
use super::{Loader, Result, malformed, position, unsupported};
use crate::program::*;
use p4gate_p4info::Bits;

pub(super) fn number(value: usize) -> Expr {
    Expr::Const(Bits::from(value as u64))
}

pub(super) fn binary(op: BinaryOp, left: Expr, right: Expr) -> Expr {
    Expr::Binary(op, Box::new([left, right]))
}

fn not(inner: Expr) -> Expr {
    Expr::Unary(UnaryOp::Not, Box::new(inner))
}

/// An operand's kind and content. An operation's kind is its operator; p4c wraps some in several layers.
pub(super) fn unwrapped(mut json: Json<'_>) -> Result<(&str, Json<'_>)> {
    loop {
        if json.has("op") {
            return Ok((json.get("op").text()?, json));
        }
        match json.get("type").text()? {
            "expression" => json = json.get("value"),
            kind => return Ok((kind, json.get("value"))),
        }
    }
}

impl<'j> Loader<'j> {
    pub(super) fn expression(&self, json: Json<'j>) -> Result<Expr> {
        let (kind, value) = unwrapped(json)?;
        let op = match kind {
            "+" => BinaryOp::Add,
            "-" => BinaryOp::Subtract,
            "*" => BinaryOp::Multiply,
            "/" => BinaryOp::Divide,
            "%" => BinaryOp::Remainder,
            "<<" => BinaryOp::ShiftLeft,
            ">>" => BinaryOp::ShiftRight,
            "&" => BinaryOp::BitAnd,
            "|" => BinaryOp::BitOr,
            "^" => BinaryOp::BitXor,
            "and" => BinaryOp::And,
            "or" => BinaryOp::Or,
            "<" | ">" | "<=" | ">=" | "==" | "!=" => return self.comparison(kind, value),
            "not" | "d2b" | "b2d" | "~" | "?" | "two_comp_mod" | "sat_cast" | "usat_cast" => {
                return self.cast_or_choice(kind, value);
            }
            _ => return self.leaf(json),
        };
        let left = match value.get("left").optional() {
            None if matches!(op, BinaryOp::Add | BinaryOp::Subtract) => number(0),
            _ => self.expression(value.get("left"))?,
        };
        Ok(binary(op, left, self.expression(value.get("right"))?))
    }

    fn comparison(&self, op: &str, json: Json<'j>) -> Result<Expr> {
        let (left, right) = (json.get("left"), json.get("right"));
        let holds = match (op, unwrapped(left)?.0) {
            ("==" | "!=", "header" | "dereference_header_stack" | "access_union_header") => {
                self.headers_equal(&self.header_ref(left)?, &self.header_ref(right)?)?
            }
            ("==" | "!=", "header_union" | "dereference_union_stack") => {
                let mut pairs = self.union_members(left)?.into_iter().zip(self.union_members(right)?);
                pairs.try_fold(number(0), |any, (a, b)| Ok(binary(BinaryOp::Or, any, self.headers_equal(&a, &b)?)))?
            }
            ("==" | "!=", _) => binary(BinaryOp::Equal, self.expression(left)?, self.expression(right)?),
            ("<" | ">=", _) => binary(BinaryOp::Less, self.expression(left)?, self.expression(right)?),
            _ => binary(BinaryOp::Less, self.expression(right)?, self.expression(left)?),
        };
        Ok(if matches!(op, "!=" | "<=" | ">=") { not(holds) } else { holds })
    }

    /// BMv2 takes two invalid headers to differ.
    fn headers_equal(&self, a: &HeaderRef, b: &HeaderRef) -> Result<Expr> {
        if !self.alike(&[self.example_of(a)], &[self.example_of(b)]) {
            return Ok(number(0));
        }
        let read = |header: &HeaderRef, index| Expr::Field(FieldRef { header: header.clone(), index });
        let count = self.program.header(self.example_of(a)).fields.len();
        if count > 128 {
            return unsupported("a comparison of headers with more than 128 fields");
        }
        let valid = binary(BinaryOp::And, Expr::Valid(a.clone()), Expr::Valid(b.clone()));
        Ok((0..count).fold(valid, |all, i| binary(BinaryOp::And, all, binary(BinaryOp::Equal, read(a, i), read(b, i)))))
    }

    fn cast_or_choice(&self, op: &str, json: Json<'j>) -> Result<Expr> {
        let operand = |key| self.expression(json.get(key));
        let width = || match self.constant(json.get("right"))? {
            width @ 1..=MAX_WIDTH => Ok(width),
            width => unsupported(format!("a cast to {width} bits")),
        };
        let (op, inner) = match op {
            "?" => return Ok(Expr::Choose(Box::new([operand("cond")?, operand("left")?, operand("right")?]))),
            "b2d" => return operand("right"),
            "not" => (UnaryOp::Not, "right"),
            "d2b" => (UnaryOp::NonZero, "right"),
            "~" => (UnaryOp::Complement, "right"),
            "two_comp_mod" => (UnaryOp::WrapSigned(width()?), "left"),
            "sat_cast" => (UnaryOp::SaturateSigned(width()?), "left"),
            _ => (UnaryOp::SaturateUnsigned(width()?), "left"),
        };
        Ok(Expr::Unary(op, Box::new(operand(inner)?)))
    }

    fn leaf(&self, json: Json<'j>) -> Result<Expr> {
        let (kind, value) = unwrapped(json)?;
        Ok(match kind {
            "hexstr" => match value.signed_hex()? {
                (true, magnitude) => binary(BinaryOp::Subtract, number(0), Expr::Const(magnitude)),
                (false, magnitude) => Expr::Const(magnitude),
            },
            "bool" => number(value.flag_or(false)?.into()),
            "runtime_data" | "local" => match value.size()? {
                index if index < self.param_count => Expr::Param(index),
                index => return malformed(format!("there is no parameter {index}")),
            },
            "lookahead" => Expr::Lookahead { offset: value.at(0).width()?, width: value.at(1).width()? },
            "field" if is_validity(value) => Expr::Valid(HeaderRef::Fixed(self.header(value.at(0).text()?)?)),
            "access_field" => {
                let (header, index) = (self.header_ref(value.get("left"))?, value.get("right").size()?);
                if index == self.program.header(self.example_of(&header)).fields.len() {
                    Expr::Valid(header)
                } else {
                    Expr::Field(self.field_ref(json)?)
                }
            }
            "field" | "stack_field" | "union_stack_field" => Expr::Field(self.field_ref(json)?),
            "valid" => Expr::Valid(self.header_ref(value.get("right"))?),
            "valid_union" => {
                let members = self.union_members(value.get("right"))?.into_iter();
                members.fold(number(0), |any, member| binary(BinaryOp::Or, any, Expr::Valid(member)))
            }
            "size_stack" => Expr::StackSize(self.stack_ref(value.get("right"))?),
            "last_stack_index" => {
                // BMv2 computes this in 64 unsigned bits.
                binary(BinaryOp::BitAnd, last_index(self.stack_ref(value.get("right"))?), Expr::Const(Bits::ones(64)))
            }
            other => return unsupported(format!("`{other}` in an expression")),
        })
    }

    pub(super) fn constant(&self, json: Json<'j>) -> Result<usize> {
        match self.expression(json)? {
            Expr::Const(value) if value.width() <= 32 => Ok(value.word(0) as usize),
            _ => unsupported("a count or an id that is not a small constant"),
        }
    }

    pub(super) fn field_ref(&self, json: Json<'j>) -> Result<FieldRef> {
        let (kind, value) = unwrapped(json)?;
        let last_of = |stack, member, field: Json| {
            let header = HeaderRef::Element { stack, index: Box::new(last_index(stack)), member };
            Ok(FieldRef { index: self.field_of(self.example_of(&header), field.text()?)?.index, header })
        };
        match kind {
            "field" if !is_validity(value) => Ok(self.field(value)?.into()),
            "stack_field" => last_of(self.stack(value.at(0).text()?)?, 0, value.at(1)),
            "union_stack_field" => {
                let stack = self.stack(value.at(0).text()?)?;
                last_of(stack, self.union_member(stack, value.at(1).text()?)?, value.at(2))
            }
            "access_field" => {
                let (header, index) = (self.header_ref(value.get("left"))?, value.get("right").size()?);
                if index >= self.program.header(self.example_of(&header)).fields.len() {
                    return unsupported(format!("a reference to field {index} of a header that has fewer"));
                }
                Ok(FieldRef { header, index })
            }
            other => unsupported(format!("`{other}` in the place of a field")),
        }
    }

    pub(super) fn header_ref(&self, json: Json<'j>) -> Result<HeaderRef> {
        let (kind, value) = unwrapped(json)?;
        match kind {
            "header" => Ok(HeaderRef::Fixed(self.header(value.text()?)?)),
            "dereference_header_stack" => self.element(value, 0),
            "access_union_header" => match self.union_members(value.get("left"))?.get(value.get("right").size()?) {
                Some(member) => Ok(member.clone()),
                None => malformed("a union has no such member"),
            },
            other => unsupported(format!("`{other}` in the place of a header")),
        }
    }

    fn element(&self, json: Json<'j>, member: usize) -> Result<HeaderRef> {
        let index = Box::new(self.expression(json.get("right"))?);
        Ok(HeaderRef::Element { stack: self.stack_ref(json.get("left"))?, index, member })
    }

    fn union_members(&self, json: Json<'j>) -> Result<Vec<HeaderRef>> {
        match unwrapped(json)? {
            ("dereference_union_stack", value) => {
                let members = self.program.stacks[self.stack_ref(value.get("left"))?.0].elements[0].len();
                (0..members).map(|member| self.element(value, member)).collect()
            }
            _ => {
                Ok(self.program.unions[self.union_ref(json)?.0].members.iter().copied().map(HeaderRef::Fixed).collect())
            }
        }
    }

    pub(super) fn union_ref(&self, json: Json<'j>) -> Result<UnionId> {
        match unwrapped(json)? {
            ("header_union", name) => {
                position("union", name.text()?, self.program.unions.iter().map(|union| &union.name)).map(UnionId)
            }
            (other, _) => unsupported(format!("`{other}` in the place of a union")),
        }
    }

    pub(super) fn stack(&self, name: &str) -> Result<StackId> {
        position("stack", name, self.program.stacks.iter().map(|stack| &stack.name)).map(StackId)
    }

    pub(super) fn stack_ref(&self, json: Json<'j>) -> Result<StackId> {
        match unwrapped(json)? {
            ("header_stack" | "header_union_stack", name) => self.stack(name.text()?),
            (other, _) => unsupported(format!("`{other}` in the place of a stack")),
        }
    }

    pub(super) fn union_member(&self, stack: StackId, name: &str) -> Result<usize> {
        let stack = &self.program.stacks[stack.0];
        let is_called = |&header: &HeaderId| self.program.header(header).name.rsplit('.').next() == Some(name);
        match stack.elements[0].iter().position(is_called) {
            Some(member) => Ok(member),
            None => malformed(format!("the unions of `{}` have no member `{name}`", stack.name)),
        }
    }

    /// A header of the type that the reference has.
    pub(super) fn example_of(&self, header: &HeaderRef) -> HeaderId {
        self.program.headers_behind(header)[0]
    }
}

fn last_index(stack: StackId) -> Expr {
    binary(BinaryOp::Subtract, Expr::StackSize(stack), number(1))
}
