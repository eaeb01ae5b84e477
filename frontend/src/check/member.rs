//! `a.b` and `a[b]`, where they are not called.

use super::convert::as_number;
use super::scope::Symbol;
use super::{Checker, Within, operator};
use crate::syntax::{self, ExprKind as Syntax, Ident};
use crate::tree::*;
use crate::{Diagnostic, Result, Span, invalid};
use num_traits::ToPrimitive;

pub(super) fn no_member<'a>(of: &str, name: &str, span: Span, known: impl IntoIterator<Item = &'a str>) -> Diagnostic {
    Diagnostic::new(span, format!("`{of}` has no member `{name}`")).suggesting(name, known)
}

pub(super) fn field_position(record: &Record, name: &str, span: Span) -> Result<usize> {
    let names = record.fields.iter().map(|field| &*field.name);
    names.clone().position(|known| known == name).ok_or_else(|| no_member(&record.id.name, name, span, names))
}

fn member_at(base: Expr, position: usize, ty: Type, span: Span) -> Expr {
    match &base.kind {
        ExprKind::Aggregate(members) if !base.has_effects => Expr { span, ..members[position].clone() },
        _ => Expr::new(ExprKind::Member(Box::new(base), position), ty, span),
    }
}

impl Checker {
    pub(super) fn member(&mut self, base: &syntax::Expr, member: &Ident, span: Span) -> Result<Expr> {
        if let Syntax::Type(ty) = &base.kind {
            let ty = self.ty(ty)?;
            return self.member_of_type(ty, member, span);
        }
        let (base, name) = (self.expression(base)?, &*member.name);
        let number = |value: usize| Expr::new(ExprKind::Number(value.into()), Type::bit(32), span);
        match (base.ty.clone(), name) {
            (Type::Record(record), _) => {
                self.effort.spend(record.fields.len() / 256, span)?;
                let position = field_position(&record, name, member.span)?;
                Ok(member_at(base, position, record.fields[position].ty.clone(), span))
            }
            (Type::Stack(_, size), "size") => Ok(number(size)),
            (Type::Stack(element, _), "next" | "last" | "lastIndex" | "nextIndex") => {
                if self.context.within != Within::Parser {
                    return invalid(member.span, format!("a stack has a `{name}` only in a parser"));
                }
                let mut index = Expr::new(ExprKind::NextIndex(Box::new(base.clone())), Type::bit(32), span);
                if name.starts_with("last") {
                    index = self.binary(BinaryOp::Subtract, [index, number(1)], span)?;
                }
                let element =
                    |index| Expr::new(ExprKind::Element(Box::new([base, index])), Type::clone(&element), span);
                Ok(if name.ends_with("Index") { index } else { element(index) })
            }
            (Type::Applied(table), "hit" | "miss" | "action_run") if matches!(base.kind, ExprKind::Apply(_)) => {
                let hit = Expr::new(ExprKind::Hit(table), Type::Bool, span);
                match name {
                    "hit" => Ok(hit),
                    "miss" => operator::unary(UnaryOp::Not, hit, span),
                    _ => Ok(Expr::new(ExprKind::ActionRun(table), Type::Applied(table), span)),
                }
            }
            (ty, _) => {
                let known = ["hit", "miss", "action_run", "size", "next", "last", "lastIndex"];
                Err(no_member(&ty.to_string(), name, member.span, known))
            }
        }
    }

    fn member_of_type(&mut self, ty: Type, Ident { name, span: at }: &Ident, span: Span) -> Result<Expr> {
        match &ty {
            Type::Enum(declared) => match declared.members.iter().find(|(known, _)| known == name) {
                Some((_, value)) => Ok(Expr::new(ExprKind::Number(value.clone()), ty.clone(), span)),
                None => Err(no_member(&declared.id.name, name, *at, declared.members.iter().map(|(name, _)| &**name))),
            },
            // Any error can be named, also one that is declared further down.
            Type::Error => match self.scopes.anywhere(&format!("error.{name}")) {
                Some(Symbol::Value(value)) => Ok(Expr { span, ..value.clone() }),
                _ => Err(no_member("error", name, *at, self.module.errors.iter().map(|name| &**name))),
            },
            _ => invalid(span, format!("`{ty}` is a type, and only a value of it has members")),
        }
    }

    pub(super) fn element(&mut self, [base, index]: &[syntax::Expr; 2], span: Span) -> Result<Expr> {
        let (base, index) = (self.expression(base)?, self.expression(index).and_then(as_number)?);
        if !matches!(index.ty, Type::Bits { .. } | Type::Integer) {
            return invalid(index.span, format!("expected a number, found `{}`", index.ty));
        }
        let position = index.number().map(|number| number.to_usize().unwrap_or(usize::MAX));
        let (ty, size) = match &base.ty {
            Type::Stack(element, size) => (Some(Type::clone(element)), *size),
            Type::Tuple(members) => (position.and_then(|position| members.get(position)).cloned(), members.len()),
            ty => return invalid(span, format!("a `{ty}` has no elements")),
        };
        match (ty, position) {
            (Some(ty), Some(position)) if position < size => Ok(member_at(base, position, ty, span)),
            (Some(ty), None) => Ok(Expr::new(ExprKind::Element(Box::new([base, index])), ty, span)),
            (_, Some(_)) => invalid(index.span, format!("this lies outside the {size} elements")),
            (None, None) => invalid(index.span, "a tuple's index has to be known at compile time"),
        }
    }
}
