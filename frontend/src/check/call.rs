//! Calls of actions, functions, methods and `apply`.

use super::expression::require_constant;
use super::infer::{Given, Scheme, fits};
use super::member::no_member;
use super::scope::{Symbol, Template, require_distinct};
use super::{Checker, Within, operator};
use crate::syntax::{self, Declaration, DeclarationKind, ExprKind as Syntax, Ident};
use crate::tree::*;
use crate::{Diagnostic, Result, Span, invalid, limits};
use num_traits::Zero;

/// Either all arguments have names, and different ones, or none has.
pub(super) fn require_one_style<'a>(arguments: impl IntoIterator<Item = &'a syntax::Argument>) -> Result<()> {
    let arguments: Vec<_> = arguments.into_iter().collect();
    match arguments.iter().find(|argument| argument.name.is_some() != arguments[0].name.is_some()) {
        Some(odd) => invalid(odd.value.span, "either all of these have names, or none"),
        None => require_distinct(arguments.iter().flat_map(|argument| &argument.name)),
    }
}

/// The one overload that the arguments fit. If there is only one, fitting them to it will say what is wrong.
pub(super) fn overload<'a, T>(
    candidates: &'a [T],
    declared: impl Fn(&T) -> &Declaration,
    given: &[Given],
    span: Span,
) -> Result<&'a T> {
    let is_fit = |it: &&T| declared(it).function().is_some_and(|function| fits(&function.params, given));
    let mut fitting = candidates.iter().filter(is_fit);
    match (candidates, fitting.next(), fitting.next()) {
        ([only], ..) | (_, Some(only), None) => Ok(only),
        (_, Some(_), Some(_)) => invalid(span, "these arguments fit more than one overload"),
        (_, None, _) => invalid(span, format!("no overload takes these {} arguments", given.len())),
    }
}

fn called(callee: Callee, type_arguments: Vec<Type>, arguments: Vec<Argument>, ty: Type, span: Span) -> Expr {
    Expr::new(ExprKind::Call(Box::new(Call { callee, type_arguments, arguments })), ty, span)
}

impl Checker {
    pub(super) fn given(&mut self, arguments: &[syntax::Argument]) -> Result<Vec<Given>> {
        require_one_style(arguments)?;
        arguments.iter().map(|argument| Ok((argument.name.clone(), self.expression(&argument.value)?))).collect()
    }

    pub(super) fn call(
        &mut self,
        callee: &syntax::Expr,
        types: &[syntax::Type],
        arguments: &[syntax::Argument],
        span: Span,
    ) -> Result<Expr> {
        match &callee.kind {
            Syntax::Type(ty) => self.anonymous_instance(ty, arguments, span).map(|id| self.instance_value(id, span)),
            Syntax::Member(base, method) => self.method_call(base, method, types, arguments, span),
            Syntax::Name(path) => match self.scopes.find(path)? {
                Symbol::Action(action) if types.is_empty() => self.action_call(action, arguments, span),
                Symbol::Function(overloads) => self.function_call(&overloads, types, arguments, span),
                _ => invalid(callee.span, format!("`{}` cannot be called like this", path.ident.name)),
            },
            _ => invalid(callee.span, "this cannot be called"),
        }
    }

    pub(super) fn variables(&self, ids: &[VariableId]) -> Vec<Variable> {
        ids.iter().map(|&id| self.module[id].clone()).collect()
    }

    fn action_call(&mut self, action: CallableId, arguments: &[syntax::Argument], span: Span) -> Result<Expr> {
        if !matches!(self.context.within, Within::Control | Within::Action) {
            return invalid(span, "an action can be called only from a control or an action");
        }
        let (given, params) = (self.given(arguments)?, self.variables(&self.module[action].params));
        self.effort.spend(self.module[action].captures.len(), span)?;
        self.used.extend(&self.module[action].captures);
        Ok(called(Callee::Callable(action), Vec::new(), self.pass(&params, given, span)?, Type::Void, span))
    }

    fn function_call(
        &mut self,
        overloads: &[Template],
        types: &[syntax::Type],
        arguments: &[syntax::Argument],
        span: Span,
    ) -> Result<Expr> {
        let given = self.given(arguments)?;
        let template = overload(overloads, |it| &it.syntax, &given, span)?;
        let (types, arguments, result) =
            self.signature_call(&template.syntax, template.position, Vec::new(), types, given, span)?;
        let name = template.syntax.ident.name.clone();
        let callee = match (self.specialized_function(template, &types, &arguments)?, &*name) {
            (Some(function), _) => Callee::Callable(function),
            (None, "static_assert") => return static_assert(&arguments, span),
            (None, "verify") if self.context.within != Within::Parser => {
                return invalid(span, "`verify` belongs in a parser");
            }
            (None, _) => Callee::Extern { object: None, name },
        };
        Ok(called(callee, types, arguments, result, span))
    }

    fn signature_call(
        &mut self,
        declared: &Declaration,
        horizon: usize,
        outer: Vec<(Ident, Type)>,
        types: &[syntax::Type],
        given: Vec<Given>,
        span: Span,
    ) -> Result<(Vec<Type>, Vec<Argument>, Type)> {
        let Some(syntax::Function { type_params, params, result, .. }) = declared.function() else {
            return invalid(span, "this cannot be called");
        };
        let (scheme, types) =
            (Scheme { horizon, outer, type_params, params, result: result.as_ref() }, self.types(types)?);
        self.apply_scheme(&scheme, types, given, span)
    }

    fn method_call(
        &mut self,
        base: &syntax::Expr,
        method: &Ident,
        types: &[syntax::Type],
        arguments: &[syntax::Argument],
        span: Span,
    ) -> Result<Expr> {
        let object = match &base.kind {
            Syntax::Name(path) if let Symbol::Table(table) = self.scopes.find(path)? => {
                return match &*method.name {
                    "apply" if self.context.within != Within::Control => {
                        invalid(span, "a table can be applied only by a control")
                    }
                    "apply" if !arguments.is_empty() => invalid(span, "a table's `apply` takes no arguments"),
                    "apply" => Ok(Expr::new(ExprKind::Apply(table), Type::Applied(table), span)),
                    other => Err(no_member(&path.ident.name, other, method.span, ["apply"])),
                };
            }
            Syntax::Type(ty) if &*method.name == "apply" => {
                let id = self.anonymous_instance(ty, &[], span)?;
                self.module.instances[id.0].named.owner = self.context.owner;
                self.context.locals.push(Local::Instance(id));
                self.instance_value(id, span)
            }
            Syntax::Type(ty) => return size_of(&self.ty(ty)?, method, span),
            _ => self.expression(base)?,
        };
        match object.ty.clone() {
            Type::Object(ty) if ty.kind == ObjectKind::Extern => {
                self.extern_call(object, &ty, method, types, arguments, span)
            }
            Type::Object(ty) if &*method.name == "apply" => self.block_call(&object, &ty, arguments, span),
            _ => self.built_in_call(object, method, arguments, span),
        }
    }

    fn block_call(&mut self, object: &Expr, ty: &Object, arguments: &[syntax::Argument], span: Span) -> Result<Expr> {
        let Some(id) = object.instance().filter(|&id| self.module[id].block.is_some()) else {
            return invalid(object.span, "only an instance of a parser or a control can be applied");
        };
        match (ty.kind, &self.context.within) {
            (ObjectKind::Parser, Within::Parser) | (ObjectKind::Control, Within::Control) => {}
            (ObjectKind::Parser, _) => return invalid(span, "a parser can be applied only by a parser"),
            _ => return invalid(span, "a control can be applied only by a control, and not in an action"),
        }
        let (given, params) = (self.given(arguments)?, self.apply_parameters(ty)?);
        Ok(called(Callee::Block(id), Vec::new(), self.pass(&params, given, span)?, Type::Void, span))
    }

    fn extern_call(
        &mut self,
        object: Expr,
        ty: &Object,
        method: &Ident,
        types: &[syntax::Type],
        arguments: &[syntax::Argument],
        span: Span,
    ) -> Result<Expr> {
        let template = self.template_of(&ty.id).ok_or_else(|| Diagnostic::new(span, "this has no methods"))?;
        let members =
            if let DeclarationKind::Object(declared) = &template.syntax.kind { &declared.members[..] } else { &[] };
        let methods = members.iter().filter(|member| member.ident.name != ty.id.name);
        let candidates: Vec<_> = methods.clone().filter(|member| member.ident.name == method.name).collect();
        if candidates.is_empty() {
            return Err(no_member(&ty.id.name, &method.name, method.span, methods.map(|it| &*it.ident.name)));
        }
        let (given, outer) = (self.given(arguments)?, template.bound_to(&ty.id.arguments));
        let declared = overload(&candidates, |it| it, &given, span)?;
        let (types, arguments, result) =
            self.signature_call(declared, template.position + 1, outer, types, given, span)?;
        check_packet_method(&ty.id.name, &method.name, &types, arguments.len(), span)?;
        Ok(called(Callee::Extern { object: Some(object), name: method.name.clone() }, types, arguments, result, span))
    }

    fn built_in_call(
        &mut self,
        object: Expr,
        method: &Ident,
        arguments: &[syntax::Argument],
        span: Span,
    ) -> Result<Expr> {
        let callee = match (&object.ty, &*method.name, arguments) {
            (ty, "isValid", []) if ty.has_validity() => {
                return Ok(match object.kind {
                    ExprKind::Aggregate(_) | ExprKind::Invalid if !object.has_effects => {
                        operator::truth(!matches!(object.kind, ExprKind::Invalid), span)
                    }
                    _ => Expr::new(ExprKind::IsValid(Box::new(object)), Type::Bool, span),
                });
            }
            (ty, "setValid", []) if ty.is_header() => {
                self.require_writable(&object).map(|()| Callee::SetValid(object))?
            }
            (ty, "setInvalid", []) if ty.is_header() => {
                self.require_writable(&object).map(|()| Callee::SetInvalid(object))?
            }
            (Type::Stack(..), name @ ("push_front" | "pop_front"), [count]) => {
                self.require_writable(&object)?;
                let count = self.size(&count.value, "the count", limits::TYPE_FIELDS)?;
                if name == "push_front" { Callee::Push(object, count) } else { Callee::Pop(object, count) }
            }
            (ty, _, []) => return size_of(ty, method, span),
            (ty, name, _) => {
                return invalid(method.span, format!("`{ty}` has no method `{name}` with these arguments"));
            }
        };
        Ok(called(callee, Vec::new(), Vec::new(), Type::Void, span))
    }
}

fn size_of(ty: &Type, method: &Ident, span: Span) -> Result<Expr> {
    const METHODS: [&str; 7] =
        ["minSizeInBits", "maxSizeInBits", "minSizeInBytes", "maxSizeInBytes", "isValid", "setValid", "setInvalid"];
    let Some(which) = METHODS[..4].iter().position(|name| **name == *method.name) else {
        return Err(no_member(&ty.to_string(), &method.name, method.span, METHODS));
    };
    let Some(bits) = ty.serialized_bits() else { return invalid(span, format!("`{ty}` has no size on the wire")) };
    Ok(Expr::new(ExprKind::Number(bits[which % 2].div_ceil(if which < 2 { 1 } else { 8 }).into()), Type::Integer, span))
}

fn static_assert(arguments: &[Argument], span: Span) -> Result<Expr> {
    let check = argument(arguments, 0).cloned().map(require_constant).transpose()?;
    if check.as_ref().and_then(Expr::number).is_some_and(Zero::is_zero) {
        let message = argument(arguments, 1).and_then(Expr::text).map(|text| format!(": {text}")).unwrap_or_default();
        return invalid(span, format!("the static assertion fails{message}"));
    }
    Ok(operator::truth(true, span))
}

/// What core.p4's signatures cannot say.
fn check_packet_method(object: &str, method: &str, types: &[Type], arguments: usize, span: Span) -> Result<()> {
    fn is_emitted(ty: &Type) -> bool {
        ty.has_validity() || ty.members().is_some_and(|members| members.into_iter().all(is_emitted))
    }
    let Some(ty) = types.first() else { return Ok(()) };
    let has_varbit = || ty.contains(&|ty| matches!(ty, Type::Varbit(_)));
    let problem = match (object, method) {
        ("packet_in", "extract") if !ty.is_header() => "only a header can be extracted",
        ("packet_in", "extract") if has_varbit() != (arguments == 2) => {
            "a header is extracted with a length exactly if it has a varbit"
        }
        ("packet_in", "lookahead") if has_varbit() || ty.serialized_bits().is_none() => {
            "a lookahead needs a type of fixed size"
        }
        ("packet_out", "emit") if !is_emitted(ty) => {
            "only headers, and stacks, unions and structs of them, can be emitted"
        }
        _ => return Ok(()),
    };
    invalid(span, format!("{problem}, and this is a `{ty}`"))
}
