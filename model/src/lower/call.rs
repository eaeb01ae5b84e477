//! Calls of actions, functions, parsers and controls, which are all inlined; `return` and `exit`.
//!
//! P4 passes arguments by copying in and out. Where nothing could tell the difference, a parameter simply stands for
//! its argument, so that a rule sees the caller's fields change inside the call.

use super::code::{Code, Label, Step};
use super::copies::Copies;
use super::statement::{has_index, overlap};
use super::{Lowering, Stage, Value, assemble, number};
use crate::program::*;
use p4gate_frontend::tree::{self, Argument, CallableId, Callee, Direction, InstanceId, Type, VariableId};
use p4gate_frontend::{Result, Span, unsupported};
use p4gate_p4info::ActionId;

#[derive(Clone)]
pub(super) struct Frame {
    pub(super) is_block: bool,
    /// Whether it is one of several applications of a control.
    is_repeated: bool,
    /// Each argument, with the parameter's storage and type.
    copies_out: Vec<(Value, Value, Type)>,
    /// The action, if it is called and not run by a table.
    called: Option<ActionId>,
    span: Span,
    pub(super) end: Label,
    result: Value,
    /// Set by a `return` from inside a loop of a control, which is an action of its own.
    returned: Option<FieldId>,
    /// What holds at each `return` so far.
    copies: Option<Copies>,
}

/// An argument that has been evaluated.
pub(super) struct Passed {
    /// What is copied in.
    pub(super) value: Value,
    /// Where it is copied out to.
    pub(super) target: Value,
}

impl Lowering<'_> {
    fn frame(&mut self, is_block: bool) -> Frame {
        let (end, span, copies_out) = (self.code.label(), self.span, Vec::new());
        Frame {
            is_block,
            is_repeated: false,
            copies_out,
            called: None,
            span,
            end,
            result: Value::Nothing,
            returned: None,
            copies: None,
        }
    }

    pub(super) fn root(&mut self, stage: Stage, block: InstanceId, params: &[Value]) -> Result<Code> {
        (self.stage, self.span, self.copies) = (stage, self.module[block].named.span, Copies::default());
        self.code = Code { is_action: stage == Stage::Body, ..Code::default() };
        let declared = self.module[block].block.iter().flat_map(|block| &block.params);
        self.bindings.extend(declared.copied().zip(params.iter().cloned()));
        let frame = self.frame(true);
        self.inline(frame, &self.module[block].named, |lowering| lowering.block(block))?;
        Ok(std::mem::take(&mut self.code))
    }

    fn block(&mut self, id: InstanceId) -> Result<()> {
        let Some(block) = &self.module[id].block else { return Ok(()) };
        self.statements(&block.body)?;
        self.states(block)
    }

    fn inline(&mut self, frame: Frame, named: &tree::Named, lower: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let outer =
            (std::mem::replace(&mut self.owner, self.module.path(named).into()), std::mem::take(&mut self.depth));
        let mut blocks = self.code.order.iter().rev().map(|label| &self.code.blocks[label.0]);
        let caller = (self.stage == Stage::Parser).then(|| blocks.find_map(|block| block.state.or(block.resumes)));
        self.frames.push(frame.clone());
        lower(self)?;
        if let Some(at_returns) = self.frames.pop().and_then(|frame| frame.copies) {
            self.copies.merge(&at_returns);
        }
        self.code.fall_into(frame.end);
        self.code.current().resumes = caller.flatten();
        self.finish_call(&frame)?;
        (self.owner, self.depth) = outer;
        Ok(())
    }

    fn finish_call(&mut self, frame: &Frame) -> Result<()> {
        self.at(frame.span, |lowering| {
            frame.copies_out.iter().try_for_each(|(argument, param, ty)| lowering.assign(argument, param, ty))?;
            if let Some(action) = frame.called {
                let place = lowering.new_place();
                lowering.program.source.call_ends.insert(place, action);
                lowering.run_at(place, Effect::Observe(Vec::new()));
            }
            Ok(())
        })
    }

    /// Lowers statements that run as one action.
    pub(super) fn as_action(&mut self, lower: impl FnOnce(&mut Self) -> Result<()>) -> Result<Vec<Statement>> {
        let inner = Code { is_action: true, outer_frames: self.frames.len(), ..Code::default() };
        let outer = std::mem::replace(&mut self.code, inner);
        lower(self)?;
        Ok(assemble::body(std::mem::replace(&mut self.code, outer)))
    }

    pub(super) fn call(&mut self, call: &tree::Call, whole: &tree::Expr) -> Result<Value> {
        let effect = match &call.callee {
            &Callee::Callable(id) if self.module[id].is_action => {
                return self.action_call(id, &call.arguments).map(|()| Value::Nothing);
            }
            &Callee::Callable(id) => return self.callable(id, &call.arguments, &[], None),
            &Callee::Block(id) => return self.block_call(id, &call.arguments).map(|()| Value::Nothing),
            Callee::Extern { object, name } => return self.extern_call(call, (object.as_ref(), name), whole),
            Callee::SetValid(on) | Callee::SetInvalid(on) | Callee::Push(on, _) | Callee::Pop(on, _) => {
                match (&call.callee, self.value(on)?) {
                    (Callee::SetValid(_), Value::Header(header)) => Effect::SetValid(header),
                    (Callee::SetInvalid(_), Value::Header(header)) => Effect::SetInvalid(header),
                    (Callee::Push(_, count), Value::Stack(stack)) => Effect::Push(stack, *count),
                    (Callee::Pop(_, count), Value::Stack(stack)) => Effect::Pop(stack, *count),
                    _ => return unsupported(whole.span, format!("this method of a `{}`", on.ty)),
                }
            }
        };
        self.run(effect);
        Ok(Value::Nothing)
    }

    fn action_call(&mut self, id: CallableId, arguments: &[Argument]) -> Result<()> {
        let named = &self.module[id].named;
        let action = self.action_id(&self.module.path(named));
        if action.0 >= self.program.schema.actions.len() {
            self.program
                .source
                .called_actions
                .entry(action)
                .or_insert_with(|| named.annotations.0.iter().map(ToString::to_string).collect());
        }
        if self.code.is_action {
            return self.callable(id, arguments, &[], Some(action)).map(drop);
        }
        // An argument may apply a table, which an action cannot hold.
        let early = arguments.iter().any(|argument| argument.value.has_effects);
        let values = early.then(|| self.argument_values(arguments, true)).transpose()?;
        let body = self.as_action(|lowering| {
            // A packet's path names plain code by its first statement.
            lowering.run(Effect::Observe(Vec::new()));
            let values = values.map_or_else(|| lowering.argument_values(arguments, false), Ok)?;
            lowering.callable_with(id, (arguments, values), &[], Some(action)).map(drop)
        })?;
        self.code.current().steps.push(Step::Action(body));
        Ok(())
    }

    /// `data` are the values of the parameters that a table's entry gives.
    pub(super) fn callable(
        &mut self,
        id: CallableId,
        arguments: &[Argument],
        data: &[Value],
        called: Option<ActionId>,
    ) -> Result<Value> {
        let values = self.argument_values(arguments, false)?;
        self.callable_with(id, (arguments, values), data, called)
    }

    fn callable_with(
        &mut self,
        id: CallableId,
        (arguments, values): (&[Argument], Vec<Passed>),
        data: &[Value],
        called: Option<ActionId>,
    ) -> Result<Value> {
        let callable = &self.module[id];
        let result = if callable.result == Type::Void { Value::Nothing } else { self.temporary(&callable.result)? };
        let frame = Frame { called, result: result.clone(), ..self.frame(false) };
        // As in p4c, a header is always copied: what is written to it while it is invalid gets lost.
        let can_stand_for = |argument: &Argument| {
            let is_captured =
                argument.value.location().is_some_and(|(variable, _)| callable.captures.contains(&variable));
            // p4c does not read an element that nothing uses, so its index may be out of range.
            let is_read_early = has_index(&argument.value) && callable.uses_param[argument.position];
            !is_captured
                && !is_read_early
                && argument.direction != Direction::Out
                && !argument.value.ty.contains(&Type::has_validity)
        };
        self.bindings.extend(callable.params.iter().rev().copied().zip(data.iter().rev().cloned()));
        let frame = self.bind(frame, (&callable.named, &callable.params), (arguments, values), can_stand_for)?;
        self.inline(frame, &callable.named, |lowering| lowering.statement(&callable.body)).map(|()| result)
    }

    fn block_call(&mut self, id: InstanceId, arguments: &[Argument]) -> Result<()> {
        let (instance, values) = (&self.module[id], self.argument_values(arguments, false)?);
        let calls = self.usage.applications.get(&id).map_or(&[][..], Vec::as_slice);
        let is_repeated = calls.len() > 1 && self.stage == Stage::Control;
        let is_always_same = |argument: &Argument| {
            let is_same =
                |other: &tree::Expr| other.span == argument.value.span || is_same_place(other, &argument.value);
            calls.iter().all(|call| tree::argument(&call.arguments, argument.position).is_some_and(is_same))
        };
        self.effort.spend(calls.len(), self.span)?;
        // A table is lowered once, so all applications of its control have to find an argument in one place. For a
        // parser p4c copies all arguments unless all are the same, and BMv2 copies none out after an error.
        let is_copying_parser = self.stage == Stage::Parser && !arguments.iter().all(is_always_same);
        let can_stand_for =
            |argument: &Argument| !is_copying_parser && !has_index(&argument.value) && is_always_same(argument);
        let (frame, params) =
            (Frame { is_repeated, ..self.frame(true) }, instance.block.as_ref().map_or(&[][..], |it| &it.params));
        let frame = self.bind(frame, (&instance.named, params), (arguments, values), can_stand_for)?;
        self.inline(frame, &instance.named, |lowering| lowering.block(id))
    }

    /// Evaluates arguments in order. With `freezes_all`, they stay as they are whatever comes next.
    pub(super) fn argument_values(&mut self, arguments: &[Argument], freezes_all: bool) -> Result<Vec<Passed>> {
        let last_call = if freezes_all {
            arguments.len()
        } else {
            arguments.iter().rposition(|it| it.value.has_effects).unwrap_or(0)
        };
        let passed = |(position, Argument { direction, value: expr, .. }): (usize, &Argument)| {
            let target = self.value(expr)?;
            // Every call passes all headers on, so going through them would make the work quadratic.
            let is_pinned = matches!(target, Value::Members(_)) && !has_index(expr);
            let target = if direction.is_written() && !is_pinned { self.pinned(target)? } else { target };

            let is_early = position < last_call && *direction != Direction::Out;
            Ok(Passed { value: if is_early { self.frozen(target.clone(), &expr.ty)? } else { target.clone() }, target })
        };
        arguments.iter().enumerate().map(passed).collect()
    }

    fn bind(
        &mut self,
        mut frame: Frame,
        (named, params): (&tree::Named, &[VariableId]),
        (arguments, values): (&[Argument], Vec<Passed>),
        can_stand_for: impl Fn(&Argument) -> bool,
    ) -> Result<Frame> {
        let caller = std::mem::replace(&mut self.owner, self.module.path(named).into());
        self.effort.spend(arguments.len() * arguments.len() / 16, self.span)?;
        let mut bound = Vec::new();
        for (argument, Passed { value: given, target }) in arguments.iter().zip(values) {
            let (param, ty) = (params[argument.position], &argument.value.ty);
            let is_given = matches!(ty, Type::Object(_) | Type::String | Type::Integer | Type::MatchKind);
            let is_plain = matches!(&given, Value::Scalar(Expr::Const(_) | Expr::Param(_))) && !frame.is_repeated;
            let is_shared = given.is_same(&target) && is_separate(argument, arguments) && can_stand_for(argument);
            let storage = match self.bindings.get(&param) {
                _ if is_given || is_plain || is_shared => given.clone(),
                Some(earlier) if frame.is_repeated => earlier.clone(),
                _ => self.local_storage(&self.module[param].name, ty)?,
            };
            if argument.direction != Direction::Out && !(is_given || is_plain || is_shared) {
                self.assign(&storage, &given, ty)?;
            }
            if argument.direction.is_written() && !is_shared {
                frame.copies_out.push((target, storage.clone(), ty.clone()));
            }
            bound.push((param, storage));
        }
        for (argument, (_, storage)) in arguments.iter().zip(&bound).filter(|(it, _)| it.direction == Direction::Out) {
            self.invalidate(storage, &argument.value.ty)?;
        }
        self.bindings.extend(bound);
        self.owner = caller;
        Ok(frame)
    }

    pub(super) fn leave(&mut self, value: Option<&tree::Expr>) -> Result<()> {
        let (returned, innermost) = (value.map(|value| self.value(value)).transpose()?, self.frames.len() - 1);
        if let Some((returned, value)) = returned.zip(value) {
            self.assign(&self.frames[innermost].result.clone(), &returned, &value.ty)?;
        }
        self.frames[innermost].copies.get_or_insert_with(|| self.copies.clone()).merge(&self.copies);
        match self.frames[innermost].returned.filter(|_| innermost < self.code.outer_frames) {
            Some(flag) => {
                self.run(Effect::Assign(flag.into(), number(1)));
                self.code.jump(Label::END);
            }
            None => self.code.jump(self.frames[innermost].end),
        }
        Ok(())
    }

    /// Every call that is under way still copies its arguments out.
    pub(super) fn exit(&mut self) -> Result<()> {
        let outside = &self.frames[..self.code.outer_frames];
        let repeated = outside
            .iter()
            .position(|frame| frame.is_repeated)
            .filter(|_| self.frames.iter().any(|it| !it.is_block && it.called.is_none()));
        if repeated.is_some() && outside.iter().any(|frame| !frame.copies_out.is_empty()) {
            return unsupported(self.span, "`exit` in a table of a control that is applied with different arguments");
        }
        self.frames.clone().iter().rev().try_for_each(|frame| self.finish_call(frame))?;
        if self.code.is_action && self.stage == Stage::Control {
            self.run(Effect::Exit);
        }
        self.code.jump(Label::END);
        Ok(())
    }

    /// A control's graph has no cycles, so a loop in it becomes an action.
    pub(super) fn loop_in_control(&mut self, lower: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let (flag, innermost) = (self.temporary_field(&Type::Bool)?, self.frames.len() - 1);
        self.frames[innermost].returned = Some(flag);
        let body = self.as_action(|lowering| {
            lowering.run(Effect::Assign(flag.into(), number(0)));
            lower(lowering)
        })?;
        let sets_flag = |it: &&Statement| matches!(&it.effect, Effect::Assign(field, _) if *field == flag.into());
        let can_return = body.iter().filter(sets_flag).count() > 1;
        self.code.current().steps.push(Step::Action(body));
        if can_return {
            let (onward, place) = (self.code.label(), self.new_place());
            self.program.places[place.0].text = "the loop has returned".into();
            self.code.end(
                super::code::Exit::Branch(Expr::Field(flag.into()), place, [self.frames[innermost].end, onward]),
                onward,
            );
        }
        Ok(())
    }
}

fn is_same_place(a: &tree::Expr, b: &tree::Expr) -> bool {
    let is_whole = |it: &tree::Expr| !has_index(it) && !matches!(it.kind, tree::ExprKind::Slice(_));
    a.location() == b.location() && is_whole(a) && is_whole(b)
}

/// Whether an argument is storage that no other argument writes to.
fn is_separate(argument: &Argument, all: &[Argument]) -> bool {
    let Some(own) = argument.value.location() else { return false };
    let clashes =
        |other: &Argument| other.direction.is_written() && other.value.location().is_some_and(|it| overlap(&own, &it));
    !all.iter().any(|other| other.position != argument.position && clashes(other))
}
