//! Statements, and the externs behind them.

use super::machine::{Extra, Note};
use super::packet::LENGTH_WIDTH;
use super::value::unsigned;
use super::{Event, Executor, Fault, Gap, Noted, Path, Point, RegisterAccess, Scope};
use crate::circuit::{Bit, Word};
use crate::program::*;
use std::collections::BTreeMap;

/// How often a `for` loop is followed while only some packets go round it, and while all do.
const MAX_UNCERTAIN_ROUNDS: usize = 256;
const MAX_ROUNDS: usize = 1 << 16;

impl Executor<'_> {
    pub(super) fn run_body(&mut self, entry: Path, body: &[Statement], args: &[Word]) -> Path {
        self.unlock_registers();
        // By round and position. A jump backwards starts the next round.
        let mut waiting = BTreeMap::from([((0, 0), vec![entry.clone()])]);
        let (mut finished, mut uncertain_rounds) = (Vec::new(), 0);
        while let Some(((round, position), paths)) = waiting.pop_first() {
            let Some(statement) = body.get(position) else {
                finished.extend(paths);
                continue;
            };
            let everyone = (waiting.is_empty() && finished.is_empty()).then_some(entry.guard);
            let Some(mut path) = self.join(paths, everyone) else { continue };
            let scope = Scope { args, ..Scope::at(statement.place) };
            let Effect::JumpUnless { condition, to } = &statement.effect else {
                self.execute(&mut path, scope, &statement.effect);
                waiting.entry((round, position + 1)).or_default().push(path);
                continue;
            };
            let (stays, goes_back) = (self.truth(&mut path, scope, condition), *to <= position);
            if !matches!(condition, Expr::Const(_)) {
                [true, false].into_iter().for_each(|way| self.corner(&path, scope, stays.is(way), Noted::Jump(way)));
            }
            let (mut staying, mut jumping) = (Vec::new(), Vec::new());
            self.send(&path, stays, &mut staying);
            self.send(&path, !stays, &mut jumping);
            uncertain_rounds += usize::from(goes_back && jumping.iter().any(|path| path.guard != entry.guard));
            if goes_back && (uncertain_rounds > MAX_UNCERTAIN_ROUNDS || round > MAX_ROUNDS) {
                self.record_if(&path, !stays, Event::Gap(Gap::TooManyRounds(statement.place)));
                finished.append(&mut jumping);
            }
            for (at, paths) in [((round, position + 1), staying), ((round + usize::from(goes_back), *to), jumping)] {
                if !paths.is_empty() {
                    waiting.entry(at).or_default().extend(paths);
                }
            }
        }

        self.join(finished, Some(entry.guard)).unwrap_or(entry)
    }

    pub(super) fn execute(&mut self, path: &mut Path, scope: Scope, effect: &Effect) {
        let program = self.program;
        match effect {
            Effect::Assign(into, value) => self.assignment(path, scope, into, value),
            Effect::CopyVarbit(to, from) => self.copy_varbit(path, scope, *to, *from),
            Effect::CopyHeader(to, from) => self.on_header(path, scope, from, |executor, path, from| {
                executor.on_header(path, scope, to, |executor, path, to| executor.copy_header(path, scope, to, from));
            }),
            Effect::CopyUnion(to, from) => {
                for (&to, &from) in program.unions[to.0].members.iter().zip(&program.unions[from.0].members) {
                    self.copy_header(path, scope, to, from);
                }
            }
            Effect::CopyStack(to, from) => {
                path.machine.set(Note::StackSize(*to), &path.machine.get(Note::StackSize(*from)).clone());
                let headers = |stack: &StackId| program.stacks[stack.0].elements.iter().flatten().copied();
                headers(to).zip(headers(from)).for_each(|(to, from)| self.copy_header(path, scope, to, from));
            }
            Effect::SetValid(header) | Effect::SetInvalid(header) => {
                let valid = matches!(effect, Effect::SetValid(_));
                self.on_header(path, scope, header, |executor, path, header| {
                    executor.set_validity(path, header, valid)
                });
            }
            Effect::Push(stack, count) => self.shift_stack(path, scope, *stack, *count, true),
            Effect::Pop(stack, count) => self.shift_stack(path, scope, *stack, *count, false),
            Effect::Drop => {
                self.write(
                    path,
                    scope,
                    &program.standard.egress_spec.into(),
                    &Word::number(DROP_PORT.into(), PORT_WIDTH + 1),
                );
                self.set_field(&mut path.machine, program.standard.mcast_grp, &Word::default());
            }
            Effect::Exit => path.machine.raise(self.circuit, Note::Exited, Bit::TRUE),
            // A jump means something only in an action's body, where `run_body` takes it.
            Effect::JumpUnless { .. } => {}
            Effect::Clone { session, keep } => {
                let session = self.machine_word(path, scope, session, program.session_bit());
                path.machine.set(Note::CloneSession, &session);
                self.request(path, Note::CloneRequest, *keep);
            }
            Effect::Resubmit(keep) => self.request(path, Note::ResubmitRequest, *keep),
            Effect::Recirculate(keep) => self.request(path, Note::RecirculateRequest, *keep),
            Effect::Truncate(length) => {
                let length = self.machine_word(path, scope, length, 64);
                let shortest = self.circuit.minimum(&length, path.machine.get(Note::TruncateTo));
                path.machine.set(Note::TruncateTo, &shortest.resized(LENGTH_WIDTH));
            }
            Effect::Hash { into, base, calculation, modulus } => {
                self.hash_into(path, scope, into, [base, modulus], *calculation)
            }
            Effect::Random { into, low, high } => self.random(path, scope, into, [low, high]),
            Effect::Meter { into, size, index } => {
                let (_, inside) = self.index(path, scope, index, *size);
                let site = self.statement_site(scope.place);
                let colour = self.world.unknown(self.circuit, site, 2);
                self.only_if(path, inside, |executor, path| executor.write_colour(path, scope, into, &colour));
            }
            Effect::ReadRegister { into, register, index } => {
                self.on_register(path, scope, *register, index, |executor, path, index| {
                    let value = executor.register(path, scope, *register, index);
                    executor.write(path, scope, into, &unsigned(&value));
                })
            }
            Effect::WriteRegister { register, index, value } => {
                let (register, value) = (*register, self.bits(path, scope, value, program.registers[register.0].width));
                self.on_register(path, scope, register, index, |executor, path, index| {
                    executor.world.store(register, &index, &value);
                    executor.record_if(
                        path,
                        Bit::TRUE,
                        Event::RegisterWrite { register, index: index.clone(), value: value.clone() },
                    );
                    executor.registers.push(RegisterAccess { register, guard: path.guard, index, value });
                });
            }
            Effect::Digest { name, fields } => {
                let values = fields.iter().map(|field| self.integer(path, scope, field)).collect();
                self.record_if(path, Bit::TRUE, Event::Digest { name: name.clone(), values });
            }
            Effect::Assert(condition) => {
                let holds = self.truth(path, scope, condition);
                self.abort(path, scope, !holds, Fault::AssertFailed);
            }
            Effect::Assume(condition) => {
                let holds = self.truth(path, scope, condition);
                let fails = self.circuit.all([path.guard, !path.machine.get(Note::Aborted).bit(0), !holds]);
                self.run.assumed = self.circuit.and(self.run.assumed, !fails);
                self.abort(path, scope, !holds, Fault::AssumeFailed);
            }
            Effect::Count { counter, index } => {
                let index = self.machine_word(path, scope, index, 32);
                self.record(path.guard, Event::Count { counter: counter.clone(), index });
            }
            Effect::Observe(_) if let Some(&action) = program.source.call_ends.get(&scope.place) => {
                self.record(path.guard, Event::Snapshot(Point::Action(action), path.machine.clone()));
            }
            Effect::Observe(values) => {
                values.iter().for_each(|value| drop(self.integer(path, scope, value)));
                self.abort(path, scope, program.facts.stopping_logs.contains(&scope.place).into(), Fault::AssertFailed);
            }
            Effect::Unknown { name, changes } => self.unmodelled(path, scope, name, changes.as_deref()),
        }
    }

    pub(super) fn assignment(&mut self, path: &mut Path, scope: Scope, into: &FieldRef, value: &Expr) {
        let example = self.program.field_behind(into);
        if keeps_other_bits(into, value) {
            self.mark_written(&mut path.machine, example);
        }
        let declared = self.program.field(example);
        let value = if declared.signed || declared.saturating {
            self.integer(path, scope, value)
        } else {
            self.bits(path, scope, value, declared.width)
        };
        self.write(path, scope, into, &value);
    }

    fn copy_varbit(&mut self, path: &mut Path, scope: Scope, to: FieldId, from: FieldId) {
        self.read(path, scope, &from.into());
        self.hazard(path, scope, !path.machine.is_valid(to.header), Fault::InvalidHeaderWrite);
        let (bits, bytes) = (path.machine.stored(from).clone(), path.machine.varbit_bytes(from.header).clone());
        // BMv2 writes the last bit of a stale value outside the empty varbit, which may or may not be its end.
        let is_empty = !self.circuit.non_zero(&bytes);
        let stops = self.circuit.all([is_empty, bits.bit(0), bits.bit(1)]);
        self.abort(path, scope, stops, Fault::AssertFailed);
        let bits = self.circuit.select_word(is_empty, &Word::default(), &bits);
        path.machine.store(to, Word::from_wire(&Word::from_wire(&bits).resized(self.program.field(to).width)));
        path.machine.set_extra(to.header, Extra::VarbitBytes, bytes);
    }

    fn request(&mut self, path: &mut Path, request: Note, keep: Option<FieldListId>) {
        let lists = self.program.field_lists.len();
        path.machine
            .set(request, &(0..=lists).map(|list| Bit::from(list == keep.map_or(lists, |keep| keep.0))).collect());
    }

    fn random(&mut self, path: &mut Path, scope: Scope, into: &FieldRef, bounds: [&Expr; 2]) {
        let [low, high] = bounds.map(|bound| self.machine_word(path, scope, bound, 64));
        let site = self.statement_site(scope.place);
        let drawn = self.world.unknown(self.circuit, site, unsigned(&high).len() - 1);
        let [below, above, empty] =
            [(&drawn, &low), (&high, &drawn), (&high, &low)].map(|(a, b)| self.circuit.less(a, b));
        let outside = self.circuit.or(below, above);
        let value = self.circuit.select_word(outside, &low, &drawn);
        self.only_if(path, !empty, |executor, path| executor.write(path, scope, into, &unsigned(&value)));
    }

    /// Turns two unknown bits into green, yellow or red.
    pub(super) fn write_colour(&mut self, path: &mut Path, scope: Scope, into: &FieldRef, unknown: &Word) {
        let colour = [self.circuit.and(unknown.bit(0), !unknown.bit(1)), unknown.bit(1), Bit::FALSE];
        self.write(path, scope, into, &colour.into_iter().collect());
    }

    /// An index into an array, and whether it lies inside. BMv2 skips an access that does not.
    fn index(&mut self, path: &mut Path, scope: Scope, index: &Expr, size: u64) -> (Word, Bit) {
        let index = self.machine_word(path, scope, index, 32);
        self.boundary(
            path,
            scope,
            [&unsigned(&index), &Word::number(size, 65)],
            ["the last index", "just past the last index"],
        );
        let inside = self.circuit.less(&index, &Word::number(size, 64));
        (index, inside)
    }

    pub(super) fn unlock_registers(&mut self) {
        if !self.world.runs_alone() {
            self.registers.clear();
        }
    }

    fn on_register(
        &mut self,
        path: &mut Path,
        scope: Scope,
        register: RegisterId,
        index: &Expr,
        act: impl FnOnce(&mut Self, &mut Path, Word),
    ) {
        let (index, inside) = self.index(path, scope, index, self.program.registers[register.0].size);
        self.hazard(path, scope, !inside, Fault::RegisterBounds);
        self.only_if(path, inside, |executor, path| act(executor, path, index));
    }

    fn register(&mut self, path: &Path, scope: Scope, register: RegisterId, index: Word) -> Word {
        let site = self.statement_site(scope.place);
        let mut value =
            self.world.register(self.circuit, site, register, &index, self.program.registers[register.0].width);
        for earlier in self.registers.iter().filter(|earlier| earlier.register == register) {
            let same_cell = self.circuit.equal(&earlier.index, &index);
            let applies = self.circuit.and(earlier.guard, same_cell);
            value = self.circuit.select_word(applies, &earlier.value, &value);
        }
        self.registers.push(RegisterAccess { register, guard: path.guard, index, value: value.clone() });
        value
    }

    fn unmodelled(&mut self, path: &mut Path, scope: Scope, name: &str, changes: Option<&[FieldId]>) {
        self.record_if(path, Bit::TRUE, Event::Gap(Gap::Unmodelled { name: name.into(), place: scope.place }));
        // A concrete run goes on as if the primitive did nothing; the gap on its record says so.
        if self.anything(1).constant().is_some() {
            return;
        }
        for &field in changes.unwrap_or_default() {
            let value = self.anything(path.machine.stored(field).len());
            path.machine.store(field, value);
        }
        if changes.is_none() {
            for fault in [
                Fault::InvalidHeaderRead,
                Fault::InvalidHeaderWrite,
                Fault::StackBounds,
                Fault::RegisterBounds,
                Fault::UninitializedRead,
            ] {
                let happens = self.anything(1).bit(0);
                self.hazard(path, scope, happens, fault);
            }
            path.machine = path.machine.arbitrary(|width| self.anything(width));
            let notes =
                [Note::Exited, Note::Aborted, Note::Length, Note::TruncateTo, Note::CloneSession, Note::CloneRequest];
            for note in
                notes.into_iter().chain((0..self.program.stacks.len()).map(|stack| Note::StackSize(StackId(stack))))
            {
                let value = self.anything(path.machine.get(note).len());
                path.machine.set(note, &value);
            }
            self.registers.clear();
        }
    }
}

/// Whether this is how p4c writes a slice: `field = field & mask | ...`, which uses no old value.
fn keeps_other_bits(into: &FieldRef, value: &Expr) -> bool {
    let Expr::Binary(BinaryOp::BitOr, parts) = value else { return false };
    matches!(&parts[0], Expr::Binary(BinaryOp::BitAnd, kept) if matches!(&**kept, [Expr::Field(old), Expr::Const(_)] if old == into))
}
