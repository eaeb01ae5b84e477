//! Calls of externs: those of core.p4 here, the architecture's by it, and any other as something unknown.

use super::{Lowering, Stage, Value};
use crate::program::*;
use p4gate_frontend::tree::{self, Instance, Type};
use p4gate_frontend::{Result, Span, invalid, unsupported};

/// A call of an extern, with its arguments evaluated.
pub(crate) struct ExternCall<'a> {
    /// The name of the object's type; empty for a function.
    pub(crate) class: &'a str,
    pub(crate) name: &'a str,
    pub(crate) object: Option<&'a Instance>,
    pub(crate) result: &'a Type,
    pub(crate) span: Span,
    /// By the parameters' positions. One that is written is the storage itself.
    pub(crate) arguments: Vec<(Value, &'a tree::Argument)>,
}

impl<'a> ExternCall<'a> {
    /// A program may bring declarations of its own, so an argument can be missing.
    pub(crate) fn argument(&self, position: usize) -> Result<(&Value, &'a tree::Expr)> {
        let found = self.arguments.iter().find(|(_, argument)| argument.position == position);
        let missing = || unsupported(self.span, format!("`{}` with these parameters", self.name));
        found.map_or_else(missing, |(value, argument)| Ok((value, &argument.value)))
    }

    pub(crate) fn constant(&self, position: usize) -> Result<&'a tree::Expr> {
        let (_, expr) = self.argument(position)?;
        if expr.is_constant() { Ok(expr) } else { invalid(expr.span, "this has to be known at compile time") }
    }
}

impl Lowering<'_> {
    pub(super) fn extern_call(
        &mut self,
        call: &tree::Call,
        (object, name): (Option<&tree::Expr>, &str),
        whole: &tree::Expr,
    ) -> Result<Value> {
        let class = object.and_then(|object| object.ty.identity()).map_or("", |id| &id.name);
        let instance = match object.map(|object| self.value(object)).transpose()? {
            Some(Value::Instance(instance)) => Some(&self.module[instance]),
            _ => None,
        };
        // `next` has to stay as it is written, since extracting into it also moves it on.
        let values = match (class, name, &call.arguments[..]) {
            ("packet_in", "extract", arguments) => {
                arguments.iter().map(|it| self.value(&it.value)).collect::<Result<Vec<_>>>()?
            }
            _ => {
                let passed = self.argument_values(&call.arguments, false)?.into_iter().zip(&call.arguments);
                passed
                    .map(
                        |(passed, argument)| if argument.direction.is_written() { passed.target } else { passed.value },
                    )
                    .collect()
            }
        };
        let arguments = values.into_iter().zip(&call.arguments).collect();
        let call = ExternCall { class, name, object: instance, result: &whole.ty, span: whole.span, arguments };
        match (class, name) {
            ("packet_in", "extract" | "lookahead" | "advance") | ("", "verify") if self.stage == Stage::Parser => {
                self.parser_call(&call)
            }
            ("packet_out", "emit") => {
                call.argument(0).and_then(|(value, expr)| self.emit(value, &expr.ty)).map(|()| Value::Nothing)
            }
            _ => match self.architecture.call(self, &call)? {
                Some(result) => Ok(result),
                None => self.unknown_call(&call),
            },
        }
    }

    pub(crate) fn integer_argument(&self, call: &ExternCall, position: usize) -> Result<Expr> {
        self.scalar(call.argument(position)?.0.clone())
    }

    fn emit(&mut self, value: &Value, ty: &Type) -> Result<()> {
        if self.stage != Stage::Body || !self.is_unconditional() {
            return unsupported(self.span, "an `emit` that depends on a condition");
        }
        match value {
            &Value::Header(ref header @ HeaderRef::Fixed(id)) => {
                self.require_whole_bytes(header).map(|()| self.emitted.push(id))
            }
            Value::Invalid => Ok(()),
            _ if ty.is_header() => {
                let copy = self.temporary(ty)?;
                self.assign(&copy, value, ty).and_then(|()| self.emit(&copy, ty))
            }
            _ => self.members(value, ty)?.iter().try_for_each(|(member, ty)| self.emit(member, ty)),
        }
    }

    /// A method can change only its arguments. A function is a primitive of the switch, with the whole packet at hand.
    fn unknown_call(&mut self, call: &ExternCall) -> Result<Value> {
        let result = if *call.result == Type::Void { Value::Nothing } else { self.temporary(call.result)? };
        let written =
            call.arguments.iter().filter(|(_, it)| it.direction.is_written()).map(|(value, it)| (value, &it.value.ty));
        let mut changes = call.object.filter(|object| object.methods.is_empty()).map(|_| Vec::new());
        for (value, ty) in written.chain([(&result, call.result)]).filter(|(value, _)| **value != Value::Nothing) {
            for (leaf, _) in self.leaves(value, ty)? {
                match (leaf, &mut changes) {
                    (Value::Field(FieldRef { header: HeaderRef::Fixed(header), index }), Some(changes))
                        if !ty.contains(&Type::has_validity) =>
                    {
                        changes.push(FieldId { header, index });
                    }
                    _ => changes = None,
                }
            }
        }
        let name = match call.object {
            Some(object) => format!("`{}` of extern `{}`", call.name, self.module.path(&object.named)),
            None => format!("extern `{}`", call.name),
        };
        self.run(Effect::Unknown { name, changes });
        Ok(result)
    }

    /// The parts of a value as the input of a hash. One that is not a field or a constant is copied to a new field.
    pub(crate) fn hash_inputs(&mut self, value: &Value, ty: &Type) -> Result<Vec<HashInput>> {
        let leaves = self.leaves(value, ty)?;
        let input = |(leaf, ty): (Value, &Type)| match &leaf {
            Value::Scalar(Expr::Const(value)) => Ok(HashInput::Const { value: value.clone(), width: self.width(ty)? }),
            _ => self.in_field(&leaf, ty).map(HashInput::Field),
        };
        leaves.into_iter().map(input).collect()
    }
}
