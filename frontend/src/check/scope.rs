//! What names stand for.

use super::Checker;
use crate::syntax::{Declaration, Ident, Path};
use crate::tree::{CallableId, Expr, TableId, Type};
use crate::{Diagnostic, Name, Result, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

#[derive(Clone)]
pub(super) enum Symbol {
    Type(Type),
    /// A struct, header or union with type parameters; or any extern, parser, control or package.
    Generic(Template),
    /// A constant, a variable, an instance or a value set.
    Value(Expr),
    Action(CallableId),
    Table(TableId),
    /// Its overloads.
    Function(Vec<Template>),
}

/// A global declaration that is checked anew for each use.
#[derive(Clone)]
pub(super) struct Template {
    pub(super) syntax: Rc<Declaration>,
    /// Among the global names. It sees those before it.
    pub(super) position: usize,
}

#[derive(Default)]
pub(super) struct Scopes {
    pub(super) globals: Vec<(Symbol, Span)>,
    /// A function's name has a position for each overload.
    positions: FxHashMap<Name, Vec<usize>>,
    /// How many global names can be seen; `None` for all.
    horizon: Option<usize>,
    /// The innermost is last.
    locals: Vec<FxHashMap<Name, (Symbol, Span)>>,
}

pub(super) fn declared_twice(ident: &Ident, first: Span) -> Diagnostic {
    Diagnostic::new(ident.span, format!("`{}` is declared twice", ident.name)).note(first, "first here")
}

pub(super) fn require_distinct<'a>(idents: impl IntoIterator<Item = &'a Ident>) -> Result<()> {
    let mut seen = FxHashMap::default();
    idents
        .into_iter()
        .try_for_each(|it| seen.insert(&it.name, it.span).map_or(Ok(()), |at| Err(declared_twice(it, at))))
}

impl Scopes {
    pub(super) fn declare(&mut self, ident: &Ident, symbol: Symbol) -> Result<()> {
        let first = match self.locals.last_mut() {
            Some(scope) => scope.insert(ident.name.clone(), (symbol, ident.span)).map(|(_, first)| first),
            None => {
                let is_function = |symbol: &Symbol| matches!(symbol, Symbol::Function(_));
                let clash = self.global(&ident.name).filter(|(old, _)| !(is_function(old) && is_function(&symbol)));
                let first = clash.map(|(_, first)| *first);
                self.positions.entry(ident.name.clone()).or_default().push(self.globals.len());
                self.globals.push((symbol, ident.span));
                first
            }
        };
        first.map_or(Ok(()), |first| Err(declared_twice(ident, first)))
    }

    pub(super) fn is_global(&self) -> bool {
        self.locals.is_empty()
    }

    pub(super) fn global(&self, name: &str) -> Option<&(Symbol, Span)> {
        let position = self.positions.get(name)?.iter().rfind(|&&at| self.horizon.is_none_or(|end| at < end))?;
        Some(&self.globals[*position])
    }

    /// A global name, even one that is declared after the template that is being checked.
    pub(super) fn anywhere(&self, name: &str) -> Option<&Symbol> {
        Some(&self.globals[*self.positions.get(name)?.last()?].0)
    }

    pub(super) fn find(&self, path: &Path) -> Result<Symbol> {
        let Ident { name, span } = &path.ident;
        let local = self.locals.iter().rev().filter(|_| !path.is_global).find_map(|scope| scope.get(name));
        if let Some((symbol, _)) = local.or_else(|| self.global(name)) {
            return Ok(symbol.clone());
        }
        let unknown = Diagnostic::new(*span, format!("`{name}` is not declared"));
        if let Some(&[later, ..]) = self.positions.get(name).map(Vec::as_slice) {
            return Err(unknown.note(self.globals[later].1, "this declaration has to come before the use"));
        }
        let known: FxHashSet<_> =
            self.locals.iter().flat_map(|scope| scope.keys()).chain(self.positions.keys()).collect();
        Err(unknown.suggesting(name, known.into_iter().map(|name| &**name)))
    }
}

impl Checker {
    pub(super) fn scoped<T>(&mut self, check: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.scopes.locals.push(FxHashMap::default());
        let result = check(self);
        self.scopes.locals.pop();
        result
    }

    /// Checks part of a template where it was declared: with the first `horizon` global names, and these types.
    pub(super) fn as_declared<T>(
        &mut self,
        horizon: usize,
        types: &[(Ident, Type)],
        check: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let scope = types.iter().map(|(ident, ty)| (ident.name.clone(), (Symbol::Type(ty.clone()), ident.span)));
        let outer = (std::mem::replace(&mut self.scopes.locals, vec![scope.collect()]), self.scopes.horizon);
        self.scopes.horizon = Some(horizon);
        let result = self.scoped(check);
        (self.scopes.locals, self.scopes.horizon) = outer;
        result
    }
}
