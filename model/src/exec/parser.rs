//! The parser. A symbolic packet gets its bits as they are read, so a field is a variable of its own and not a choice
//! among offsets; where the bytes lie is worked out only for a witness.

mod cursor;
mod extract;
mod rounds;

use super::machine::choose;
use super::packet::LENGTH_WIDTH;
use super::value::unsigned;
use super::{Event, Executor, Gap, Input, Lookup, Machine, Noted, Packet, Path, Scope};
use crate::circuit::{Bit, Word};
use crate::program::*;
use crate::state::Relation;
use cursor::Cursor;
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

/// How many states one packet is followed through.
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
    /// The step or the state that is being executed.
    place: PlaceId,
    /// Where in its loops the parser has been with every packet.
    situations: FxHashSet<Word>,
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
        let (waiting, finished, place, situations) = Default::default();
        let mut parsing = Parsing { guard, length: packet.length, reads_input, waiting, finished, place, situations };
        let first = Scan { path: Path { guard, machine }, cursor: Cursor::at_start(packet.bits) };
        self.begin_round(&mut parsing, first.clone(), self.program.parser.start, 0);
        let mut visits = 0;
        while let Some(((_, round, _), (state, scans))) = parsing.waiting.pop_first() {
            let Some(scan) = self.join_scans(&parsing, scans, None, true) else { continue };
            visits += 1;
            if visits > MAX_VISITS || round > MAX_UNCERTAIN_ROUNDS {
                let place = self.program.parser.states[state.0].place;
                self.record(scan.path.guard, Event::Gap(Gap::TooManyRounds(place)));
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
            if let Some(code) = error.constant().filter(|_| self.notes_corners) {
                self.corner(&failed.path, Scope::at(parsing.place), Bit::TRUE, Noted::ParserError(code.word(0)));
            }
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
        let names = ["a packet one byte too short", "a packet just long enough"];
        self.boundary(&scan.path, Scope::at(parsing.place), [&unsigned(&parsing.length), &unsigned(&end)], names);
        let short = self.circuit.less(&parsing.length, &end);
        self.fail(parsing, scan, short, "PacketTooShort")
    }

    fn visit(&mut self, parsing: &mut Parsing, mut scan: Scan, id: StateId, round: usize) -> Option<()> {
        let state = &self.program.parser.states[id.0];
        self.record(scan.path.guard, Event::State(id));
        self.unlock_registers();
        state.steps.iter().try_for_each(|step| self.step(parsing, &mut scan, step))?;
        parsing.place = state.place;
        state.key.iter().for_each(|(part, _)| self.check_peek(parsing, &scan, part));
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
        let cases = state.transitions.iter().map(|transition| (&transition.case, transition.next));
        for (position, (case, next)) in cases.chain([(&Case::Default, None)]).enumerate() {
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
            self.corner(&scan.path, Scope::at(state.place), taken, Noted::Transition(id, position));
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

    fn step(&mut self, parsing: &mut Parsing, scan: &mut Scan, step: &ParserStep) -> Option<()> {
        parsing.place = step.place();
        match step {
            ParserStep::Run(Statement { effect: Effect::Assign(into, value), .. }) => {
                self.set(parsing, scan, into, value)
            }
            ParserStep::Run(Statement { place, effect }) => {
                self.execute(&mut scan.path, Scope::at(*place), effect);
                Some(())
            }
            ParserStep::Verify { condition, error, place } => {
                let [condition, error] = [condition, error].map(|part| self.scanned(parsing, scan, *place, part));
                let holds = self.circuit.non_zero(&condition);
                self.fail_with(parsing, scan, !holds, error.sign_extended(32))
            }
            ParserStep::Advance { bits, .. } => self.advance(parsing, scan, bits),
            ParserStep::Extract { into, varbit_bits, .. } => self.extract(parsing, scan, *into, varbit_bits.as_ref()),
        }
    }

    fn set(&mut self, parsing: &mut Parsing, scan: &mut Scan, into: &FieldRef, value: &Expr) -> Option<()> {
        let (field, mut value) = (self.program.field(self.program.field_behind(into)), value.clone());
        if let Expr::Lookahead { offset, width } = value {
            // BMv2 checks that the packet has the lookahead's width, and forgets its offset.
            self.require_bytes(parsing, scan, &Word::number(width.div_ceil(8) as u64, LENGTH_WIDTH))?;
            if offset > 0 {
                self.check_peek(parsing, scan, &value);
            }
            // It extracts a lookahead of the field's own width, with its sign.
            if field.signed && field.width == width {
                value = Expr::Unary(UnaryOp::WrapSigned(width), Box::new(value));
            }
        }
        self.look_ahead(parsing, scan, &value);
        let scope = Scope { ahead: scan.cursor.ahead(), ..Scope::at(parsing.place) };
        self.assignment(&mut scan.path, scope, into, &value);
        Some(())
    }

    /// A lookahead that BMv2 does not check reads whatever lies in memory after the packet.
    fn check_peek(&mut self, parsing: &Parsing, scan: &Scan, expr: &Expr) {
        if let Expr::Lookahead { offset, width } = expr {
            let end =
                self.circuit.add(&scan.cursor.offset, &Word::number((offset + width).div_ceil(8) as u64, LENGTH_WIDTH));
            let is_beyond = self.circuit.less(&parsing.length, &end);
            let name = "a lookahead past the end of the packet".into();
            self.record_if(&scan.path, is_beyond, Event::Gap(Gap::Unmodelled { name, place: parsing.place }));
        }
    }
}
