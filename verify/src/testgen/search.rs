//! Finds a packet for each aim, in one formula.

use super::aims::{self, Aim};
use super::world::OpenWorld;
use super::{Obstacle, Settings};
use crate::assignment::{Assignment, set_to};
use crate::counterexample::{USUAL_LENGTH, lay_out};
use crate::installable::{Installable, Wanted};
use crate::sat::Sat;
use crate::symbolic::INPUT_LENGTH_WIDTH;
use p4gate_model::circuit::{Bit, Circuit, Gate, Word};
use p4gate_model::exec::{self, Corners, Event, Input, LENGTH_WIDTH, Lookup, Run, Watch};
use p4gate_model::state::Relation;
use p4gate_model::{PORT_WIDTH, Program, State};
use p4gate_p4info::Bits;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus as Random;
use rustc_hash::FxHashMap;
use std::sync::Arc;
use std::time::Instant;

/// A packet is no longer than this unless it has to be.
const SHORT_ENOUGH: u64 = 256;
/// The largest Ethernet frame, without its checksum.
const FITS_A_LINK: u64 = 1514;

pub(super) struct Candidate {
    pub(super) port: u32,
    pub(super) packet: Vec<u8>,
    /// What the entries have to give, if they are to be picked.
    pub(super) wanted: Option<Wanted>,
    pub(super) is_exact: bool,
}

pub(super) struct Search {
    circuit: Circuit,
    sat: Sat,
    run: Run,
    aims: Vec<Aim>,
    conditions: FxHashMap<Aim, Bit>,
    picked: Option<Vec<(Lookup, Word)>>,
    unknowns: Vec<Bit>,
    /// Whether the input is a packet that can be sent, and that the run follows to its end.
    is_sendable: Bit,
    escapes: Bit,
    is_usual: Bit,
    stops: Bit,
    is_exact: Bit,
    /// What makes a test better, in the order in which it is given up.
    wishes: Vec<Bit>,
    deadline: Instant,
}

fn is_among(circuit: &mut Circuit, port: &Word, ports: &[u32]) -> Bit {
    let equal: Vec<Bit> = ports.iter().map(|&one| circuit.equal(port, &Word::number(one.into(), 32))).collect();
    circuit.any(equal)
}

impl Search {
    pub(super) fn new(
        program: &Arc<Program>,
        entries: Option<&State>,
        settings: &Settings,
        repeats: usize,
        deadline: Instant,
    ) -> Self {
        let (fresh, mut circuit) = (State::new(program.clone()), Circuit::default());
        let state = entries.unwrap_or(&fresh);
        let mut world = OpenWorld::for_search(state, entries.is_none().then(|| Installable::new(program)));
        let (port, length) =
            (circuit.input_word(PORT_WIDTH), circuit.input_word(INPUT_LENGTH_WIDTH).resized(LENGTH_WIDTH));
        let (watch, input) =
            (Watch { repeats, extractions: true, ..Watch::default() }, Input::Any { length: length.clone() });
        let (run, remarks) =
            exec::run_with_remarks(program, &mut circuit, &mut world, (&watch, Corners::Noted), &port, input);
        let aims = aims::of_run(state, &mut circuit, (&run, &remarks), &world.consulted);

        let is_listed = |circuit: &mut Circuit, port: &Word| match settings.ports.is_empty() {
            true => Bit::TRUE,
            false => is_among(circuit, port, &settings.ports),
        };
        let [is_approximated, escapes] = [true, false].map(|is_covered| {
            circuit.any(run.gaps().filter(|(_, gap)| gap.is_covered() == is_covered).map(|(guard, _)| guard))
        });
        let from_cpu = is_among(&mut circuit, &port, settings.cpu_port.as_slice());
        let sendable = [run.feasible, !from_cpu, is_listed(&mut circuit, &port), circuit.non_zero(&length)];
        let mut astray = Bit::FALSE;
        for copy in &run.copies {
            let is_listed = is_listed(&mut circuit, &copy.port);
            let this_one = circuit.and(copy.leaves, !is_listed);
            astray = circuit.or(astray, this_one);
        }
        let [is_runt, is_short, fits] = [USUAL_LENGTH as u64, SHORT_ENOUGH, FITS_A_LINK + 1]
            .map(|bound| circuit.less(&length, &Word::number(bound, LENGTH_WIDTH)));
        let leaves = circuit.any(run.copies.iter().map(|copy| copy.leaves));
        // Not every switch lets a controller fill a value set.
        let picked = world.picker.iter().flat_map(|picker| &picker.lookups);
        let in_sets = picked.filter(|(_, lookup, _)| matches!(lookup.relation, Relation::ValueSet(_)));
        let needs_a_set = circuit.any(in_sets.map(|(.., result)| result.bit(0)));
        Self {
            sat: Sat::new(),
            conditions: aims.iter().copied().collect(),
            aims: aims.into_iter().map(|(aim, _)| aim).collect(),
            picked: world
                .picker
                .map(|picker| picker.lookups.into_iter().map(|(_, lookup, result)| (lookup, result)).collect()),
            is_sendable: circuit.all(sendable),
            is_usual: !circuit.any(world.unknowns.iter().copied()),
            unknowns: world.unknowns,
            stops: circuit.any(run.stops(program).map(|(guard, ..)| guard)),
            is_exact: !is_approximated,
            wishes: vec![!needs_a_set, is_short, !is_runt, fits, !astray, !is_approximated, leaves],
            escapes,
            circuit,
            run,
            deadline,
        }
    }

    pub(super) fn aims(&self) -> impl Iterator<Item = Aim> {
        self.aims.iter().copied()
    }

    /// Whether some packet goes further than the formula follows it.
    pub(super) fn goes_deeper(&mut self) -> bool {
        self.is_possible(&[self.is_sendable, self.escapes]) == Ok(true)
    }

    fn is_possible(&mut self, all: &[Bit]) -> Result<bool, Obstacle> {
        if all.contains(&Bit::FALSE) {
            return Ok(false);
        }
        let literals = self.sat.literals(&self.circuit, all.iter().copied());
        self.sat.solve(literals, self.deadline).ok_or(Obstacle::OutOfTime)
    }

    pub(super) fn find(&mut self, aim: Aim, random: &mut Random) -> Result<Candidate, Obstacle> {
        let reached = self.conditions.get(&aim).copied().unwrap_or(Bit::FALSE);
        let needs =
            [reached, self.is_sendable, !self.escapes, self.stops.is(matches!(aim, Aim::Stop(..))), self.is_usual];
        let mut wishes: Vec<Bit> = self.wishes.iter().copied().filter(|wish| wish.constant().is_none()).collect();
        while !needs.contains(&Bit::FALSE) {
            let roots = [&needs[..], &wishes].concat();
            if self.is_possible(&roots)? {
                return Ok(self.read(&roots, random));
            }
            let literals = self.sat.literals(&self.circuit, wishes.iter().copied());
            let Some(in_the_way) = literals.iter().position(|&wish| self.sat.was_needed(wish)) else { break };
            wishes.remove(in_the_way);
        }
        Err(match self.is_possible(&needs[..4])? {
            true => Obstacle::NeedsUnknown,
            false if !matches!(aim, Aim::Stop(..)) && self.is_possible(&needs[..3])? => Obstacle::StopsTheSwitch,
            false => Obstacle::Impossible,
        })
    }

    /// Keeps of the solver's solution only what the roots need, and gives all else values near the boundaries.
    fn read(&self, roots: &[Bit], random: &mut Random) -> Candidate {
        let mut solution = Assignment::new(&self.circuit, Some(&self.sat));
        solution.justify(roots.iter().copied());
        let inputs: Vec<Bit> =
            self.circuit.bits().filter(|bit| *self.circuit.gate(bit.gate()) == Gate::Input).collect();
        let mut values: Vec<Bit> = inputs.iter().zip(stretches(random)).map(|(input, value)| input.is(value)).collect();
        for step in self.run.steps.iter().filter(|step| step.pass == 0) {
            let Event::Extracted { fields, .. } = &step.event else { continue };
            for field in fields {
                let sources: Word = field.iter().map(|&bit| solution.source(bit)).collect();
                let edge = edge_value(random, field.len());
                let set = edge.iter().flat_map(|edge| set_to(&sources, edge));
                values.extend(set.filter(|bit| *self.circuit.gate(bit.gate()) == Gate::Input));
            }
        }
        let length = solution.word(&self.run.length);
        values.extend(set_to(&self.run.length, &length).filter(|bit| bit.constant().is_none()));
        values.extend(self.unknowns.iter().map(|&unknown| !unknown).chain(solution.needed_inputs()));

        let mut input = Assignment::of(&self.circuit, values);
        let mut packet = lay_out(&self.run, &mut input);
        packet.resize_with(length.word(0) as usize, || random.random());
        let wanted = self.picked.as_ref().map(|lookups| {
            let mut wanted = Wanted::default();
            for (lookup, result) in lookups {
                if input.value(lookup.guard) {
                    wanted.add(lookup.relation, &input.word(&lookup.key), &input.word(result));
                }
            }
            wanted
        });
        Candidate {
            port: input.word(&self.run.port).word(0) as u32,
            packet,
            wanted,
            is_exact: input.value(self.is_exact),
        }
    }
}

/// Stretches of zeros, of ones and of noise, so that an action's parameters often have extreme values.
fn stretches(random: &mut Random) -> impl Iterator<Item = bool> {
    std::iter::repeat_with(|| {
        let (length, pattern) =
            (random.random_range(1..=32), [0, u32::MAX, random.random()][random.random_range(0..3)]);
        (0..length).map(move |at| pattern >> at & 1 == 1)
    })
    .flatten()
}

/// Often one of the ends of a field's range, signed or not.
fn edge_value(random: &mut Random, width: usize) -> Option<Bits> {
    let (all, half) = (Bits::ones(width), Bits::ones(width.saturating_sub(1)));
    [Bits::ZERO, Bits::from(1), all.without(&half), half, all].into_iter().nth(random.random_range(0..9))
}
