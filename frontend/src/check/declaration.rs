//! Declarations, wherever they stand.

use super::expression::require_constant;
use super::scope::{Symbol, Template, declared_twice, require_distinct};
use super::{Checker, Within};
use crate::syntax::{self, Declaration, DeclarationKind as Kind, Ident};
use crate::tree::*;
use crate::{Result, Span, invalid};
use std::rc::Rc;

impl Checker {
    /// Returns the statement that declares a variable, if this does.
    pub(super) fn declaration(&mut self, declared: &Rc<Declaration>) -> Result<Option<Statement>> {
        let (ident, within) = (&declared.ident, self.context.within.clone());
        let (symbol, local) = match (&declared.kind, within) {
            (Kind::Constant(..), _) | (Kind::Variable(..), Within::Parser | Within::Control) => {
                return self.constant_or_variable(declared);
            }
            (Kind::Instance(ty, arguments, methods), _) => {
                let id = self.declared_instance(declared, ty, arguments, methods)?;
                (Symbol::Value(self.instance_value(id, ident.span)), Local::Instance(id))
            }
            (Kind::Action(params, body), Within::TopLevel | Within::Control) => {
                let id = self.callable(declared, params, None, body)?;
                (Symbol::Action(id), Local::Action(id))
            }
            (Kind::Table(properties), Within::Control) => {
                let id = self.table(declared, properties)?;
                (Symbol::Table(id), Local::Table(id))
            }
            (Kind::ValueSet(element, size), Within::Parser) => {
                let (named, element) =
                    (self.named(ident, &declared.annotations)?, self.data_type(element, "a member")?);
                let size = self.size(size, "a value set's size", i32::MAX as usize)? as u64;
                let id = ValueSetId(self.module.value_sets.len());
                self.module.value_sets.push(ValueSet { named, element, size });
                (Symbol::Value(Expr::new(ExprKind::ValueSet(id), Type::Void, ident.span)), Local::ValueSet(id))
            }
            (Kind::Variable(..), _) => return invalid(ident.span, "a variable cannot be declared outside a block"),
            (Kind::Action(..), _) => return invalid(ident.span, "a parser cannot have actions"),
            (Kind::Table(..), _) => return invalid(ident.span, "a table has to be declared in a control"),
            (Kind::ValueSet(..), _) => return invalid(ident.span, "a value set has to be declared in a parser"),
            (_, Within::TopLevel) => return self.global_declaration(declared).map(|()| None),
            _ => return invalid(ident.span, "types and functions have to be declared outside any block"),
        };
        self.context.locals.push(local);
        self.scopes.declare(ident, symbol).map(|()| None)
    }

    pub(super) fn constant_or_variable(&mut self, declared: &Declaration) -> Result<Option<Statement>> {
        let ident = &declared.ident;
        match &declared.kind {
            Kind::Constant(ty, value) => {
                let ty = self.ty(ty)?;
                let value = self.expression_as(value, &ty).and_then(require_constant)?;
                self.module.constants.extend(self.scopes.is_global().then(|| (ident.name.clone(), value.clone())));
                self.scopes.declare(ident, Symbol::Value(value)).map(|()| None)
            }
            Kind::Variable(ty, value) => {
                let ty = self.data_type(ty, "a variable")?;
                let value = value.as_ref().map(|value| self.expression_as(value, &ty)).transpose()?;
                let id = self.local_variable(ident, &declared.annotations, ty)?;
                Ok(Some(Statement { kind: StatementKind::Declare(id, value), span: declared.span }))
            }
            _ => invalid(ident.span, "an instance cannot be declared among statements"),
        }
    }

    pub(super) fn local_variable(
        &mut self,
        ident: &Ident,
        annotations: &[syntax::Annotation],
        ty: Type,
    ) -> Result<VariableId> {
        let Named { name, span, annotations, .. } = self.named(ident, annotations)?;
        self.variable(Variable { name, ty, span, annotations, direction: None, default: None })
    }

    pub(super) fn variable(&mut self, variable: Variable) -> Result<VariableId> {
        let (id, ident) =
            (VariableId(self.module.variables.len()), Ident { name: variable.name.clone(), span: variable.span });
        self.scopes
            .declare(&ident, Symbol::Value(Expr::new(ExprKind::Variable(id), variable.ty.clone(), ident.span)))?;
        self.module.variables.push(variable);
        Ok(id)
    }

    fn global_declaration(&mut self, declared: &Rc<Declaration>) -> Result<()> {
        let (ident, span) = (&declared.ident, declared.ident.span);
        let template = Template { syntax: declared.clone(), position: self.scopes.globals.len() };
        require_distinct(template.type_params())?;
        let symbol = match &declared.kind {
            Kind::Record { type_params, .. } => {
                let placeholders = self.type_variables(type_params);
                let ty = self.specialize(&template, placeholders, span)?;
                match &ty {
                    _ if !type_params.is_empty() => return self.scopes.declare(ident, Symbol::Generic(template)),
                    Type::Record(header) if ty.is_header() => self.module.headers.push(header.clone()),
                    _ => {}
                }
                Symbol::Type(ty)
            }
            Kind::Enum(underlying, members) => {
                Symbol::Type(self.enumeration(declared, underlying.as_ref(), members)?)
            }
            Kind::Alias { ty, is_new, inline } => {
                inline.iter().try_for_each(|inline| self.global_declaration(inline))?;
                let ty = self.ty(ty)?;
                Symbol::Type(if *is_new { self.new_type(declared, ty)? } else { ty })
            }
            Kind::Errors(names) => return names.iter().try_for_each(|name| self.error(name)),
            Kind::MatchKinds(names) => {
                let value = |it: &Ident| Expr::new(ExprKind::Text(it.name.clone()), Type::MatchKind, it.span);
                return names.iter().try_for_each(|name| self.scopes.declare(name, Symbol::Value(value(name))));
            }
            Kind::Function(_) => return self.function(template),
            _ => {
                self.scopes.declare(ident, Symbol::Generic(template.clone()))?;
                return self.check_interface(&template);
            }
        };
        self.scopes.declare(ident, symbol)
    }

    fn new_type(&mut self, declared: &Declaration, underlying: Type) -> Result<Type> {
        let span = declared.ident.span;
        if !matches!(underlying, Type::Bits { .. } | Type::Bool | Type::New(_)) {
            return invalid(
                span,
                format!("a `type` can be made of `bit<W>`, `int<W>` or `bool`, not of `{underlying}`"),
            );
        }
        let id = self.identity(declared, self.scopes.globals.len(), Vec::new(), [&underlying])?;
        self.bounded(Type::New(Rc::new(NewType { id, underlying })), span)
    }

    /// Errors are kept among the global names, under one that no identifier can have.
    fn error(&mut self, ident: &Ident) -> Result<()> {
        let hidden = Ident { name: format!("error.{}", ident.name).into(), span: ident.span };
        if let Some(&(_, first)) = self.scopes.global(&hidden.name) {
            return Err(declared_twice(&hidden, first));
        }
        let value = Expr::new(ExprKind::Number(self.module.errors.len().into()), Type::Error, Span::default());
        self.module.errors.push(ident.name.clone());
        self.scopes.declare(&hidden, Symbol::Value(value))
    }
}
