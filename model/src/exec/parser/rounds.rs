//! Going round a parser loop: exactly, by summary, or for ever.

use super::cursor::Cursor;
use super::{Parsing, Scan};
use crate::circuit::{Bit, Word};
use crate::exec::machine::{Extra, Note};
use crate::exec::packet::LENGTH_WIDTH;
use crate::exec::{Chunk, Event, Executor, Fault, Gap, Scope, What};
use crate::plan::{Loop, Slot};
use crate::program::StateId;

impl<'a> Executor<'a> {
    fn unbounded_loop(&self, state: StateId) -> Option<&'a Loop> {
        let plan = &self.program.plan().parser;
        plan.loops.iter().find(|unbounded| unbounded.component == plan.component[state.0])
    }

    /// All that decides how a loop goes on from here, the offset first. Empty for a loop that always moves on.
    fn situation(&self, scan: &Scan, state: StateId) -> Word {
        let Some(idling) = self.unbounded_loop(state).filter(|unbounded| unbounded.may_idle) else {
            return Word::default();
        };
        let machine = &scan.path.machine;
        let carried = idling.carried.iter().flat_map(|&slot| match slot {
            Slot::Field(field) => &machine.stored(field)[..],
            Slot::Validity(header) => machine.extra(header, Extra::Valid),
            Slot::VarbitLength(header) => machine.varbit_bytes(header),
            Slot::StackSize(stack) => machine.get(Note::StackSize(stack)),
            Slot::Bookkeeping => &[],
        });
        let state = Word::number(state.0 as u64, 16);
        scan.cursor.offset.resized(LENGTH_WIDTH).iter().chain(state.iter()).chain(carried).copied().collect()
    }

    pub(super) fn begin_round(&mut self, parsing: &mut Parsing, mut scan: Scan, state: StateId, round: usize) {
        scan.cursor.round_began = self.situation(&scan, state);
        self.enqueue(parsing, scan, state, round);
    }

    pub(super) fn transition(&mut self, parsing: &mut Parsing, mut scan: Scan, [from, to]: [StateId; 2], round: usize) {
        let plan = &self.program.plan().parser;
        if plan.component[from.0] != plan.component[to.0] {
            return self.begin_round(parsing, scan, to, 0);
        }
        if plan.position[to.0] > plan.position[from.0] {
            return self.enqueue(parsing, scan, to, round);
        }
        let (now, all_go_round) = (self.situation(&scan, to), scan.path.guard == parsing.guard);
        if !now.is_empty() {
            let came_back = all_go_round && !parsing.situations.insert(now.clone());
            let is_stuck = if came_back { Bit::TRUE } else { self.circuit.equal(&now, &scan.cursor.round_began) };
            if let Some(stuck) = self.split(&mut scan, is_stuck) {
                self.hang(parsing, stuck, to);
            }
        }
        match self.unbounded_loop(to) {
            // While every packet takes the same way, a loop is simply followed.
            _ if scan.path.guard == parsing.guard => self.begin_round(parsing, scan, to, round),
            None => self.begin_round(parsing, scan, to, round + 1),
            Some(unbounded) if round < unbounded.last_round => {
                self.skip_rounds(parsing, scan, unbounded, to, round + 1)
            }
            Some(_) => {
                // A packet that ends is like one of fewer rounds. One that never does stops consuming, sooner or later.
                let began_at = scan.cursor.round_began.resized(LENGTH_WIDTH);
                let idles =
                    if now.is_empty() { Bit::FALSE } else { self.circuit.equal(&began_at, &scan.cursor.offset) };
                if let Some(idle) = self.split(&mut scan, idles) {
                    self.record(idle.path.guard, Event::Gap(Gap::SkippedRounds(to)));
                    self.hang(parsing, idle, to);
                }
                self.run.feasible = self.circuit.and(self.run.feasible, !scan.path.guard);
            }
        }
    }

    fn hang(&mut self, parsing: &mut Parsing, mut scan: Scan, state: StateId) {
        let scope = Scope::at(self.program.parser.states[state.0].place);
        self.abort(&mut scan.path, scope, Bit::TRUE, Fault::EndlessParser);
        self.finish(parsing, scan, "ParserTimeout");
    }

    /// Starts the next round either exactly, or after any number of rounds that leave nothing behind.
    fn skip_rounds(
        &mut self,
        parsing: &mut Parsing,
        mut scan: Scan,
        unbounded: &Loop,
        exact_head: StateId,
        round: usize,
    ) {
        for &head in &unbounded.heads {
            let skips = self.parser_unknown(parsing, What::Skip, 1).bit(0);
            let Some(mut skipped) = self.split(&mut scan, skips) else { continue };
            self.record(skipped.path.guard, Event::Gap(Gap::SkippedRounds(head)));
            self.world.forgets(skipped.path.guard, &skipped.cursor.offset);
            let offset = self.parser_unknown(parsing, What::Skip, LENGTH_WIDTH);
            let outside =
                [self.circuit.less(&offset, &skipped.cursor.offset), self.circuit.less(&parsing.length, &offset)];
            let outside = self.circuit.any(outside);
            let impossible = self.circuit.and(skipped.path.guard, outside);
            self.run.feasible = self.circuit.and(self.run.feasible, !impossible);
            skipped.cursor = Cursor { offset, ..Cursor::default() };
            if parsing.reads_input && self.keeps_bytes() {
                let bits = self.anything(self.tail_bytes() * 8).to_vec();
                self.run.chunks.push(Chunk { guard: skipped.path.guard, bits, size: None });
            }
            unbounded.carried.iter().for_each(|&slot| self.forget(parsing, &mut skipped, slot));
            self.begin_round(parsing, skipped, head, round);
        }
        self.begin_round(parsing, scan, exact_head, round);
    }

    fn forget(&mut self, parsing: &Parsing, scan: &mut Scan, slot: Slot) {
        let (machine, guard) = (&mut scan.path.machine, scan.path.guard);
        let mut any = |like: &Word| {
            self.world.forgets(guard, like);
            self.parser_unknown(parsing, What::Carried, like.len())
        };
        match slot {
            Slot::Field(field) => machine.store(field, any(machine.stored(field))),
            Slot::Validity(header) => {
                for flag in [Extra::Valid, Extra::Extracted] {
                    machine.set_extra(header, flag, any(machine.extra(header, flag)));
                }
            }
            Slot::VarbitLength(header) => {
                let bytes = any(machine.varbit_bytes(header));
                let room = Word::number(self.program.header(header).varbit_room() as u64, LENGTH_WIDTH);
                machine.set_extra(header, Extra::VarbitBytes, self.circuit.minimum(&bytes, &room));
            }
            Slot::StackSize(stack) => machine.set(Note::StackSize(stack), &any(machine.get(Note::StackSize(stack)))),
            Slot::Bookkeeping => machine.set(Note::Length, &any(machine.get(Note::Length))),
        }
    }
}
