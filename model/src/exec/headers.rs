//! Reading and writing fields, and what can be done to whole headers and stacks.

use super::machine::{Extra, Note, choose};
use super::packet::in_bits;
use super::value::{saturate, unsigned};
use super::{Event, Executor, Fault, Machine, Noted, Path, Scope};
use crate::circuit::{Bit, Word};
use crate::program::{FieldId, FieldRef, HeaderId, HeaderRef, StackId};
use smallvec::{SmallVec, smallvec};

impl Executor<'_> {
    /// The headers that a reference can be, each with its condition. BMv2 stops on an index outside the stack.
    pub(super) fn resolve(
        &mut self,
        path: &mut Path,
        scope: Scope,
        header: &HeaderRef,
    ) -> SmallVec<[(Bit, HeaderId); 1]> {
        let index = match header {
            HeaderRef::Fixed(header) => return smallvec![(Bit::TRUE, *header)],
            HeaderRef::Element { index, .. } => self.integer(path, scope, index),
        };
        let size = Word::number(self.program.headers_behind(header).len() as u64, 33);
        self.boundary(path, scope, [&index, &size], ["the last element", "just past the last element"]);
        let index = index.sign_extended(index.len().max(33));
        let element = |(position, header)| (self.circuit.equal(&index, &Word::number(position, 32)), header);
        let options: SmallVec<_> = (0..)
            .zip(self.program.headers_behind(header))
            .map(element)
            .filter(|&(when, _)| when != Bit::FALSE)
            .collect();
        let inside = self.circuit.any(options.iter().map(|&(when, _)| when));
        self.abort(path, scope, !inside, Fault::StackBounds);
        options
    }

    /// Does something to whichever header a reference is.
    pub(super) fn on_header(
        &mut self,
        path: &mut Path,
        scope: Scope,
        header: &HeaderRef,
        mut act: impl FnMut(&mut Self, &mut Path, HeaderId),
    ) {
        for (when, header) in self.resolve(path, scope, header) {
            self.only_if(path, when, |executor, path| act(executor, path, header));
        }
    }

    pub(super) fn only_if(&mut self, path: &mut Path, condition: Bit, act: impl FnOnce(&mut Self, &mut Path)) {
        match condition.constant() {
            Some(false) => {}
            Some(true) => act(self, path),
            None => {
                let mut taken = Path { guard: self.circuit.and(path.guard, condition), machine: path.machine.clone() };
                act(self, &mut taken);
                let both = vec![(!condition, path.machine.clone()), (condition, taken.machine)];
                path.machine = Machine::merge(self.circuit, both).unwrap_or_default();
            }
        }
    }

    /// A field's value as an integer.
    pub(super) fn read(&mut self, path: &mut Path, scope: Scope, field: &FieldRef) -> Word {
        let mut options = Vec::new();
        for (when, header) in self.resolve(path, scope, &field.header) {
            let id = FieldId { header, index: field.index };
            let scope = Scope { meant: self.circuit.and(scope.meant, when), ..scope };
            self.hazard(path, scope, !path.machine.is_valid(header), Fault::InvalidHeaderRead);
            self.note_read(path, scope, id);
            let (declared, stored) = (self.program.field(id), path.machine.stored(id));
            let mut value = stored.resized(declared.width + 1);
            if declared.varbit {
                let unused = self
                    .circuit
                    .subtract(&Word::number(declared.width as u64, 32), &in_bits(path.machine.varbit_bytes(header)));
                let has_bytes = self.circuit.non_zero(path.machine.varbit_bytes(header));
                let shifted = self.circuit.shift_right(&value, &unused, Bit::FALSE);
                value = self.circuit.select_word(has_bytes, &shifted, &value);
            }
            options.push((when, value));
        }
        match options.as_slice() {
            [(_, only)] => only.clone(),
            _ => choose(self.circuit, options.iter().map(|(when, value)| (*when, value))),
        }
    }

    pub(super) fn note_read(&mut self, path: &Path, scope: Scope, field: FieldId) {
        let standard = &self.program.standard;
        let mut set_by_switch =
            [standard.egress_spec].into_iter().chain(standard.mcast_grp).chain(standard.queueing.iter().copied());
        if self.watch.hazards
            && self.program.header(field.header).is_metadata
            && !set_by_switch.any(|own| own.header == field.header)
        {
            let written = path.machine.extra(field.header, Extra::Written).bit(field.index);
            self.hazard(path, scope, !written, Fault::UninitializedRead);
        }
        self.note_access(path, scope, field, false);
    }

    fn note_access(&mut self, path: &Path, scope: Scope, field: FieldId, is_write: bool) {
        // A trace names the statement that drops.
        if self.watch.accesses || (is_write && field == self.program.standard.egress_spec && path.guard == Bit::TRUE) {
            let value = path.machine.field(self.program, field);
            self.record_if(path, scope.meant, Event::Access { place: scope.place, field, value, is_write });
        }
    }

    /// Assigns an integer, as the program does.
    pub(super) fn write(&mut self, path: &mut Path, scope: Scope, field: &FieldRef, value: &Word) {
        self.on_header(path, scope, &field.header, |executor, path, header| {
            let field = FieldId { header, index: field.index };
            executor.hazard(path, scope, !path.machine.is_valid(header), Fault::InvalidHeaderWrite);
            executor.assign(&mut path.machine, field, value);
            executor.mark_written(&mut path.machine, field);
            executor.note_access(path, scope, field, true);
        });
    }

    pub(super) fn mark_written(&mut self, machine: &mut Machine, field: FieldId) {
        if self.watch.hazards {
            let flags = machine.extra(field.header, Extra::Written).iter().enumerate();
            machine.set_extra(
                field.header,
                Extra::Written,
                flags.map(|(index, &flag)| if index == field.index { Bit::TRUE } else { flag }).collect(),
            );
        }
    }

    /// Assigns bits, as the switch does.
    pub(super) fn set_field(&mut self, machine: &mut Machine, field: impl Into<Option<FieldId>>, bits: &Word) {
        if let Some(field) = field.into() {
            self.assign(machine, field, &unsigned(bits));
        }
    }

    fn assign(&mut self, machine: &mut Machine, field: FieldId, value: &Word) {
        let declared = self.program.field(field);
        let value =
            if declared.saturating { &saturate(self.circuit, value, declared.width, declared.signed) } else { value };
        let mut stored = value.sign_extended(declared.width);
        if declared.signed {
            let beyond = self.circuit.any(value.iter().skip(declared.width).copied().chain([value.sign()]));
            stored = stored.iter().copied().chain([self.circuit.and(stored.sign(), beyond)]).collect();
        }
        machine.store(field, stored);
    }

    pub(super) fn mark_valid(&mut self, machine: &mut Machine, header: HeaderId) {
        for &sibling in self.program.header(header).union.iter().flat_map(|union| &self.program.unions[union.0].members)
        {
            machine.set_extra(sibling, Extra::Valid, Bit::FALSE.into());
        }
        machine.set_extra(header, Extra::Valid, Bit::TRUE.into());
    }

    /// `setValid` and `setInvalid`. Only these keep `packet_length` in step; pushes and copies do not.
    pub(super) fn set_validity(&mut self, path: &mut Path, header: HeaderId, valid: bool) {
        let before = path.machine.is_valid(header);
        self.only_if(path, before.is(!valid), |executor, path| {
            let size = path.machine.size_of(executor.program, executor.circuit, header);
            let length = path.machine.get(Note::Length);
            let length =
                if valid { executor.circuit.add(length, &size) } else { executor.circuit.subtract(length, &size) };
            path.machine.set(Note::Length, &length);
            if valid {
                executor
                    .program
                    .fields_of(header)
                    .for_each(|field| executor.set_field(&mut path.machine, field, &Word::default()));
                executor.mark_valid(&mut path.machine, header);
            }
        });
        path.machine.set_extra(header, Extra::Valid, Bit::from(valid).into());
    }

    pub(super) fn copy_header(&mut self, path: &mut Path, scope: Scope, to: HeaderId, from: HeaderId) {
        let valid = path.machine.is_valid(from);
        self.only_if(path, valid, |executor, path| {
            executor.mark_valid(&mut path.machine, to);
            for (target, source) in executor.program.fields_of(to).zip(executor.program.fields_of(from)) {
                executor.note_access(path, scope, source, false);
                path.machine.store(target, path.machine.stored(source).clone());
                executor.mark_written(&mut path.machine, target);
                executor.note_access(path, scope, target, true);
            }
            path.machine.set_extra(to, Extra::VarbitBytes, path.machine.varbit_bytes(from).clone());
            // p4c extracts into a header of its own for a sub-parser's parameter, and then copies that.
            if !executor.program.deparser.order.contains(&from) {
                let extracted = executor.circuit.or(path.machine.was_extracted(to), path.machine.was_extracted(from));
                path.machine.set_extra(to, Extra::Extracted, extracted.into());
            }
        });
        path.machine.set_extra(to, Extra::Valid, valid.into());
    }

    /// `push_front` and `pop_front`. BMv2 swaps elements, and then fails to invalidate those that are unions.
    pub(super) fn shift_stack(&mut self, path: &mut Path, scope: Scope, id: StackId, count: usize, is_push: bool) {
        let stack = &self.program.stacks[id.0];
        let size = stack.elements.len();
        if self.watch.hazards {
            let leaving = if is_push { size.saturating_sub(count)..size } else { 0..count.min(size) };
            let is_there =
                |element: &Vec<HeaderId>| self.circuit.any(element.iter().map(|&it| path.machine.is_valid(it)));
            let wrong: Vec<Bit> = stack.elements[leaving].iter().map(is_there).map(|there| there.is(is_push)).collect();
            let wrong = self.circuit.any(wrong.into_iter().chain([Bit::from(!is_push && count > size)]));
            self.remark(path, scope, wrong, Noted::StackOverflow);
        }
        let machine = &mut path.machine;
        let element = |position: usize| &stack.elements[if is_push { size - 1 - position } else { position }];
        for position in 0..size {
            if position + count < size {
                element(position).iter().zip(element(position + count)).for_each(|(&a, &b)| machine.swap(a, b));
            } else if !stack.of_unions {
                machine.set_extra(element(position)[0], Extra::Valid, Bit::FALSE.into());
            }
        }
        self.resize_stack(machine, id, |old| if is_push { size.min(old + count) } else { old.saturating_sub(count) });
        self.hazard(path, scope, Bit::from(count > size), Fault::StackBounds);
    }

    pub(super) fn resize_stack(&mut self, machine: &mut Machine, stack: StackId, resize: impl Fn(usize) -> usize) {
        let before = machine.get(Note::StackSize(stack));
        let mut after = vec![Bit::FALSE; before.len()];
        for (old, &flag) in before.iter().enumerate() {
            if let Some(new) = after.get_mut(resize(old)) {
                *new = self.circuit.or(*new, flag);
            }
        }
        machine.set(Note::StackSize(stack), &after.into_iter().collect());
    }
}
