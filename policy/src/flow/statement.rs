//! Follows secrets through expressions and single statements.

use super::taint::{Cell, Origin, Store, Taint};
use super::{Check, Flow};
use p4gate_model::program::{
    BinaryOp, CalculationId, Effect, Expr, FieldId, FieldRef, HashInput, HeaderId, HeaderRef, PlaceId, StackId,
};
use p4gate_p4info::ActionId;

/// Where a statement runs.
pub(super) struct Frame {
    pub(super) place: PlaceId,
    /// What decided that it runs.
    pub(super) pc: Taint,
    pub(super) action: Option<ActionId>,
    /// The parser state, and the position of the first of its steps that is still to come.
    pub(super) parser_step: Option<(usize, usize)>,
}

impl Frame {
    pub(super) fn at(place: PlaceId) -> Self {
        Self { place, pc: Taint::default(), action: None, parser_step: None }
    }

    /// The taint that a value has once this statement has stored it.
    fn stored(&self, value: Taint) -> Taint {
        value.union(&self.pc).at(self.place)
    }
}

impl Check<'_> {
    pub(super) fn value(&mut self, expr: &Expr, store: &Store, frame: &Frame) -> Taint {
        match expr {
            Expr::Const(_) => Taint::default(),
            Expr::Field(field) => {
                let (headers, choice) = self.headers(&field.header, store, frame);
                headers
                    .into_iter()
                    .fold(choice, |all, header| all.union(&store.read(FieldId { header, index: field.index })))
            }
            Expr::Valid(header) => {
                let (headers, choice) = self.headers(header, store, frame);
                headers.into_iter().fold(choice, |all, header| all.union(&store.get(Cell::Valid(header))))
            }
            Expr::Param(index) => {
                let labelled = frame.action.and_then(|action| Some((action, self.labels.param(action, *index)?)));
                labelled.map(|(action, label)| self.mark(label, Origin::Param(action, *index))).unwrap_or_default()
            }
            Expr::Lookahead { offset, width } => self.lookahead(*offset..offset + width, store, frame),
            Expr::StackSize(stack) => store.get(Cell::Size(*stack)),
            Expr::Unary(_, operand) => self.value(operand, store, frame),
            Expr::Binary(op, operands) if self.can_stop_the_switch(*op, &operands[1]) => {
                let taint = self.values(operands.iter(), store, frame);
                self.observe_publicly(&frame.stored(taint.clone()), "whether a bad operand stops the switch");
                taint
            }
            Expr::Binary(_, operands) => self.values(operands.iter(), store, frame),
            Expr::Choose(operands) => self.values(operands.iter(), store, frame),
        }
    }

    /// BMv2 aborts on a division by zero, and on a negative shift.
    fn can_stop_the_switch(&self, op: BinaryOp, right: &Expr) -> bool {
        match (op, right) {
            (BinaryOp::Divide | BinaryOp::Remainder, _) => true,
            (_, Expr::Const(_) | Expr::Param(_)) => false,
            (_, Expr::Binary(BinaryOp::BitAnd, masked)) if matches!(masked[1], Expr::Const(_)) => false,
            (BinaryOp::ShiftLeft | BinaryOp::ShiftRight, Expr::Field(field)) => {
                self.program.field(self.program.field_behind(field)).signed
            }
            _ => matches!(op, BinaryOp::ShiftLeft | BinaryOp::ShiftRight),
        }
    }

    pub(super) fn values<'e>(
        &mut self,
        all: impl IntoIterator<Item = &'e Expr>,
        store: &Store,
        frame: &Frame,
    ) -> Taint {
        all.into_iter().fold(Taint::default(), |taint, expr| taint.union(&self.value(expr, store, frame)))
    }

    pub(super) fn calculation(&self, id: CalculationId, store: &Store) -> Taint {
        let calculation = &self.program.calculations[id.0];
        let payload = if calculation.with_payload { store.get(Cell::Payload) } else { Taint::default() };
        calculation.inputs.iter().fold(payload, |taint, input| match input {
            HashInput::Field(field) => taint.union(&store.read(*field)),
            HashInput::Const { .. } => taint,
        })
    }

    /// The headers that a reference may stand for, and what picks among them.
    fn headers(&mut self, header: &HeaderRef, store: &Store, frame: &Frame) -> (Vec<HeaderId>, Taint) {
        let HeaderRef::Element { index, .. } = header else {
            return (self.program.headers_behind(header), Taint::default());
        };
        let choice = self.value(index, store, frame);
        self.observe_publicly(&frame.stored(choice.clone()), "whether a stack index is in range");
        (self.program.headers_behind(header), choice)
    }

    fn assign(&mut self, into: &FieldRef, value: Taint, store: &mut Store, frame: &Frame) {
        let (headers, choice) = self.headers(&into.header, store, frame);
        let taint = frame.stored(value.union(&choice));
        match into.header {
            HeaderRef::Fixed(header) => store.set(Cell::Field(FieldId { header, index: into.index }), taint),
            HeaderRef::Element { .. } => {
                headers
                    .into_iter()
                    .for_each(|header| store.add(Cell::Field(FieldId { header, index: into.index }), &taint));
            }
        }
    }

    /// For an operation that leaves its target as it was when its index is out of range.
    fn assign_or_keep(&mut self, into: &FieldRef, value: Taint, store: &mut Store, frame: &Frame) {
        let old = self.value(&Expr::Field(into.clone()), store, frame);
        self.assign(into, value.union(&old), store, frame);
    }

    /// Marks all that changes when a header may become valid or invalid. Its fields can keep their stale values.
    pub(super) fn change_validity(&self, header: HeaderId, taint: &Taint, store: &mut Store) {
        let program = self.program;
        let union = program.header(header).union.map(|union| &program.unions[union.0].members);
        for &member in union.into_iter().flatten().chain([&header]) {
            store.add(Cell::Valid(member), taint);
        }
        store.add(Cell::Length, taint);
    }

    /// Reads from `before`, so that the copies of one statement do not feed each other.
    fn copy_header(
        &self,
        to: HeaderId,
        from: HeaderId,
        choice: &Taint,
        before: &Store,
        store: &mut Store,
        frame: &Frame,
    ) {
        self.change_validity(to, &frame.stored(before.get(Cell::Valid(from)).union(choice)), store);
        for (target, source) in self.program.fields_of(to).zip(self.program.fields_of(from)) {
            store.add(Cell::Field(target), &frame.stored(before.read(source).union(choice)));
        }
    }

    /// Any element of `to` may end up as any element of `from`.
    fn copy_stack(&self, to: StackId, from: StackId, store: &mut Store, frame: &Frame) {
        let (before, size) = (store.clone(), store.get(Cell::Size(from)));
        for target in &self.program.stacks[to.0].elements {
            for source in &self.program.stacks[from.0].elements {
                target
                    .iter()
                    .zip(source)
                    .for_each(|(&to, &from)| self.copy_header(to, from, &size, &before, store, frame));
            }
        }
        store.add(Cell::Size(to), &frame.stored(size));
    }

    fn set_validity(&mut self, header: &HeaderRef, zeroes: bool, store: &mut Store, frame: &Frame) {
        let (headers, choice) = self.headers(header, store, frame);
        for header in headers {
            // What these do to the fields and the packet's length depends on whether the header was valid.
            let outcome = frame.stored(store.get(Cell::Valid(header)).union(&choice));
            store.add(Cell::Length, &outcome);
            if zeroes {
                self.program.fields_of(header).for_each(|field| store.add(Cell::Field(field), &outcome));
            }
            self.change_validity(header, &frame.stored(choice.clone()), store);
        }
    }

    /// Returns what decides whether the statement jumps.
    pub(super) fn statement(&mut self, effect: &Effect, store: &mut Store, frame: &Frame) -> Taint {
        let (program, none) = (self.program, Taint::default());
        match effect {
            Effect::JumpUnless { condition, .. } => return self.value(condition, store, frame).deciding(frame.place),
            Effect::Assign(into, value) => {
                let value = self.value(value, store, frame);
                self.assign(into, value, store, frame);
            }
            Effect::CopyVarbit(to, from) => {
                self.observe_publicly(&frame.stored(store.get(Cell::Valid(from.header))), "the length of a varbit");
                self.assign_or_keep(&(*to).into(), store.read(*from), store, frame);
            }
            Effect::CopyHeader(to, from) => {
                let ((targets, target), (sources, source)) =
                    (self.headers(to, store, frame), self.headers(from, store, frame));
                let (before, choice) = (store.clone(), target.union(&source));
                for &to in &targets {
                    sources.iter().for_each(|&from| self.copy_header(to, from, &choice, &before, store, frame));
                }
            }
            Effect::CopyUnion(to, from) => {
                let (before, pairs) =
                    (store.clone(), program.unions[to.0].members.iter().zip(&program.unions[from.0].members));
                pairs.for_each(|(&to, &from)| self.copy_header(to, from, &none, &before, store, frame));
            }
            Effect::CopyStack(to, from) => self.copy_stack(*to, *from, store, frame),
            Effect::Push(stack, _) | Effect::Pop(stack, _) => self.copy_stack(*stack, *stack, store, frame),
            Effect::SetValid(header) => self.set_validity(header, true, store, frame),
            Effect::SetInvalid(header) => self.set_validity(header, false, store, frame),
            Effect::Drop => {
                for field in [Some(program.standard.egress_spec), program.standard.mcast_grp].into_iter().flatten() {
                    store.set(Cell::Field(field), frame.stored(Taint::default()));
                }
            }
            Effect::Exit => store.add(Cell::Exit, &frame.pc),
            Effect::Clone { session, .. } => self.reveal([session], "the packet's clones", store, frame),
            Effect::Resubmit(_) | Effect::Recirculate(_) => {
                self.reveal([], "whether the packet goes round again", store, frame)
            }
            Effect::Truncate(length) => self.reveal([length], "the packet's length", store, frame),
            Effect::Assert(condition) | Effect::Assume(condition) => {
                self.reveal([condition], "whether a failed check stops the switch", store, frame)
            }
            Effect::Hash { into, base, calculation, modulus } => {
                let value = self.values([base, modulus], store, frame).union(&self.calculation(*calculation, store));
                self.assign(into, value, store, frame);
            }
            Effect::Random { into, low, high } => {
                let value = self.values([low, high], store, frame);
                self.assign_or_keep(into, value, store, frame);
            }
            Effect::Meter { into, index, .. } => {
                let value = self.value(index, store, frame);
                self.assign_or_keep(into, value, store, frame);
            }
            Effect::ReadRegister { into, register, index } => {
                let content = self.mark(self.labels.register(*register), Origin::Register(*register));
                let value = self.value(index, store, frame).union(&content);
                self.assign_or_keep(into, value, store, frame);
            }
            Effect::WriteRegister { register, index, value } => {
                let written = frame.stored(self.values([index, value], store, frame));
                let name = format!("the register {}", program.registers[register.0].name);
                self.observe(&written, self.labels.register(*register), &name);
            }
            // These reach no packet, though an index in their arguments can be out of range.
            Effect::Digest { fields: arguments, .. } | Effect::Observe(arguments) => {
                drop(self.values(arguments, store, frame))
            }
            Effect::Count { index, .. } => drop(self.values(std::slice::from_ref(index), store, frame)),
            Effect::Unknown { name, .. } => {
                let description = format!("{name} is not modelled, so anything may flow through it");
                self.flows.insert((frame.place, String::new()), Flow { place: frame.place, via: None, description });
            }
        }
        none
    }

    /// For a statement whose arguments, and the fact that it ran, anyone can see.
    fn reveal<const N: usize>(&mut self, arguments: [&Expr; N], what: &str, store: &Store, frame: &Frame) {
        let taint = frame.stored(self.values(arguments, store, frame));
        self.observe_publicly(&taint, what);
    }
}
