//! Instances of externs, parsers, controls and packages.

use super::call::overload;
use super::callable::require_new_overload;
use super::expression::require_constant;
use super::infer::Scheme;
use super::scope::{Symbol, Template};
use super::{Checker, Context, Within};
use crate::syntax::{self, Body, Declaration, DeclarationKind, Ident, TypeKind};
use crate::tree::*;
use crate::{Diagnostic, Result, Span, invalid};
use std::rc::Rc;

impl Template {
    fn object(&self) -> Option<&syntax::Object> {
        if let DeclarationKind::Object(object) = &self.syntax.kind { Some(object) } else { None }
    }
}

impl Checker {
    /// Checks what can be checked of a declaration before it has an instance: the types that it names.
    pub(super) fn check_interface(&mut self, template: &Template) -> Result<()> {
        let Some(object) = template.object() else { return Ok(()) };
        let outer = template.bound_to(&self.type_variables(&object.type_params));
        self.as_declared(template.position, &outer, |checker| {
            checker.parameters(&object.params)?;
            let params = checker.parameters(&object.constructor_params)?;
            let directed = params.iter().find(|param| param.direction != Some(Direction::None));
            directed.map_or(Ok(()), |param| invalid(param.span, "a constructor's parameter can have no direction"))
        })?;
        for (position, method) in object.members.iter().enumerate().filter(|_| object.kind == ObjectKind::Extern) {
            self.effort.spend(position, method.span)?;
            require_new_overload(method, object.members[..position].iter().map(|it| &**it))?;
            self.check_signature(method, template.position + 1, &outer)?;
        }
        Ok(())
    }

    /// A parser or control that nothing uses is still checked, if it needs no arguments for that.
    pub(super) fn check_unused_blocks(&mut self) -> Result<()> {
        for position in (0..self.scopes.globals.len()).rev() {
            if let (Symbol::Generic(template), span) = self.scopes.globals[position].clone()
                && template.object().is_some_and(|it| it.body.is_some() && it.constructor_params.is_empty())
                && template.type_params().is_empty()
                && !self.instantiated.contains(&position)
            {
                self.instantiate(&template, Vec::new(), &[], span)?;
            }
        }
        Ok(())
    }

    pub(super) fn instance_value(&self, id: InstanceId, span: Span) -> Expr {
        Expr::new(ExprKind::Instance(id), Type::Object(self.module[id].ty.clone()), span)
    }

    pub(super) fn declared_instance(
        &mut self,
        declared: &Declaration,
        ty: &syntax::Type,
        arguments: &[syntax::Argument],
        methods: &[Rc<Declaration>],
    ) -> Result<InstanceId> {
        let id = self.anonymous_instance(ty, arguments, declared.span)?;
        self.module.instances[id.0].named = self.named(&declared.ident, &declared.annotations)?;
        match (self.module[id].ty.kind, &self.context.within) {
            (ObjectKind::Extern | ObjectKind::Package, Within::TopLevel) => {
                self.module.top_level.push(id);
                self.module.main = self.module.main.or((&*declared.ident.name == "main").then_some(id));
            }
            (ObjectKind::Extern, _) | (ObjectKind::Parser, Within::Parser) | (ObjectKind::Control, Within::Control) => {
            }
            (_, Within::TopLevel) => {
                return invalid(declared.span, "a parser or a control cannot be instantiated outside a block");
            }
            _ => return invalid(declared.span, "a block can hold instances only of externs and of its own kind"),
        }
        self.implement(id, methods).map(|()| id)
    }

    /// An instance that goes by the name of its type, until something gives it another.
    pub(super) fn anonymous_instance(
        &mut self,
        ty: &syntax::Type,
        arguments: &[syntax::Argument],
        span: Span,
    ) -> Result<InstanceId> {
        let (template, types) = match &ty.kind {
            TypeKind::Named(path, types) if let Symbol::Generic(template) = self.scopes.find(path)? => {
                (Some(template), self.types(types)?)
            }
            _ => match self.ty(ty)? {
                Type::Object(object) => (self.template_of(&object.id), object.id.arguments.clone()),
                _ => (None, Vec::new()),
            },
        };
        let Some(template) = template else { return invalid(ty.span, "this type has no constructor") };
        self.nested(span, |checker| checker.instantiate(&template, types, arguments, span))
    }

    fn instantiate(
        &mut self,
        template: &Template,
        types: Vec<Type>,
        arguments: &[syntax::Argument],
        span: Span,
    ) -> Result<InstanceId> {
        let (first_argument, name) = (self.module.instances.len(), &template.syntax.ident.name);
        let given = self.given(arguments)?;
        let no_constructor = || Diagnostic::new(span, format!("`{name}` has no constructor"));
        let object = template.object().ok_or_else(no_constructor)?;
        let constructors: Vec<_> = object.members.iter().filter(|member| member.ident.name == *name).collect();
        let params = match object.kind {
            ObjectKind::Extern if !constructors.is_empty() => {
                &overload(&constructors, |it| it, &given, span)?.function().ok_or_else(no_constructor)?.params
            }
            _ if object.kind == ObjectKind::Package || object.body.is_some() => &object.constructor_params,
            _ => return Err(no_constructor()),
        };
        let (horizon, type_params) = (template.position + 1, &object.type_params);
        let scheme = Scheme { horizon, outer: Vec::new(), type_params, params, result: None };
        let (types, arguments, _) = self.apply_scheme(&scheme, types, given, span)?;
        arguments.iter().try_for_each(|argument| require_constant(argument.value.clone()).map(drop))?;
        let Type::Object(ty) = self.specialize(template, types, span)? else { return Err(no_constructor()) };

        let id = InstanceId(self.module.instances.len());
        let named = Named { name: name.clone(), owner: None, span, annotations: Annotations::default() };
        self.module.instances.push(Instance {
            named,
            ty,
            arguments: arguments.clone(),
            methods: Vec::new(),
            block: None,
        });
        let Some(body) = &object.body else { return Ok(id) };
        self.instantiated.insert(template.position);

        // An instance that is made as an argument belongs to the block that it is made for, under the parameter's name.
        let mut locals = Vec::new();
        for argument in &arguments {
            if let Some(inner) = argument.value.instance().filter(|inner| inner.0 >= first_argument) {
                let named = &mut self.module.instances[inner.0].named;
                (named.name, named.owner) = (params[argument.position].field.ident.name.clone(), Some(id));
                locals.push(Local::Instance(inner));
            }
        }
        let within = if object.kind == ObjectKind::Parser { Within::Parser } else { Within::Control };
        let outer = std::mem::replace(&mut self.context, Context { within, owner: Some(id), locals, loops: 0 });
        let block =
            self.as_declared(template.position, &template.bound_to(&self.module[id].ty.id.arguments), |checker| {
                for Argument { position, value, .. } in arguments {
                    checker.scopes.declare(&params[position].field.ident, Symbol::Value(value))?;
                }
                checker.block(object, body, template.syntax.ident.span)
            })?;
        self.context = outer;
        self.module.instances[id.0].block = Some(block);
        Ok(id)
    }

    fn block(&mut self, object: &syntax::Object, code: &Body, span: Span) -> Result<Block> {
        let params = self.parameters(&object.params)?.into_iter().map(|it| self.variable(it)).collect::<Result<_>>()?;
        self.scoped(|checker| {
            let (mut body, mut states) = (Vec::new(), Vec::new());
            for member in &object.members {
                body.extend(checker.declaration(member)?);
            }
            match code {
                Body::Apply(statement) => body.push(checker.statement(statement)?),
                Body::States(written) => states = checker.states(written, span)?,
            }
            Ok(Block { params, locals: std::mem::take(&mut checker.context.locals), body, states })
        })
    }

    /// Checks the implementations of an extern's abstract methods.
    fn implement(&mut self, id: InstanceId, written: &[Rc<Declaration>]) -> Result<()> {
        let (ty, span) = (self.module[id].ty.clone(), self.module[id].named.span);
        let Some(template) = self.template_of(&ty.id) else { return Ok(()) };
        let members = template.object().map_or(&[][..], |object| &object.members);
        let wanted: Vec<_> = members.iter().filter(|it| it.function().is_some_and(|it| it.is_abstract)).collect();
        let is_optional = |method: &Declaration| method.annotations.iter().any(|it| &*it.name == "optional");
        if let Some(missing) =
            wanted.iter().find(|it| !is_optional(it) && written.iter().all(|own| own.ident.name != it.ident.name))
        {
            return invalid(span, format!("the abstract method `{}` is not implemented", missing.ident.name));
        }
        self.scoped(|checker| {
            checker
                .scopes
                .declare(&Ident { name: "this".into(), span }, Symbol::Value(checker.instance_value(id, span)))?;
            for declared in written {
                let Some(syntax::Function { params, result: Some(result), body: Some(body), .. }) = declared.function()
                else {
                    checker.declaration(declared)?;
                    continue;
                };
                let Some(abstracted) = wanted.iter().find(|it| it.ident.name == declared.ident.name) else {
                    return invalid(declared.ident.span, format!("`{}` has no such abstract method", ty.id.name));
                };
                let expected =
                    checker.check_signature(abstracted, template.position + 1, &template.bound_to(&ty.id.arguments))?;
                let result = checker.ty(result)?;
                let method = checker.callable(declared, params, Some(result), body)?;
                let own = checker.variables(&checker.module[method].params);
                let agrees = |(position, expected): (usize, &Variable)| match own.get(position) {
                    Some(own) => {
                        own.direction == expected.direction && (own.ty == expected.ty || expected.ty == Type::DontCare)
                    }
                    None => expected.annotations.has("optional"),
                };
                if own.len() > expected.len() || !expected.iter().enumerate().all(agrees) {
                    let problem =
                        Diagnostic::new(declared.ident.span, "these are not the abstract method's parameters");
                    return Err(problem.note(abstracted.ident.span, "it is declared here"));
                }
                checker.module.instances[id.0].methods.push(method);
            }
            Ok(())
        })
    }
}
