//! Implicit conversions and casts.

use super::Checker;
use crate::tree::*;
use crate::{Diagnostic, Result, Span, invalid};
use num_bigint::BigInt;
use num_traits::{One, Zero};

pub(super) fn mismatch<T>(value: &Expr, wanted: &Type) -> Result<T> {
    let problem = Diagnostic::new(value.span, format!("expected `{wanted}`, found `{}`", value.ty));
    Err(if can_cast(&value.ty, wanted) {
        problem.help(format!("write `({wanted})` in front to cast it"))
    } else {
        problem
    })
}

/// A number cut to a type's width.
pub(super) fn wrapped(value: BigInt, ty: &Type) -> BigInt {
    let &Type::Bits { width, signed } = ty.underlying() else { return value };
    let modulus = BigInt::one() << width;
    let low = value & (&modulus - 1_u8);
    if signed && low.bit(width as u64 - 1) { low - modulus } else { low }
}

fn can_cast(from: &Type, to: &Type) -> bool {
    match (from, to) {
        _ if from == to => true,
        (Type::New(from), Type::New(to)) => {
            from.underlying == Type::New(to.clone()) || to.underlying == Type::New(from.clone())
        }
        (Type::New(from), _) => from.underlying == *to,
        (_, Type::New(to)) => *from == to.underlying || *from == Type::Integer && can_cast(from, &to.underlying),
        (Type::Enum(declared), other) | (other, Type::Enum(declared)) => match &declared.underlying {
            Some(underlying) => other.underlying() == underlying || *other == Type::Integer,
            None => false,
        },
        (Type::Bits { width, signed }, Type::Bits { width: other, signed: is_signed }) => {
            width == other || signed == is_signed
        }
        (Type::Bool, bits) | (bits, Type::Bool) => *bits == Type::bit(1) || *from == Type::Integer,
        (Type::Integer, Type::Bits { .. }) | (Type::Bits { .. }, Type::Integer) => true,
        _ => false,
    }
}

/// Changes the type of a value that [`can_cast`].
fn retyped(value: Expr, to: &Type, span: Span) -> Result<Expr> {
    let kind = match value.kind {
        _ if value.ty == *to => return Ok(value),
        ExprKind::Number(number) if *to.underlying() == Type::Bool && !(number.is_zero() || number.is_one()) => {
            return invalid(span, "only 0 and 1 can be cast to `bool`");
        }
        ExprKind::Number(number) => ExprKind::Number(wrapped(number, to)),
        ExprKind::Choose(parts) if value.ty == Type::Integer => {
            let [test, then, otherwise] = *parts;
            ExprKind::Choose(Box::new([test, retyped(then, to, span)?, retyped(otherwise, to, span)?]))
        }
        _ => return Ok(Expr::new(ExprKind::Cast(Box::new(value)), to.clone(), span)),
    };
    Ok(Expr { radix: value.radix, ..Expr::new(kind, to.clone(), span) })
}

/// A serializable enum as its underlying type; anything else as it is.
pub(super) fn as_number(value: Expr) -> Result<Expr> {
    let (to, span) = (if let Type::Enum(_) = value.ty { value.ty.underlying() } else { &value.ty }.clone(), value.span);
    retyped(value, &to, span)
}

impl Checker {
    pub(super) fn cast(&mut self, value: Expr, to: &Type, span: Span) -> Result<Expr> {
        let value = if matches!(to, Type::Bits { .. }) { as_number(value)? } else { value };
        match &value.kind {
            ExprKind::Aggregate(_) | ExprKind::Invalid | ExprKind::Defaults => self.convert(Expr { span, ..value }, to),
            _ if can_cast(&value.ty, to) => retyped(value, to, span),
            _ => invalid(span, format!("`{}` cannot be cast to `{to}`", value.ty)),
        }
    }

    /// The conversions that need no cast.
    pub(super) fn convert(&mut self, value: Expr, to: &Type) -> Result<Expr> {
        let span = value.span;
        let is_literal =
            matches!(&value.ty, Type::Tuple(_)) || value.ty.identity().is_some_and(|it| it.declaration.is_none());
        match (&value.kind, &value.ty, to) {
            (ExprKind::Defaults, ..) => self.default_value(to, span),
            (ExprKind::Invalid, Type::DontCare, _) if to.has_validity() => Ok(Expr { ty: to.clone(), ..value }),
            (ExprKind::DontCare, ..) | (ExprKind::Invalid, Type::DontCare, _) => {
                invalid(span, format!("expected a `{to}`"))
            }
            (ExprKind::Aggregate(members), from, _) if is_literal && *to != Type::DontCare => {
                let members = self.nested(span, |checker| checker.aggregate(members, from, to, span))?;
                Ok(Expr::new(ExprKind::Aggregate(members.into()), to.clone(), span))
            }
            (_, from, _) if from == to || *to == Type::DontCare => Ok(value),
            (ExprKind::Choose(parts), ..) if is_literal => {
                let [test, then, otherwise] = (**parts).clone();
                let parts = [test, self.convert(then, to)?, self.convert(otherwise, to)?];
                Ok(Expr::new(ExprKind::Choose(Box::new(parts)), to.clone(), span))
            }
            (_, Type::Integer, _) if matches!(to, Type::Bits { .. } | Type::New(_)) && can_cast(&value.ty, to) => {
                retyped(value, to, span)
            }
            (_, Type::Enum(_), _) if value.ty.underlying() == to => retyped(value, to, span),
            (_, Type::Object(from), Type::Object(wanted)) if self.implements(from, wanted)? => Ok(value),
            _ => mismatch(&value, to),
        }
    }

    /// Whether an instance of `from` can be given where a `wanted` is asked for.
    fn implements(&mut self, from: &Object, wanted: &Object) -> Result<bool> {
        fn agrees(given: &Type, wanted: &Type) -> bool {
            given == wanted || [given, wanted].contains(&&Type::DontCare)
        }
        if from.id.declaration == wanted.id.declaration {
            return Ok(from.id.arguments.iter().zip(&wanted.id.arguments).all(|(given, wanted)| agrees(given, wanted)));
        }
        if from.kind != wanted.kind || !matches!(from.kind, ObjectKind::Parser | ObjectKind::Control) {
            return Ok(false);
        }
        let (given, mut wanted) = (self.apply_parameters(from)?, self.apply_parameters(wanted)?.into_iter());
        let is_optional = |param: &Variable| param.annotations.has("optional") || param.default.is_some();
        // A block may leave out any of the optional parameters.
        let is_matched = |param: &Variable| {
            let is_same = |other: &Variable| param.direction == other.direction && agrees(&param.ty, &other.ty);
            wanted.find(|other| is_same(other) || !is_optional(other)).map_or(is_optional(param), |it| is_same(&it))
        };
        Ok(given.iter().all(is_matched) && wanted.all(|param| is_optional(&param)))
    }

    /// The members of a value in braces, as those of `to`.
    fn aggregate(&mut self, given: &[Expr], from: &Type, to: &Type, span: Span) -> Result<Vec<Expr>> {
        let wanted = match to {
            Type::List(element) => vec![&**element; given.len()],
            _ if to.record(RecordKind::Union).is_some() => return invalid(span, "a union cannot be written in braces"),
            _ => to.members().map_or_else(|| invalid(span, format!("expected `{to}`, found a list in braces")), Ok)?,
        };
        let rest = given.last().filter(|last| matches!(last.kind, ExprKind::Defaults));
        let given = &given[..given.len() - usize::from(rest.is_some())];
        let mut members: Vec<Option<&Expr>> = vec![None; wanted.len()];
        match (from, to) {
            (Type::Record(literal), Type::Record(record)) => {
                self.effort.spend(given.len() * wanted.len() / 16, span)?;
                for (field, value) in literal.fields.iter().zip(given) {
                    members[super::member::field_position(record, &field.name, field.span)?] = Some(value);
                }
            }
            (Type::Record(_), _) => return invalid(span, format!("the members of `{to}` have no names")),
            _ if given.len() > wanted.len() => {
                return invalid(span, format!("`{to}` has {} members, and this has {}", wanted.len(), given.len()));
            }
            _ => members.iter_mut().zip(given).for_each(|(member, value)| *member = Some(value)),
        }
        let member = |(position, (value, ty)): (usize, (Option<&Expr>, &Type))| match (value.or(rest), to) {
            (Some(value), _) => self.effort.spend(1, span).and_then(|()| self.convert(value.clone(), ty)),
            (None, Type::Record(record)) => {
                invalid(span, format!("there is no value for `{}`", record.fields[position].name))
            }
            (None, _) => invalid(span, format!("there is no value for member {position} of `{to}`")),
        };
        members.into_iter().zip(wanted).enumerate().map(member).collect()
    }

    fn default_value(&mut self, ty: &Type, span: Span) -> Result<Expr> {
        self.effort.spend(1, span)?;
        let kind = match (ty.underlying(), ty.members()) {
            _ if ty.has_validity() => ExprKind::Invalid,
            (_, Some(members)) => {
                ExprKind::Aggregate(members.into_iter().map(|it| self.default_value(it, span)).collect::<Result<_>>()?)
            }
            (Type::String, _) => ExprKind::Text("".into()),
            (Type::Bool | Type::Integer | Type::Error | Type::Enum(_) | Type::Bits { .. } | Type::Varbit(_), _) => {
                ExprKind::Number(BigInt::ZERO)
            }
            _ => return invalid(span, format!("`{ty}` has no default value")),
        };
        Ok(Expr::new(kind, ty.clone(), span))
    }
}
