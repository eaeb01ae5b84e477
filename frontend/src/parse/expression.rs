//! Expressions, arguments and keysets.

use super::Parser;
use crate::lex::{Kind, Token};
use crate::syntax::{Argument, Expr, ExprKind, Ident, Keyset, Path};
use crate::tree::{BinaryOp, Type, UnaryOp};
use crate::{Result, Span, invalid, limits};
use num_bigint::BigInt;

impl Parser {
    fn finish(&self, start: Span, kind: ExprKind) -> Expr {
        Expr { kind, span: self.since(start) }
    }

    pub(super) fn expression(&mut self) -> Result<Expr> {
        let start = self.here();
        let test = self.binary(0)?;
        if !self.eat("?") {
            return Ok(test);
        }
        let then = self.nested(Self::expression)?;
        self.expect(":")?;
        let otherwise = self.nested(Self::expression)?;
        Ok(self.finish(start, ExprKind::Choose(Box::new([test, then, otherwise]))))
    }

    fn binary(&mut self, loosest: u8) -> Result<Expr> {
        let (start, depth) = (self.here(), self.depth);
        let mut left = self.prefixed()?;
        while let Some(op) = BinaryOp::written(&self.next_text()).filter(|op| op.grip() >= loosest) {
            // `+:` ends the start of a slice.
            if op == BinaryOp::Add && self.peek(1).is(":") {
                break;
            }
            self.deepen()?;
            self.advance();
            let right = self.binary(op.grip() + 1)?;
            left = self.finish(start, ExprKind::Binary(op, Box::new([left, right])));
        }
        self.depth = depth;
        Ok(left)
    }

    pub(super) fn prefixed(&mut self) -> Result<Expr> {
        self.nested(|parser| {
            let start = parser.here();
            let op = match &*parser.next_text() {
                "!" => UnaryOp::Not,
                "~" => UnaryOp::Complement,
                "-" => UnaryOp::Negate,
                "+" => UnaryOp::Plus,
                "(" if parser.is_bare_type(1) => {
                    parser.advance();
                    let ty = parser.ty()?;
                    parser.expect(")")?;
                    let operand = Box::new(parser.prefixed()?);
                    return Ok(parser.finish(start, ExprKind::Cast(ty, operand)));
                }
                _ => return parser.primary().and_then(|primary| parser.suffixed(primary)),
            };
            parser.advance();
            let operand = Box::new(parser.prefixed()?);
            Ok(parser.finish(start, ExprKind::Unary(op, operand)))
        })
    }

    pub(super) fn suffixed(&mut self, mut base: Expr) -> Result<Expr> {
        let start = base.span;
        loop {
            let has_types = self.sees("<") && (self.is_bare_type(1) || self.peek(1).is("_"));
            let kind = if self.eat(".") {
                ExprKind::Member(Box::new(base), self.ident()?)
            } else if self.eat("[") {
                self.subscript(base)?
            } else if has_types || self.sees("(") {
                let types = if has_types { self.type_arguments()? } else { Vec::new() };
                ExprKind::Call(Box::new(base), types, self.arguments()?)
            } else {
                return Ok(base);
            };
            self.deepen()?;
            base = self.finish(start, kind);
        }
    }

    fn subscript(&mut self, base: Expr) -> Result<ExprKind> {
        let first = self.expression()?;
        let kind = match (self.eat("+"), self.eat(":")) {
            (false, true) => ExprKind::Slice(Box::new([base, first, self.expression()?])),
            (true, _) => ExprKind::SliceFrom(Box::new([base, first, self.expression()?])),
            (false, false) => ExprKind::Index(Box::new([base, first])),
        };
        self.expect("]").map(|()| kind)
    }

    fn primary(&mut self) -> Result<Expr> {
        let (start, text, next) = (self.here(), self.next_text(), self.peek(0).kind);
        let truth = |value: bool| ExprKind::Number { value: u8::from(value).into(), ty: Type::Bool, radix: 10 };
        let kind = match next {
            Kind::Number => number(&self.advance())?,
            Kind::String => ExprKind::String(self.advance().text),
            _ if self.eat("(") => {
                let inner = self.expression()?;
                self.expect(")")?;
                inner.kind
            }
            _ if self.eat("{") => match self.eat("#") {
                true => self.expect("}").map(|()| ExprKind::Invalid)?,
                false => ExprKind::Braces(self.separated("}", Self::argument)?),
            },
            _ if self.eat("true") || self.eat("false") => truth(&*text == "true"),
            _ if self.eat("_") => ExprKind::DontCare,
            _ if self.eat("...") => ExprKind::Defaults,
            _ if self.eat("this") => {
                ExprKind::Name(Path { ident: Ident { name: text, span: start }, is_global: false })
            }
            _ if self.type_at(0).is_some() => ExprKind::Type(self.ty()?),
            _ if self.is_name(0) || self.sees(".") => ExprKind::Name(self.path()?),
            _ => return self.expected("an expression"),
        };
        Ok(self.finish(start, kind))
    }

    pub(super) fn arguments(&mut self) -> Result<Vec<Argument>> {
        self.expect("(")?;
        self.separated(")", Self::argument)
    }

    pub(super) fn argument(&mut self) -> Result<Argument> {
        let name = if self.peek(1).is("=") { Some(self.ident()?) } else { None };
        self.at += usize::from(name.is_some());
        Ok(Argument { name, value: self.expression()? })
    }

    /// An expression, or `default`.
    pub(super) fn label(&mut self) -> Result<Expr> {
        if self.eat("default") { Ok(self.finish(self.last, ExprKind::DontCare)) } else { self.expression() }
    }

    pub(super) fn keyset(&mut self) -> Result<Keyset> {
        let first = self.label()?;
        Ok(match () {
            () if self.eat("&&&") => Keyset::Mask(first, self.expression()?),
            () if self.eat("..") => Keyset::Range(first, self.expression()?),
            () => Keyset::Value(first),
        })
    }

    /// One keyset, or several in parentheses.
    pub(super) fn keysets(&mut self) -> Result<Vec<Keyset>> {
        if self.sees("(") && self.parentheses_end_the_keyset() {
            self.advance();
            return self.separated(")", Self::keyset);
        }
        Ok(vec![self.keyset()?])
    }

    fn parentheses_end_the_keyset(&self) -> bool {
        let mut depth = 0;
        let close = self.tokens[self.at..].iter().position(|token| {
            depth += i32::from(token.is("(")) - i32::from(token.is(")"));
            depth == 0
        });
        close.is_some_and(|close| self.peek(close + 1).is(":"))
    }
}

fn number(token: &Token) -> Result<ExprKind> {
    let text = &*token.text;
    let sized = text.split_once(['w', 's']).filter(|(width, _)| width.bytes().all(|byte| byte.is_ascii_digit()));
    let (ty, digits) = match sized.map(|(width, digits)| (width.parse(), text[width.len()..].starts_with('s'), digits))
    {
        None => (Type::Integer, text),
        Some((Ok(0), true, _)) => return invalid(token.span, "a signed number needs at least one bit"),
        Some((Ok(width @ ..=limits::WIDTH), signed, digits)) => (Type::Bits { width, signed }, digits),
        Some(_) => return invalid(token.span, format!("this is wider than {} bits", limits::WIDTH)),
    };
    let (radix, digits) = match digits.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &digits[2..]),
        [b'0', b'o' | b'O', ..] => (8, &digits[2..]),
        [b'0', b'b' | b'B', ..] => (2, &digits[2..]),
        [b'0', b'd' | b'D', ..] => (10, &digits[2..]),
        _ => (10, digits),
    };
    let digits = digits.replace('_', "");
    match (digits.len() <= limits::WIDTH).then(|| BigInt::parse_bytes(digits.as_bytes(), radix.into())) {
        Some(None) => invalid(token.span, format!("`{text}` is not a number")),
        Some(Some(value)) if value.bits() <= limits::WIDTH as u64 => Ok(ExprKind::Number { value, ty, radix }),
        _ => invalid(token.span, format!("this is wider than {} bits", limits::WIDTH)),
    }
}
