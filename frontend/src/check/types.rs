//! Written types, and the declarations of structs, headers, unions and enums.

use super::Checker;
use super::scope::{Symbol, Template, require_distinct};
use crate::syntax::{self, DeclarationKind, Ident, TypeKind};
use crate::tree::*;
use crate::{Result, Span, invalid, limits};
use std::rc::Rc;

impl Template {
    pub(super) fn type_params(&self) -> &[Ident] {
        match &self.syntax.kind {
            DeclarationKind::Record { type_params, .. }
            | DeclarationKind::Object(syntax::Object { type_params, .. })
            | DeclarationKind::Function(syntax::Function { type_params, .. }) => type_params,
            _ => &[],
        }
    }

    pub(super) fn bound_to(&self, arguments: &[Type]) -> Vec<(Ident, Type)> {
        self.type_params().iter().cloned().zip(arguments.iter().cloned()).collect()
    }
}

impl Checker {
    pub(super) fn ty(&mut self, written: &syntax::Type) -> Result<Type> {
        let span = written.span;
        let ty = self.nested(span, |checker| checker.type_of_kind(&written.kind, span))?;
        self.bounded(ty, span)
    }

    pub(super) fn types(&mut self, written: &[syntax::Type]) -> Result<Vec<Type>> {
        written.iter().map(|ty| self.ty(ty)).collect()
    }

    pub(super) fn bounded(&mut self, ty: Type, span: Span) -> Result<Type> {
        let Extent { parts, depth } = ty.extent();
        if depth > limits::TYPE_NESTING {
            return invalid(span, format!("this type is nested more than {} deep", limits::TYPE_NESTING));
        } else if parts > limits::TYPE_FIELDS {
            return invalid(span, format!("written out, this type has more than {} fields", limits::TYPE_FIELDS));
        }
        self.effort.spend(if ty.identity().is_some() { 0 } else { parts - 1 }, span).map(|()| ty)
    }

    fn type_of_kind(&mut self, kind: &TypeKind, span: Span) -> Result<Type> {
        Ok(match kind {
            TypeKind::Plain(ty) => ty.clone(),
            TypeKind::Bits { width, signed } => match self.size(width, "a width", limits::WIDTH)? {
                0 if *signed => return invalid(span, "a signed integer needs at least one bit"),
                width => Type::Bits { width, signed: *signed },
            },
            TypeKind::Varbit(width) => Type::Varbit(self.size(width, "a width", limits::WIDTH)?),
            TypeKind::Stack(element, size) => {
                let element = self.data_type(element, "an element")?;
                match self.size(size, "a stack's size", limits::TYPE_FIELDS)? {
                    0 => return crate::unsupported(span, "a stack of no elements"),
                    size => Type::Stack(Rc::new(element), size),
                }
            }
            TypeKind::Tuple(members) => Type::Tuple(self.types(members)?.into()),
            TypeKind::List(element) => Type::List(Rc::new(self.ty(element)?)),
            TypeKind::Named(path, arguments) => match self.scopes.find(path)? {
                Symbol::Type(ty) if arguments.is_empty() => ty,
                Symbol::Type(ty) => return invalid(span, format!("`{ty}` takes no type arguments")),
                Symbol::Generic(template) => {
                    let arguments = self.types(arguments)?;
                    self.specialize(&template, arguments, span)?
                }
                _ => return invalid(span, format!("`{}` is not a type", path.ident.name)),
            },
        })
    }

    /// A type that `what` can hold a value of at run time.
    pub(super) fn data_type(&mut self, written: &syntax::Type, what: &str) -> Result<Type> {
        match self.ty(written)? {
            ty @ (Type::Void | Type::Integer | Type::String | Type::MatchKind | Type::DontCare | Type::Object(_)) => {
                invalid(written.span, format!("{what} cannot be of type `{ty}`"))
            }
            ty => Ok(ty),
        }
    }

    pub(super) fn identity<'a>(
        &mut self,
        declared: &syntax::Declaration,
        position: usize,
        arguments: Vec<Type>,
        members: impl IntoIterator<Item = &'a Type>,
    ) -> Result<Identity> {
        let Named { name, span, annotations, .. } = self.named(&declared.ident, &declared.annotations)?;
        let members: Vec<&Type> = members.into_iter().collect();
        let extent = Extent::around(members.into_iter().chain(&arguments));
        Ok(Identity { name, span, annotations, arguments, declaration: Some(position), extent })
    }

    pub(super) fn specialize(&mut self, template: &Template, arguments: Vec<Type>, span: Span) -> Result<Type> {
        let (declared, wanted) = (&*template.syntax, template.type_params().len());
        if arguments.len() != wanted {
            let (name, given) = (&declared.ident.name, arguments.len());
            return invalid(span, format!("`{name}` takes {wanted} type arguments, not {given}"));
        }
        self.as_declared(template.position, &template.bound_to(&arguments), |checker| match &declared.kind {
            DeclarationKind::Record { kind, fields, .. } => {
                require_distinct(fields.iter().map(|field| &field.ident))?;
                let fields = fields.iter().map(|field| checker.field(field, *kind)).collect::<Result<Vec<_>>>()?;
                let mut varbits = fields.iter().filter(|field| matches!(field.ty, Type::Varbit(_)));
                if let Some(second) = varbits.nth(1).filter(|_| *kind == RecordKind::Header) {
                    return invalid(second.span, "a header can have only one varbit");
                }
                let id = checker.identity(declared, template.position, arguments, fields.iter().map(|it| &it.ty))?;
                checker.bounded(Type::Record(Rc::new(Record { id, kind: *kind, fields })), span)
            }
            DeclarationKind::Object(object) => {
                let id = checker.identity(declared, template.position, arguments, [])?;
                checker.bounded(Type::Object(Rc::new(Object { id, kind: object.kind })), span)
            }
            _ => invalid(span, format!("`{}` is not a type", declared.ident.name)),
        })
    }

    fn field(&mut self, written: &syntax::Field, within: RecordKind) -> Result<Field> {
        let ty = self.data_type(&written.ty, "a field")?;
        let is_off_the_wire = |ty: &Type| {
            ty.has_validity() || matches!(ty.underlying(), Type::Error | Type::Enum(_) | Type::Tuple(_) | Type::List(_))
        };
        match within {
            RecordKind::Header if ty.contains(&is_off_the_wire) => {
                invalid(written.ty.span, format!("a header cannot hold a `{ty}`"))
            }
            RecordKind::Union if !ty.is_header() && !matches!(ty, Type::Variable(..)) => {
                invalid(written.ty.span, format!("a union holds only headers, and `{ty}` is none"))
            }
            _ => {
                let Named { name, span, annotations, .. } = self.named(&written.ident, &written.annotations)?;
                Ok(Field { name, ty, span, annotations })
            }
        }
    }

    pub(super) fn enumeration(
        &mut self,
        declared: &syntax::Declaration,
        underlying: Option<&syntax::Type>,
        written: &[(Ident, Option<syntax::Expr>)],
    ) -> Result<Type> {
        require_distinct(written.iter().map(|(ident, _)| ident))?;
        let underlying = match underlying.map(|written| self.ty(written).map(|ty| (ty, written.span))).transpose()? {
            Some((ty @ Type::Bits { .. }, _)) => Some(ty),
            Some((ty, span)) => {
                return invalid(span, format!("an enum's type has to be `bit<W>` or `int<W>`, not `{ty}`"));
            }
            None => None,
        };
        let mut members = Vec::new();
        self.scoped(|checker| {
            for (position, (ident, value)) in written.iter().enumerate() {
                let Some((ty, value)) = underlying.as_ref().zip(value.as_ref()) else {
                    members.push((ident.name.clone(), position.into()));
                    continue;
                };
                let given = checker.expression(value)?;
                let fitted = checker.convert(given.clone(), ty)?;
                match fitted.number() {
                    Some(number) if Some(number) == given.number() => {
                        members.push((ident.name.clone(), number.clone()))
                    }
                    _ => return invalid(value.span, format!("expected a constant that fits `{ty}`")),
                }
                checker.scopes.declare(ident, Symbol::Value(fitted))?;
            }
            Ok(())
        })?;
        let id = self.identity(declared, self.scopes.globals.len(), Vec::new(), [])?;
        Ok(Type::Enum(Rc::new(Enum { id, underlying, members })))
    }
}
