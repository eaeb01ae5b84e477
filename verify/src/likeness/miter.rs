//! One formula about both programs, with its solver and the differences that are still to be ruled out.

use super::outcomes::{Comparison, Detail, Differences, compare};
use super::pairing::Pairing;
use super::world::{Shared, Side};
use crate::assignment::Assignment;
use crate::sat::Sat;
use p4gate_model::PORT_WIDTH;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Gap, LENGTH_WIDTH, Run};
use std::time::{Duration, Instant};

/// How long a question may take whose answer only makes the formula smaller.
const SHORTCUT_TIME: Duration = Duration::from_secs(2);
/// A difference that takes longer is put off, since ruling out the others often makes it easy.
const FIRST_TRY: Duration = Duration::from_millis(100);

pub(super) struct OutOfTime;

pub(super) struct Solver {
    pub(super) sat: Sat,
    pub(super) deadline: Instant,
}

impl Solver {
    /// What cannot hold is also told to the solver.
    fn ask(&mut self, circuit: &Circuit, bit: Bit, patience: Duration) -> Option<bool> {
        let literal = self.sat.literal(circuit, bit);
        let answer = if bit == Bit::FALSE {
            Some(false)
        } else {
            self.sat.solve([literal], self.deadline.min(Instant::now() + patience))
        };
        if answer == Some(false) {
            self.sat.add([-literal]);
        }
        answer
    }

    pub(super) fn refutes(&mut self, circuit: &Circuit, bit: Bit) -> bool {
        self.ask(circuit, bit, SHORTCUT_TIME) == Some(false)
    }

    pub(super) fn example<'a>(&'a mut self, circuit: &'a Circuit, bit: Bit) -> Option<Assignment<'a>> {
        self.ask(circuit, bit, SHORTCUT_TIME)?.then(|| Assignment::new(circuit, Some(&self.sat)))
    }
}

pub(super) struct Miter<'a> {
    pub(super) circuit: Circuit,
    pub(super) shared: Shared<'a>,
    pub(super) pending: Differences,
    /// All of the arriving packet that the formula knows, if it is not read a piece at a time.
    pub(super) packet: Option<Word>,
}

impl<'a> Miter<'a> {
    pub(super) fn new(pairing: &'a Pairing, deadline: Instant) -> Self {
        let shared = Shared::new(pairing, Solver { sat: Sat::new(), deadline });
        Self { circuit: Circuit::default(), shared, pending: Vec::new(), packet: None }
    }

    pub(super) fn world(&mut self, side: usize) -> (&mut Circuit, Side<'_, 'a>) {
        (&mut self.circuit, Side { shared: &mut self.shared, side })
    }

    pub(super) fn port_and_length(&mut self) -> (Word, Word) {
        (self.circuit.input_word(PORT_WIDTH), self.circuit.input_word(16).resized(LENGTH_WIDTH))
    }

    pub(super) fn whole_packet(&mut self, bytes: usize) -> Vec<Bit> {
        self.packet.insert(self.circuit.input_word(bytes * 8)).to_vec()
    }

    pub(super) fn is_number(&mut self, word: &Word, number: u64) -> Bit {
        self.circuit.equal(word, &Word::number(number, 64))
    }

    pub(super) fn comparison(&self, detail: Detail) -> Comparison<'a> {
        let pairing = self.shared.pairing;
        let programs = pairing.programs.each_ref().map(|program| &**program);
        Comparison { programs, order: &pairing.order, registers: pairing.register_names(), detail, parses_alike: false }
    }

    /// All ways in which the runs can differ, or go where the formula does not follow them.
    pub(super) fn differences(&mut self, runs: &[Run; 2], detail: Detail) -> Differences {
        let mut found = self.comparison(detail).differences(&mut self.circuit, runs.each_ref());
        for (run, program) in runs.iter().zip(&self.shared.pairing.programs) {
            let is_lost = |gap: &Gap| matches!(gap, Gap::TooManyCopies | Gap::TooManyRounds(_));
            found.extend(run.gaps().filter(|(_, gap)| is_lost(gap)).map(|(guard, gap)| (guard, gap.describe(program))));
        }
        // The summaries of two parser loops stand for one packet only while the loops go round in step.
        let [old, new] = &self.shared.forgotten;
        found.push((Bit::from(old.len() != new.len()), "how a parser loop goes round".into()));
        for ((guard, value), (other_guard, other_value)) in old.iter().zip(new) {
            found.push((self.circuit.xor(*guard, *other_guard), "how a parser loop goes round".into()));
            compare(&mut self.circuit, *guard, [value, other_value], "how a parser loop goes round", &mut found);
        }
        found
    }

    pub(super) fn is_possible(&mut self, all: &[Bit]) -> Result<bool, OutOfTime> {
        let Solver { sat, deadline } = &mut self.shared.solver;
        let literals = sat.literals(&self.circuit, all.iter().copied());
        sat.solve(literals, *deadline).ok_or(OutOfTime)
    }

    /// Takes a difference that can happen out of `pending`, and on the way those that cannot.
    pub(super) fn next_possible(&mut self) -> Result<Option<(Bit, String)>, OutOfTime> {
        let (solver, mut patience) = (&mut self.shared.solver, FIRST_TRY);
        while !self.pending.is_empty() {
            let mut found = None;
            self.pending.retain(|difference| {
                let answer = if found.is_some() { None } else { solver.ask(&self.circuit, difference.0, patience) };
                found = found.take().or((answer == Some(true)).then(|| difference.clone()));
                answer.is_none()
            });
            match found {
                Some(found) => return Ok(Some(found)),
                None if !self.pending.is_empty() && Instant::now() >= solver.deadline => return Err(OutOfTime),
                None => patience *= 4,
            }
        }
        Ok(None)
    }
}
