//! The parser. A symbolic packet gets its bits as they are read, so a field is a variable of its own and not a choice
//! among offsets; where the bytes lie is worked out only for a witness.

mod cursor;

use super::machine::{Extra, Note, choose};
use super::packet::{LENGTH_WIDTH, in_bits};
use super::{Chunk, Event, Executor, Fault, Gap, Input, Lookup, Machine, Packet, Path, Scope, What};
use crate::circuit::{Bit, Word};
use crate::plan::{Loop, Slot};
use crate::program::*;
use crate::state::Relation;
use cursor::Cursor;
use std::collections::BTreeMap;

/// A parser that makes this many visits consumes no bytes, and BMv2 would hang in it.
const MAX_VISITS: usize = 1 << 18;
/// A loop over a stack ends within this many rounds, unless it pops what it extracts.
const MAX_UNCERTAIN_ROUNDS: usize = 1024;

#[derive(Clone)]
struct Scan {
    path: Path,
    cursor: Cursor,
}

/// One execution of the parser.
struct Parsing {
    guard: Bit,
    length: Word,
    /// Whether the bits that are read next are new variables of the arriving packet.
    reads_input: bool,
    /// By component, round and position.
    waiting: BTreeMap<(usize, usize, usize), (StateId, Vec<Scan>)>,
    /// With the error of each.
    finished: Vec<(Scan, Word)>,
}

pub(super) struct Parsed {
    pub(super) machine: Machine,
    pub(super) error: Word,
}

impl Executor<'_> {
    /// Leaves the rest of the packet in `self.payload`.
    pub(super) fn parse(&mut self, guard: Bit, machine: Machine, input: Input) -> Parsed {
        let (reads_input, packet) = match input {
            Input::Any { length } => (true, Packet { length, ..Packet::default() }),
            Input::Given(packet) => (false, packet),
        };
        let mut parsing =
            Parsing { guard, length: packet.length, reads_input, waiting: BTreeMap::new(), finished: Vec::new() };
        let first = Scan { path: Path { guard, machine }, cursor: Cursor::at_start(packet.bits) };
        self.enqueue(&mut parsing, first.clone(), self.program.parser.start, 0);
        let mut visits = 0;
        while let Some(((_, round, _), (state, scans))) = parsing.waiting.pop_first() {
            let Some(mut scan) = self.join_scans(&parsing, scans, None, true) else { continue };
            visits += 1;
            let scope = Scope::at(self.program.parser.states[state.0].place);
            if visits > MAX_VISITS {
                self.abort(&mut scan.path, scope, Bit::TRUE, Fault::EndlessParser);
                self.finish(&mut parsing, scan, "ParserTimeout");
            } else if round > MAX_UNCERTAIN_ROUNDS {
                self.record(scan.path.guard, Event::Gap(Gap::TooManyRounds(scope.place)));
                self.finish(&mut parsing, scan, "ParserTimeout");
            } else {
                self.visit(&mut parsing, scan, state, round);
            }
        }

        let (scans, errors): (Vec<Scan>, Vec<Word>) = std::mem::take(&mut parsing.finished).into_iter().unzip();
        let error = choose(self.circuit, scans.iter().map(|scan| scan.path.guard).zip(&errors));
        let keeps_bytes = self.keeps_bytes();
        let mut scan =
            self.join_scans(&parsing, scans, Some(guard), keeps_bytes || self.watch.extractions).unwrap_or(first);
        if keeps_bytes {
            self.read_tail(&parsing, &mut scan);
        }
        self.payload = Packet {
            bits: scan.cursor.ahead().into(),
            length: self.circuit.subtract(&parsing.length, &scan.cursor.offset),
        };
        Parsed { machine: scan.path.machine, error }
    }

    fn keeps_bytes(&self) -> bool {
        self.watch.bytes || self.program.plan().parses_again
    }

    pub(super) fn error_code(&self, name: &str) -> Word {
        Word::number(self.program.errors.iter().find(|(known, _)| known == name).map_or(0, |&(_, code)| code), 32)
    }

    fn enqueue(&self, parsing: &mut Parsing, scan: Scan, state: StateId, round: usize) {
        let plan = &self.program.plan().parser;
        if scan.path.guard != Bit::FALSE {
            parsing
                .waiting
                .entry((plan.component[state.0], round, plan.position[state.0]))
                .or_insert((state, Vec::new()))
                .1
                .push(scan);
        }
    }

    fn finish(&mut self, parsing: &mut Parsing, scan: Scan, error: &str) {
        parsing.finished.push((scan, self.error_code(error)));
    }

    /// The packets of `scan` that meet the condition. `scan` keeps the others.
    fn split(&mut self, scan: &mut Scan, condition: Bit) -> Option<Scan> {
        let guard = self.circuit.and(scan.path.guard, condition);
        scan.path.guard = self.circuit.and(scan.path.guard, !condition);
        (guard != Bit::FALSE)
            .then(|| Scan { path: Path { guard, machine: scan.path.machine.clone() }, cursor: scan.cursor.clone() })
    }

    /// Ends parsing for the packets that meet the condition. `None` if no others are left.
    fn fail_with(&mut self, parsing: &mut Parsing, scan: &mut Scan, condition: Bit, error: Word) -> Option<()> {
        if let Some(failed) = self.split(scan, condition) {
            self.record(failed.path.guard, Event::ParserError(error.clone()));
            parsing.finished.push((failed, error));
        }
        (scan.path.guard != Bit::FALSE).then_some(())
    }

    fn fail(&mut self, parsing: &mut Parsing, scan: &mut Scan, condition: Bit, error: &str) -> Option<()> {
        if condition == Bit::FALSE {
            Some(())
        } else {
            self.fail_with(parsing, scan, condition, self.error_code(error))
        }
    }

    fn require_bytes(&mut self, parsing: &mut Parsing, scan: &mut Scan, bytes: &Word) -> Option<()> {
        let end = self.circuit.add(&scan.cursor.offset, &bytes.resized(bytes.len().max(LENGTH_WIDTH) + 1));
        let short = self.circuit.less(&parsing.length, &end);
        self.fail(parsing, scan, short, "PacketTooShort")
    }

    fn visit(&mut self, parsing: &mut Parsing, mut scan: Scan, id: StateId, round: usize) -> Option<()> {
        let state = &self.program.parser.states[id.0];
        self.record(scan.path.guard, Event::State(id));
        state.steps.iter().try_for_each(|step| self.step(parsing, &mut scan, step))?;
        let parts: Vec<Word> = state
            .key
            .iter()
            .rev()
            .map(|(part, width)| self.scanned(parsing, &mut scan, state.place, part).sign_extended(*width))
            .collect();
        let padded: Word =
            parts.iter().flat_map(|part| part.resized(part.len().next_multiple_of(8)).to_vec()).collect();

        // The conditions of all cases that lead to one state are joined before the guard is added.
        let (mut ways, mut unmatched) = (Vec::<(Option<StateId>, Bit)>::new(), Bit::TRUE);
        for (case, next) in state
            .transitions
            .iter()
            .map(|transition| (&transition.case, transition.next))
            .chain([(&Case::Default, None)])
        {
            let matches = match case {
                Case::Default => Bit::TRUE,
                Case::Value { value, mask } => self.circuit.matches(&padded, value, mask),
                Case::InSet { set, mask: None } => {
                    let (site, key) = (
                        self.statement_site(state.place),
                        parts.iter().flat_map(|part| part.iter().copied()).collect(),
                    );
                    let lookup =
                        Lookup { site, relation: Relation::ValueSet(*set), guard: scan.path.guard, key, hash: 0 };
                    self.world.lookup(self.circuit, lookup).bit(0)
                }
                Case::InSet { mask: Some(_), .. } => {
                    self.record(
                        scan.path.guard,
                        Event::Gap(Gap::Unmodelled { name: "a masked value set".into(), place: state.place }),
                    );
                    self.anything(1).bit(0)
                }
            };
            let taken = self.circuit.and(unmatched, matches);
            unmatched = self.circuit.and(unmatched, !matches);
            match ways.iter_mut().find(|(other, _)| *other == next) {
                Some((_, condition)) => *condition = self.circuit.or(*condition, taken),
                None => ways.push((next, taken)),
            }
        }
        for (next, condition) in ways {
            match (self.split(&mut scan.clone(), condition), next) {
                (None, _) => {}
                (Some(taken), None) => self.finish(parsing, taken, "NoError"),
                (Some(taken), Some(next)) => self.transition(parsing, taken, [id, next], round),
            }
        }
        Some(())
    }

    fn transition(&mut self, parsing: &mut Parsing, scan: Scan, [from, to]: [StateId; 2], round: usize) {
        let plan = &self.program.plan().parser;
        if plan.component[from.0] != plan.component[to.0] {
            return self.enqueue(parsing, scan, to, 0);
        }
        // While every packet takes the same way, a loop is simply followed.
        if plan.position[to.0] > plan.position[from.0] || scan.path.guard == parsing.guard {
            return self.enqueue(parsing, scan, to, round);
        }
        match plan.loops.iter().find(|unbounded| unbounded.component == plan.component[to.0]) {
            None => self.enqueue(parsing, scan, to, round + 1),
            Some(unbounded) if round < unbounded.last_round => {
                self.skip_rounds(parsing, scan, unbounded, to, round + 1)
            }
            Some(_) => self.run.feasible = self.circuit.and(self.run.feasible, !scan.path.guard),
        }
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
            let machine = &mut skipped.path.machine;
            for &slot in &unbounded.carried {
                let mut any = |like: &Word| self.parser_unknown(parsing, What::Carried, like.len());
                match slot {
                    Slot::Field(field) => machine.store(field, any(machine.stored(field))),
                    Slot::Validity(header) => {
                        machine.set_extra(header, Extra::Valid, any(machine.extra(header, Extra::Valid)))
                    }
                    Slot::Bookkeeping => machine.set(Note::Length, &any(machine.get(Note::Length))),
                }
            }
            self.enqueue(parsing, skipped, head, round);
        }
        self.enqueue(parsing, scan, exact_head, round);
    }

    /// An integer that may depend on the packet ahead.
    fn scanned(&mut self, parsing: &Parsing, scan: &mut Scan, place: PlaceId, expr: &Expr) -> Word {
        self.look_ahead(parsing, scan, expr);
        self.integer(&mut scan.path, Scope { ahead: scan.cursor.ahead(), ..Scope::at(place) }, expr)
    }

    fn look_ahead(&mut self, parsing: &Parsing, scan: &mut Scan, expr: &Expr) {
        expr.walk(&mut |inner| {
            if let Expr::Lookahead { offset, width } = inner {
                self.ensure(parsing, scan, (offset + width).div_ceil(8));
            }
        });
    }

    /// A number of bits as whole bytes.
    fn byte_count(&mut self, parsing: &mut Parsing, scan: &mut Scan, place: PlaceId, bits: &Expr) -> Option<Word> {
        let bits = self.scanned(parsing, scan, place, bits);
        let ragged = self.circuit.any(bits.sign_extended(3).iter().copied().chain([bits.sign()]));
        self.fail(parsing, scan, ragged, "ParserInvalidArgument")?;
        Some(bits.slice(3, bits.len().saturating_sub(4)))
    }

    fn step(&mut self, parsing: &mut Parsing, scan: &mut Scan, step: &ParserStep) -> Option<()> {
        match step {
            ParserStep::Run(Statement { place, effect }) => {
                if let Effect::Assign(_, value) = effect {
                    // BMv2 checks that the packet has the lookahead's width, and forgets its offset.
                    if let Expr::Lookahead { width, .. } = value {
                        self.require_bytes(parsing, scan, &Word::number(width.div_ceil(8) as u64, LENGTH_WIDTH))?;
                    }
                    self.look_ahead(parsing, scan, value);
                }
                self.execute(&mut scan.path, Scope { ahead: scan.cursor.ahead(), ..Scope::at(*place) }, effect);
            }
            ParserStep::Verify { condition, error, place } => {
                let [condition, error] = [condition, error].map(|part| self.scanned(parsing, scan, *place, part));
                let holds = self.circuit.non_zero(&condition);
                self.fail_with(parsing, scan, !holds, error.sign_extended(32))?;
            }
            ParserStep::Advance { bits, place } => {
                let bytes = self.byte_count(parsing, scan, *place, bits)?;
                self.require_bytes(parsing, scan, &bytes)?;
                self.take(parsing, scan, &bytes, 0);
            }
            ParserStep::Extract { into, varbit_bits, place } => {
                self.extract(parsing, scan, *into, varbit_bits.as_ref(), *place)?
            }
        }
        Some(())
    }

    fn extract(
        &mut self,
        parsing: &mut Parsing,
        scan: &mut Scan,
        into: ExtractInto,
        varbit_bits: Option<&Expr>,
        place: PlaceId,
    ) -> Option<()> {
        let targets: Vec<(Bit, HeaderId)> = match into {
            ExtractInto::Header(header) => vec![(Bit::TRUE, header)],
            ExtractInto::Next { stack, member } => {
                let size = scan.path.machine.get(Note::StackSize(stack)).clone();
                let is_full = !self.circuit.any(size[..size.len() - 1].iter().copied());
                self.fail(parsing, scan, is_full, "StackOutOfBounds")?;
                size.iter()
                    .copied()
                    .zip(self.program.stacks[stack.0].elements.iter().map(|element| element[member]))
                    .collect()
            }
        };
        let declared = &self.program.header(targets[0].1).fields;
        let varbit_bytes = match varbit_bits {
            Some(bits) => self.byte_count(parsing, scan, place, bits)?,
            None => Word::default(),
        };
        let width_of = |varbit: bool, fields: &[Field]| {
            fields.iter().filter(|field| field.varbit == varbit).map(|field| field.width).sum::<usize>()
        };
        let fixed = Word::number(width_of(false, declared) as u64 / 8, varbit_bytes.len().max(LENGTH_WIDTH) + 1);
        let total = self.circuit.add(&fixed, &varbit_bytes);
        self.require_bytes(parsing, scan, &total)?;
        let room = Word::number(width_of(true, declared) as u64 / 8, LENGTH_WIDTH);
        let too_long = self.circuit.less(&room, &varbit_bytes);
        self.fail(parsing, scan, too_long, "HeaderTooShort")?;
        let varbit_bytes = varbit_bytes.resized(super::value::unsigned(&room).len() - 1).resized(LENGTH_WIDTH);

        let fields = self.take_fields(parsing, scan, declared, &varbit_bytes);
        let end = scan.cursor.offset.clone();
        for (when, header) in targets {
            self.only_if(&mut scan.path, when, |executor, path| {
                executor.mark_valid(&mut path.machine, header);
                for ((field, bits), declared) in executor.program.fields_of(header).zip(&fields).zip(declared) {
                    path.machine
                        .store(field, if declared.signed { bits.sign_extended(bits.len() + 1) } else { bits.clone() });
                }
                if varbit_bits.is_some() {
                    path.machine.set_extra(header, Extra::VarbitBytes, varbit_bytes.clone());
                }
                if executor.watch.extractions {
                    executor.record(path.guard, Event::Extracted { header, fields: fields.clone(), end: end.clone() });
                }
            });
        }
        if let ExtractInto::Next { stack, .. } = into {
            self.resize_stack(&mut scan.path.machine, stack, |size| size + 1);
        }
        Some(())
    }

    fn take_fields(&mut self, parsing: &Parsing, scan: &mut Scan, fields: &[Field], varbit_bytes: &Word) -> Vec<Word> {
        let before_varbit: usize = fields.iter().take_while(|field| !field.varbit).map(|field| field.width).sum();
        let fixed: usize = fields.iter().filter(|field| !field.varbit).map(|field| field.width).sum();
        let mut take_fixed = |executor: &mut Self, bits: usize| {
            executor.take(parsing, scan, &Word::number(bits as u64 / 8, LENGTH_WIDTH), bits / 8)
        };
        let mut bits = take_fixed(self, before_varbit);
        if let Some(varbit) = fields.iter().find(|field| field.varbit) {
            let taken = self.take(parsing, scan, varbit_bytes, varbit.width / 8);
            bits.extend(
                super::packet::first_bits(self.circuit, &taken, varbit.width, &in_bits(varbit_bytes)).wire_order(),
            );
            bits.extend(self.take(
                parsing,
                scan,
                &Word::number((fixed - before_varbit) as u64 / 8, LENGTH_WIDTH),
                fixed / 8,
            ));
        }
        let mut rest = bits.as_slice();
        fields
            .iter()
            .map(|field| Word::from_wire(rest.split_off(..field.width).unwrap_or_default()).resized(field.width))
            .collect()
    }
}
