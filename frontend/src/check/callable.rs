//! Actions and functions, and the parameters of anything.

use super::expression::require_constant;
use super::scope::{Symbol, Template, declared_twice, require_distinct};
use super::{Checker, Within};
use crate::syntax::{self, Declaration, DeclarationKind};
use crate::tree::*;
use crate::{Result, invalid};
use num_bigint::BigInt;

/// A function, checked with these type arguments, and these values for its `int` parameters.
pub(super) struct Specialized {
    types: Vec<Type>,
    integers: Vec<Option<BigInt>>,
    id: CallableId,
}

impl Declaration {
    pub(super) fn function(&self) -> Option<&syntax::Function> {
        if let DeclarationKind::Function(function) = &self.kind { Some(function) } else { None }
    }
}

/// Overloads have to differ in the number or the names of their parameters.
pub(super) fn require_new_overload<'a>(
    new: &Declaration,
    earlier: impl IntoIterator<Item = &'a Declaration>,
) -> Result<()> {
    let names = |declared: &Declaration| {
        let mut names: Vec<_> = declared.function()?.params.iter().map(|it| it.field.ident.name.clone()).collect();
        names.sort();
        Some(names)
    };
    let same = earlier.into_iter().find(|old| old.ident.name == new.ident.name && names(old) == names(new));
    same.map_or(Ok(()), |old| Err(declared_twice(&new.ident, old.ident.span)))
}

impl Checker {
    /// Parameters that are not yet in scope.
    pub(super) fn parameters(&mut self, written: &[syntax::Param]) -> Result<Vec<Variable>> {
        require_distinct(written.iter().map(|param| &param.field.ident))?;
        let parameter = |syntax::Param { field, direction, default }: &syntax::Param| {
            let (ty, Named { name, span, annotations, .. }) =
                (self.ty(&field.ty)?, self.named(&field.ident, &field.annotations)?);
            if ty == Type::Void || *direction != Direction::None && matches!(ty, Type::Integer | Type::Object(_)) {
                return invalid(span, format!("a parameter with this direction cannot be of type `{ty}`"));
            }
            let default = match default {
                Some(_) if direction.is_written() => {
                    return invalid(span, "a parameter that is written can have no default");
                }
                Some(_) if annotations.has("optional") => {
                    return invalid(span, "an optional parameter can have no default");
                }
                Some(value) if matches!(ty, Type::Variable(..)) => Some(self.expression(value)?),
                Some(value) => Some(self.expression_as(value, &ty).and_then(require_constant)?),
                None => None,
            };
            Ok(Variable { name, ty, span, annotations, direction: Some(*direction), default })
        };
        written.iter().map(parameter).collect()
    }

    pub(super) fn function(&mut self, template: Template) -> Result<()> {
        let ident = &template.syntax.ident;
        let mut overloads = match self.scopes.global(&ident.name) {
            Some((Symbol::Function(earlier), _)) => earlier.clone(),
            _ => Vec::new(),
        };
        self.effort.spend(overloads.len(), ident.span)?;
        require_new_overload(&template.syntax, overloads.iter().map(|it| &*it.syntax))?;
        let params = self.check_signature(&template.syntax, template.position, &[])?;
        if template.type_params().is_empty() && params.iter().all(|param| param.ty != Type::Integer) {
            self.specialized_function(&template, &[], &[])?;
        }
        overloads.push(template.clone());
        self.scopes.declare(ident, Symbol::Function(overloads))
    }

    /// Checks that the types in a function's or a method's signature exist.
    pub(super) fn check_signature(
        &mut self,
        declared: &Declaration,
        horizon: usize,
        outer: &[(syntax::Ident, Type)],
    ) -> Result<Vec<Variable>> {
        let Some(function) = declared.function() else { return Ok(Vec::new()) };
        let own = function.type_params.iter().cloned().zip(self.type_variables(&function.type_params));
        self.as_declared(horizon, &outer.iter().cloned().chain(own).collect::<Vec<_>>(), |checker| {
            function.result.iter().try_for_each(|result| checker.ty(result).map(drop))?;
            checker.parameters(&function.params)
        })
    }

    /// `None` for an extern function, which has no body.
    pub(super) fn specialized_function(
        &mut self,
        template: &Template,
        types: &[Type],
        arguments: &[Argument],
    ) -> Result<Option<CallableId>> {
        let declared = &*template.syntax;
        let Some(syntax::Function { params, result, body: Some(body), .. }) = declared.function() else {
            return Ok(None);
        };
        let integer = |position| argument(arguments, position).filter(|it| it.ty == Type::Integer)?.number().cloned();
        let integers: Vec<_> = (0..params.len()).map(integer).collect();
        let known = self.specialized.entry(template.position).or_default();
        self.effort.spend(known.len(), declared.ident.span)?;
        if let Some(same) = known.iter().find(|known| known.types == types && known.integers == integers) {
            return Ok(Some(same.id));
        }
        let outer = std::mem::take(&mut self.context);
        let id = self.as_declared(template.position, &template.bound_to(types), |checker| {
            let result = result.as_ref().map(|result| checker.ty(result)).transpose()?;
            checker.callable_with(declared, params, result, body, &integers)
        })?;
        self.context = outer;
        self.specialized.entry(template.position).or_default().push(Specialized {
            types: types.to_vec(),
            integers,
            id,
        });
        Ok(Some(id))
    }

    /// An action has no result.
    pub(super) fn callable(
        &mut self,
        declared: &Declaration,
        params: &[syntax::Param],
        result: Option<Type>,
        body: &syntax::Statement,
    ) -> Result<CallableId> {
        self.callable_with(declared, params, result, body, &[])
    }

    fn callable_with(
        &mut self,
        declared: &Declaration,
        params: &[syntax::Param],
        result: Option<Type>,
        body: &syntax::Statement,
        integers: &[Option<BigInt>],
    ) -> Result<CallableId> {
        let (named, params) = (self.named(&declared.ident, &declared.annotations)?, self.parameters(params)?);
        let is_action = result.is_none();
        if is_action {
            check_action_parameters(&params)?;
        }
        let (first_own, first_use) = (self.module.variables.len(), self.used.len());
        let outer =
            std::mem::replace(&mut self.context.within, result.clone().map_or(Within::Action, Within::Function));
        let (params, body) = self.scoped(|checker| {
            let params = params.into_iter().map(|param| checker.variable(param)).collect::<Result<Vec<_>>>()?;
            checker.scoped(|checker| {
                for (param, value) in params.iter().zip(integers).filter_map(|(id, value)| Some((*id, value.clone()?)))
                {
                    let Variable { name, span, .. } = checker.module[param].clone();
                    let value = Expr::new(ExprKind::Number(value), Type::Integer, span);
                    checker.scopes.declare(&syntax::Ident { name, span }, Symbol::Value(value))?;
                }
                Ok((params, checker.statement(body)?))
            })
        })?;
        self.context.within = outer;
        let result = result.unwrap_or(Type::Void);
        if result != Type::Void && !super::statement::always_returns(&body) {
            return invalid(named.span, format!("`{}` can end without returning a `{result}`", named.name));
        }
        let mut captures = self.used.split_off(first_use);
        captures.sort_unstable();
        captures.dedup();
        let uses_param = params.iter().map(|param| captures.binary_search(param).is_ok()).collect();
        captures.retain(|used| used.0 < first_own);
        self.module.callables.push(Callable { named, is_action, params, result, body, captures, uses_param });
        Ok(CallableId(self.module.callables.len() - 1))
    }
}

fn check_action_parameters(params: &[Variable]) -> Result<()> {
    if let Some(param) = params.iter().find(|param| matches!(param.ty, Type::Object(_) | Type::Integer)) {
        return invalid(param.span, format!("an action's parameter cannot be of type `{}`", param.ty));
    }
    let is_data = |param: &Variable| param.direction == Some(Direction::None);
    match params.iter().skip_while(|param| !is_data(param)).find(|param| !is_data(param)) {
        Some(late) => invalid(late.span, "an action's parameters with a direction have to come first"),
        None => Ok(()),
    }
}
