//! Compiled expressions, written as P4.

use super::{BinaryOp, Expr, FieldId, FieldRef, HeaderRef, Program, UnaryOp};
use p4gate_p4info::format_value;

/// How tightly an expression holds together, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Grip {
    Choice,
    Or,
    And,
    Comparison,
    Arithmetic,
    Whole,
}

impl Program {
    pub(crate) fn expression_text(&self, expr: &Expr) -> String {
        self.operand(expr, Grip::Choice)
    }

    pub(crate) fn field_text(&self, field: &FieldRef) -> String {
        match &field.header {
            HeaderRef::Fixed(header) => self.field_name(FieldId { header: *header, index: field.index }),
            element => format!("{}.{}", self.header_text(element), self.member_name(self.field_behind(field))),
        }
    }

    fn header_text(&self, header: &HeaderRef) -> String {
        let example = self.header_name(self.headers_behind(header)[0]);
        let HeaderRef::Element { stack, index, .. } = header else { return example.into() };
        let member = example.rsplit_once(']').map_or("", |(_, member)| member);
        let stack = example.rsplit_once('[').map_or(&*self.stacks[stack.0].name, |(stack, _)| stack);
        format!("{stack}[{}]{member}", self.expression_text(index))
    }

    fn operand(&self, expr: &Expr, needed: Grip) -> String {
        let (text, grip) = self.text_and_grip(expr);
        if grip < needed { format!("({text})") } else { text }
    }

    fn text_and_grip(&self, expr: &Expr) -> (String, Grip) {
        let prefixed = |prefix: &str, inner| format!("{prefix}{}", self.operand(inner, Grip::Whole));
        let whole = match expr {
            Expr::Const(value) => value.to_string(),
            Expr::Field(field) => self.field_text(field),
            Expr::Param(index) => format!("parameter{index}"),
            Expr::Lookahead { offset, width } => format!("lookahead({offset}, {width})"),
            Expr::Valid(header) => format!("{}.isValid()", self.header_text(header)),
            Expr::StackSize(stack) => format!("{}.nextIndex", self.stacks[stack.0].name),
            Expr::Unary(UnaryOp::NonZero, inner) => return self.text_and_grip(inner),
            Expr::Unary(UnaryOp::Not, inner) => match &**inner {
                Expr::Binary(BinaryOp::Equal, sides) => return self.comparison("!=", sides),
                Expr::Binary(BinaryOp::Less, sides) => return self.comparison(">=", sides),
                inner => prefixed("!", inner),
            },
            Expr::Unary(UnaryOp::Complement, inner) => prefixed("~", inner),
            Expr::Unary(UnaryOp::WrapSigned(width), inner) => prefixed(&format!("(int<{width}>)"), inner),
            Expr::Unary(UnaryOp::SaturateSigned(_) | UnaryOp::SaturateUnsigned(_), inner) => {
                format!("saturated({})", self.expression_text(inner))
            }
            Expr::Binary(op, sides) => return self.operation(*op, sides),
            Expr::Choose(parts) => {
                let [test, then, otherwise] = parts.each_ref().map(|part| self.operand(part, Grip::Or));
                return (format!("{test} ? {then} : {otherwise}"), Grip::Choice);
            }
        };
        (whole, Grip::Whole)
    }

    fn operation(&self, op: BinaryOp, sides: &[Expr; 2]) -> (String, Grip) {
        let (symbol, grip) = match op {
            BinaryOp::Equal => return self.comparison("==", sides),
            BinaryOp::Less => return self.comparison("<", sides),
            BinaryOp::Or => ("||", Grip::Or),
            BinaryOp::And => ("&&", Grip::And),
            BinaryOp::Add => ("+", Grip::Arithmetic),
            BinaryOp::Subtract => ("-", Grip::Arithmetic),
            BinaryOp::Multiply => ("*", Grip::Arithmetic),
            BinaryOp::Divide => ("/", Grip::Arithmetic),
            BinaryOp::Remainder => ("%", Grip::Arithmetic),
            BinaryOp::ShiftLeft => ("<<", Grip::Arithmetic),
            BinaryOp::ShiftRight => (">>", Grip::Arithmetic),
            BinaryOp::BitAnd => ("&", Grip::Arithmetic),
            BinaryOp::BitOr => ("|", Grip::Arithmetic),
            BinaryOp::BitXor => ("^", Grip::Arithmetic),
        };
        let needed = if grip == Grip::Arithmetic { Grip::Whole } else { grip };
        let [left, right] = sides.each_ref().map(|side| self.operand(side, needed));
        (format!("{left} {symbol} {right}"), grip)
    }

    /// A constant is written in the style of the field on the other side.
    fn comparison(&self, symbol: &str, [left, right]: &[Expr; 2]) -> (String, Grip) {
        let side = |side: &Expr, other: &Expr| match (side, other) {
            (Expr::Const(value), Expr::Field(field)) => {
                format_value(&self.field_text(field), self.field(self.field_behind(field)).width.max(1), value)
            }
            _ => self.operand(side, Grip::Arithmetic),
        };
        (format!("{} {symbol} {}", side(left, right), side(right, left)), Grip::Comparison)
    }
}
