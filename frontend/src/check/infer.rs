//! Fits arguments to parameters, and infers type arguments from them.

use super::Checker;
use super::scope::{Symbol, Template};
use crate::syntax::{self, DeclarationKind, Ident};
use crate::tree::*;
use crate::{Diagnostic, Result, Span, invalid};
use rustc_hash::FxHashMap;

/// An argument as written, with its expression checked.
pub(super) type Given = (Option<Ident>, Expr);

/// The syntax of something generic that can be called.
pub(super) struct Scheme<'a> {
    /// How many global names it sees.
    pub(super) horizon: usize,
    /// The type parameters of what it is a member of.
    pub(super) outer: Vec<(Ident, Type)>,
    pub(super) type_params: &'a [Ident],
    pub(super) params: &'a [syntax::Param],
    pub(super) result: Option<&'a syntax::Type>,
}

/// What has been found for each type variable.
type Solution = FxHashMap<usize, Type>;

/// Whether a call with these arguments can mean the overload with these parameters.
pub(super) fn fits(params: &[syntax::Param], given: &[Given]) -> bool {
    let is_given = |position: usize, param: &syntax::Param| match given.first() {
        Some((Some(_), _)) => given.iter().flat_map(|(name, _)| name).any(|it| it.name == param.field.ident.name),
        _ => position < given.len(),
    };
    let may_lack =
        |it: &syntax::Param| it.default.is_some() || it.field.annotations.iter().any(|it| &*it.name == "optional");
    let (present, missing): (Vec<_>, Vec<_>) = params.iter().enumerate().partition(|(at, param)| is_given(*at, param));
    present.len() == given.len() && missing.into_iter().all(|(_, param)| may_lack(param))
}

/// The position of the parameter that each argument is for.
fn positions(params: &[Variable], given: &[Given]) -> Result<Vec<usize>> {
    let position = |(at, (name, value)): (usize, &Given)| match name {
        None if at < params.len() => Ok(at),
        None => invalid(value.span, format!("this is one argument too many: it takes {}", params.len())),
        Some(Ident { name, span }) => params.iter().position(|param| param.name == *name).ok_or_else(|| {
            Diagnostic::new(*span, format!("there is no parameter `{name}`"))
                .suggesting(name, params.iter().map(|it| &*it.name))
        }),
    };
    given.iter().enumerate().map(position).collect()
}

impl Checker {
    pub(super) fn type_variables(&mut self, params: &[Ident]) -> Vec<Type> {
        self.type_variables += params.len();
        (self.type_variables - params.len()..).zip(params).map(|(id, it)| Type::Variable(id, it.name.clone())).collect()
    }

    pub(super) fn template_of(&self, id: &Identity) -> Option<Template> {
        if let (Symbol::Generic(template), _) = &self.scopes.globals[id.declaration?] {
            Some(template.clone())
        } else {
            None
        }
    }

    fn resolve(&mut self, scheme: &Scheme, types: &[Type]) -> Result<(Vec<Variable>, Type)> {
        let own = scheme.type_params.iter().cloned().zip(types.iter().cloned());
        self.as_declared(scheme.horizon, &scheme.outer.iter().cloned().chain(own).collect::<Vec<_>>(), |checker| {
            Ok((checker.parameters(scheme.params)?, scheme.result.map_or(Ok(Type::Void), |result| checker.ty(result))?))
        })
    }

    /// Returns the type arguments, the arguments and the result type.
    pub(super) fn apply_scheme(
        &mut self,
        scheme: &Scheme,
        written: Vec<Type>,
        given: Vec<Given>,
        span: Span,
    ) -> Result<(Vec<Type>, Vec<Argument>, Type)> {
        let mut types = self.type_variables(scheme.type_params);
        if !written.is_empty() && written.len() != types.len() {
            return invalid(span, format!("this takes {} type arguments, not {}", types.len(), written.len()));
        }
        let is_inferred = written.is_empty();
        types
            .iter_mut()
            .zip(written)
            .filter(|(_, written)| *written != Type::DontCare)
            .for_each(|(ty, written)| *ty = written);
        let (mut params, mut result) = self.resolve(scheme, &types)?;
        if types.iter().any(|ty| matches!(ty, Type::Variable(..))) {
            let mut solution = Solution::default();
            for (position, (_, value)) in positions(&params, &given)?.into_iter().zip(&given) {
                self.unify(&params[position].ty, &value.ty, &mut solution, value.span)?;
            }
            for ty in &mut types {
                let Type::Variable(id, name) = &*ty else { continue };
                let is_in = |outer: &Type| outer.contains(&|inner| inner == ty);
                let is_data = params.iter().any(|param| param.direction != Some(Direction::None) && param.ty == *ty);
                let is_needed =
                    is_in(&result) || params.iter().any(|it| is_in(&it.ty) && !it.annotations.has("optional"));
                *ty = match solution.remove(id) {
                    Some(Type::Integer) if is_data => {
                        let message = format!("the width of `{name}` cannot be inferred from a plain number");
                        return Err(Diagnostic::new(span, message).help("give the number a width, as in `16w1`"));
                    }
                    None if is_needed && is_inferred => {
                        return invalid(span, format!("the type `{name}` cannot be inferred here"));
                    }
                    found => found.unwrap_or(Type::DontCare),
                };
            }
            (params, result) = self.resolve(scheme, &types)?;
        }
        Ok((types, self.pass(&params, given, span)?, result))
    }

    /// Converts each argument to its parameter's type, and adds the defaults.
    pub(super) fn pass(&mut self, params: &[Variable], given: Vec<Given>, span: Span) -> Result<Vec<Argument>> {
        self.effort.spend(params.len() * given.len() / 16, span)?;
        let mut paired: Vec<_> = positions(params, &given)?.into_iter().zip(given.into_iter().map(|it| it.1)).collect();
        for (position, param) in params.iter().enumerate() {
            match &param.default {
                _ if paired.iter().any(|(given, _)| *given == position) => {}
                Some(default) => paired.push((position, default.clone())),
                None if param.annotations.has("optional") => {}
                None => {
                    let missing = Diagnostic::new(span, format!("there is no argument for `{}`", param.name));
                    return Err(missing.note(param.span, "the parameter is declared here"));
                }
            }
        }
        let argument = |(position, value): (usize, Expr)| {
            let (ty, direction) = (&params[position].ty, params[position].direction.unwrap_or(Direction::None));
            let value = match value.kind {
                ExprKind::DontCare if direction == Direction::Out => Expr { ty: ty.clone(), ..value },
                ExprKind::DontCare => return invalid(value.span, "`_` can stand only for an `out` parameter"),
                _ if !direction.is_written() => self.convert(value, ty)?,
                _ if value.ty != *ty => return super::convert::mismatch(&value, ty),
                _ => self.require_writable(&value).map(|()| value)?,
            };
            Ok(Argument { position, direction, value })
        };
        paired.into_iter().map(argument).collect()
    }

    /// Learns what it can about the variables in `wanted`. Whether the types then fit is for the conversion to say.
    fn unify(&mut self, wanted: &Type, given: &Type, solution: &mut Solution, span: Span) -> Result<()> {
        self.effort.spend(1, span)?;
        let pairs: Vec<(Type, Type)> = match (wanted, given) {
            (_, Type::DontCare) => return Ok(()),
            (Type::Variable(id, _), _) => {
                // A plain number or a list in braces gives way to anything that has a type of its own.
                let is_vague = |ty: &Type| {
                    matches!(ty, Type::Integer | Type::Tuple(_))
                        || ty.identity().is_some_and(|it| it.declaration.is_none())
                };
                if solution.get(id).is_none_or(|earlier| is_vague(earlier) && !is_vague(given)) {
                    solution.insert(*id, given.clone());
                }
                return Ok(());
            }
            (Type::Stack(wanted, _), Type::Stack(given, _)) | (Type::List(wanted), Type::List(given)) => {
                vec![(Type::clone(wanted), Type::clone(given))]
            }
            (Type::List(wanted), Type::Tuple(given)) => {
                given.iter().map(|it| (Type::clone(wanted), it.clone())).collect()
            }
            _ => match (wanted.identity(), given.identity()) {
                (Some(wanted), _) if wanted.arguments.is_empty() => return Ok(()),
                (Some(wanted), Some(given)) if wanted.declaration == given.declaration => {
                    wanted.arguments.iter().cloned().zip(given.arguments.iter().cloned()).collect()
                }
                _ => self.parts(wanted)?.into_iter().zip(self.parts(given)?).collect(),
            },
        };
        pairs.iter().try_for_each(|(wanted, given)| self.nested(span, |it| it.unify(wanted, given, solution, span)))
    }

    /// The types of a value's members, or of a block's parameters.
    fn parts(&mut self, ty: &Type) -> Result<Vec<Type>> {
        match ty {
            Type::Object(object) => Ok(self.apply_parameters(object)?.into_iter().map(|param| param.ty).collect()),
            _ => Ok(ty.members().unwrap_or_default().into_iter().cloned().collect()),
        }
    }

    pub(super) fn apply_parameters(&mut self, object: &Object) -> Result<Vec<Variable>> {
        let Some(template) = self.template_of(&object.id) else { return Ok(Vec::new()) };
        let DeclarationKind::Object(declared) = &template.syntax.kind else { return Ok(Vec::new()) };
        self.as_declared(template.position, &template.bound_to(&object.id.arguments), |it| {
            it.parameters(&declared.params)
        })
    }
}
