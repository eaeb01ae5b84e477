//! Expressions.

use super::convert::{as_number, wrapped};
use super::scope::{Symbol, require_distinct};
use super::{Checker, operator};
use crate::syntax::{self, ExprKind as Syntax};
use crate::tree::*;
use crate::{Diagnostic, Result, Span, invalid, limits};
use num_traits::{One, ToPrimitive};
use std::rc::Rc;

pub(super) fn require_constant(value: Expr) -> Result<Expr> {
    if value.is_constant() { Ok(value) } else { invalid(value.span, "this has to be known at compile time") }
}

impl Checker {
    pub(super) fn expression(&mut self, written: &syntax::Expr) -> Result<Expr> {
        self.nested(written.span, |checker| checker.expression_of_kind(&written.kind, written.span))
    }

    pub(super) fn expression_as(&mut self, written: &syntax::Expr, ty: &Type) -> Result<Expr> {
        let value = self.expression(written)?;
        self.convert(value, ty)
    }

    /// A constant from 0 to `most`.
    pub(super) fn size(&mut self, written: &syntax::Expr, what: &str, most: usize) -> Result<usize> {
        let value = self.expression(written).and_then(require_constant).and_then(as_number)?;
        let number = value.number().filter(|_| matches!(value.ty, Type::Integer | Type::Bits { .. }));
        let size = number.and_then(ToPrimitive::to_usize).filter(|size| *size <= most);
        size.map_or_else(|| invalid(written.span, format!("{what} has to be a number from 0 to {most}")), Ok)
    }

    fn expression_of_kind(&mut self, kind: &Syntax, span: Span) -> Result<Expr> {
        let vague = |kind| Ok(Expr::new(kind, Type::DontCare, span));
        match kind {
            Syntax::Number { value, ty, radix } => {
                Ok(Expr { radix: *radix, ..Expr::new(ExprKind::Number(wrapped(value.clone(), ty)), ty.clone(), span) })
            }
            Syntax::String(text) => Ok(Expr::new(ExprKind::Text(text.clone()), Type::String, span)),
            Syntax::DontCare => vague(ExprKind::DontCare),
            Syntax::Defaults => vague(ExprKind::Defaults),
            Syntax::Invalid => vague(ExprKind::Invalid),
            Syntax::Name(path) => match self.scopes.find(path)? {
                Symbol::Value(value) => {
                    self.used.extend(value.location().map(|(variable, _)| variable));
                    self.effort.spend(if value.operands().is_empty() { 0 } else { value.ty.extent().parts }, span)?;
                    Ok(Expr { span, ..value })
                }
                _ => invalid(span, format!("`{}` is not a value", path.ident.name)),
            },
            Syntax::Type(_) => invalid(span, "expected a value, found a type"),
            Syntax::Member(base, member) => self.member(base, member, span),
            Syntax::Index(parts) => self.element(parts, span),
            Syntax::Slice(parts) | Syntax::SliceFrom(parts) => {
                self.slice(parts, matches!(kind, Syntax::Slice(_)), span)
            }
            Syntax::Braces(members) => self.braces(members, span),
            Syntax::Unary(op, operand) => operator::unary(*op, self.expression(operand)?, span),
            Syntax::Binary(op, operands) => {
                let operands = [self.expression(&operands[0])?, self.expression(&operands[1])?];
                self.binary(*op, operands, span)
            }
            Syntax::Choose(parts) => self.choice(parts, span),
            Syntax::Cast(ty, operand) => {
                let (ty, operand) = (self.ty(ty)?, self.expression(operand)?);
                self.cast(operand, &ty, span)
            }
            Syntax::Call(callee, types, arguments) => self.call(callee, types, arguments, span),
        }
    }

    fn choice(&mut self, [test, then, otherwise]: &[syntax::Expr; 3], span: Span) -> Result<Expr> {
        let (test, sides) =
            (self.expression_as(test, &Type::Bool)?, [self.expression(then)?, self.expression(otherwise)?]);
        let message = format!("one side is a `{}`, and the other a `{}`", sides[0].ty, sides[1].ty);
        let [then, otherwise] = self.alike(sides)?.ok_or_else(|| Diagnostic::new(span, message))?;
        match (test.number(), then.ty.clone()) {
            (Some(known), _) => Ok(if known.is_one() { then } else { otherwise }),
            (None, ty @ (Type::Void | Type::Object(_) | Type::String | Type::Applied(_))) => {
                invalid(span, format!("a `{ty}` cannot be chosen at run time"))
            }
            (None, ty) => Ok(Expr::new(ExprKind::Choose(Box::new([test, then, otherwise])), ty, span)),
        }
    }

    /// `base[high:low]`, or else `base[low+:width]`.
    fn slice(&mut self, [base, first, second]: &[syntax::Expr; 3], has_high: bool, span: Span) -> Result<Expr> {
        let base = self.expression(base).and_then(as_number)?;
        let room = match base.ty {
            Type::Bits { width, .. } => width,
            Type::Integer if base.is_constant() => limits::WIDTH,
            _ => return invalid(span, format!("a `{}` has no bits to slice", base.ty)),
        };
        let (low, width) = if has_high {
            let high = self.size(first, "the highest bit", room.saturating_sub(1))?;
            (self.expression(second)?, high + 1 - self.size(second, "the lowest bit", high)?)
        } else {
            (self.expression(first)?, self.size(second, "a slice's width", room)?)
        };
        let (low, ty) = (as_number(low)?, Type::bit(width));
        let kind = match (base.number(), low.number().map(ToPrimitive::to_usize)) {
            (_, Some(low)) if low.is_none_or(|low| low.saturating_add(width) > room) => {
                return invalid(span, format!("this does not lie within the {room} bits"));
            }
            (Some(value), Some(Some(low))) => ExprKind::Number(wrapped(value >> low, &ty)),
            (_, None) if !matches!(low.ty, Type::Bits { .. }) => return invalid(low.span, "expected a number"),
            _ => ExprKind::Slice(Box::new([base, low])),
        };
        Ok(Expr::new(kind, ty, span))
    }

    /// Until it is converted, this has the type of a tuple, or of a struct that no declaration names.
    fn braces(&mut self, written: &[syntax::Argument], span: Span) -> Result<Expr> {
        let listed = written.split_last().filter(|(last, _)| matches!(last.value.kind, Syntax::Defaults));
        super::call::require_one_style(listed.map_or(written, |(_, others)| others))?;
        require_distinct(written.iter().flat_map(|member| &member.name))?;
        let members = written.iter().map(|member| self.expression(&member.value)).collect::<Result<Rc<[_]>>>()?;
        let field = |(written, value): (&syntax::Argument, &Expr)| {
            let syntax::Ident { name, span } = written.name.clone()?;
            Some(Field { name, span, ty: value.ty.clone(), annotations: Annotations::default() })
        };
        let fields: Vec<Field> = written.iter().zip(members.iter()).filter_map(field).collect();
        let ty = if fields.is_empty() {
            Type::Tuple(members.iter().map(|member| member.ty.clone()).collect())
        } else {
            let (extent, (annotations, arguments)) =
                (Extent::around(fields.iter().map(|it| &it.ty)), Default::default());
            let id = Identity { name: "{...}".into(), span, annotations, arguments, declaration: None, extent };
            Type::Record(Rc::new(Record { id, kind: RecordKind::Struct, fields }))
        };
        Ok(Expr::new(ExprKind::Aggregate(members), self.bounded(ty, span)?, span))
    }

    pub(super) fn require_writable(&self, target: &Expr) -> Result<()> {
        let Some((variable, _)) = target.location() else { return invalid(target.span, "this cannot be written to") };
        let Variable { name, span, direction, .. } = &self.module[variable];
        if direction.is_some_and(|direction| !direction.is_written()) {
            let problem = Diagnostic::new(target.span, format!("`{name}` is read-only"));
            return Err(problem.note(*span, "it is neither `out` nor `inout`"));
        }
        Ok(())
    }
}
