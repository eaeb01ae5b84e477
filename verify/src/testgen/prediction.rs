//! Everything that the model allows for one packet, and whether what a switch did is among it.

use super::aims::{self, Aim};
use super::world::OpenWorld;
use crate::assignment::Assignment;
use crate::sat::Sat;
use crate::verdict::{Output, out_of_time};
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{self, Corners, Hop, Input, LENGTH_WIDTH, Leaving, Packet, Run, Watch};
use p4gate_model::{PORT_WIDTH, Program, State};
use std::sync::Arc;
use std::time::{Duration, Instant};

const REPEATS: usize = 8;

/// A copy as a switch that has just started sends it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ExpectedCopy {
    pub port: u32,
    pub packet: Vec<u8>,
    /// The bits that no unknown has a say in. `None` if that is all of them.
    pub mask: Option<Vec<u8>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Agreement {
    /// For some values of the unknowns, the model does exactly this.
    Agrees,
    Differs,
    Undecided(String),
}

/// A run on one packet, with variables for the unknowns.
pub struct Prediction {
    program: Arc<Program>,
    circuit: Circuit,
    run: Run,
    aims: Vec<(Aim, Bit)>,
    /// By copy.
    packets: Vec<Packet>,
}

fn bytes(bits: impl Iterator<Item = bool>) -> Vec<u8> {
    bits.collect::<Vec<_>>().chunks(8).map(|byte| byte.iter().fold(0, |byte, &bit| byte << 1 | u8::from(bit))).collect()
}

impl Prediction {
    pub fn of(state: &State, port: u32, packet: &[u8]) -> Self {
        let (program, mut circuit, mut world) = (state.program(), Circuit::default(), OpenWorld::for_one_packet(state));
        let (watch, port) =
            (Watch { repeats: REPEATS, extractions: true, ..Watch::default() }, Word::number(port.into(), PORT_WIDTH));
        let input = Input::Given(Packet::of(packet));
        let (run, remarks) =
            exec::run_with_remarks(program, &mut circuit, &mut world, (&watch, Corners::Noted), &port, input);
        let aims = aims::of_run(state, &mut circuit, (&run, &remarks), &world.consulted);
        let headers = &program.deparser.order;
        let room: usize =
            headers.iter().flat_map(|&header| &program.header(header).fields).map(|field| field.width).sum();
        let lay_out = |copy: &Leaving| {
            // A header that may be absent pushes as many bits off the end as it has.
            // Those that it pushed off a recirculated packet are not known any more.
            let rounds = run.passes[copy.pass].pass.iter().filter(|&&hop| hop == Hop::Recirculate).count();
            let lost = circuit.input_word(rounds * room);
            let known = copy.payload.bits.iter().chain(lost.iter()).copied();
            let bits = known.chain(std::iter::repeat_n(Bit::FALSE, room)).collect();

            Leaving { payload: Packet { bits, ..copy.payload.clone() }, ..copy.clone() }.packet(
                program,
                &mut circuit,
                headers,
            )
        };
        let packets = run.copies.iter().map(lay_out).collect();
        Self { program: program.clone(), circuit, run, aims, packets }
    }

    fn usual(&self) -> Assignment<'_> {
        Assignment::new(&self.circuit, None)
    }

    pub(super) fn reached(&self) -> Vec<Aim> {
        let mut usual = self.usual();
        self.aims.iter().filter(|&&(_, when)| usual.value(when)).map(|&(aim, _)| aim).collect()
    }

    /// Whether the packet may go round for ever, or where the model cannot follow it.
    pub(super) fn escapes(&mut self) -> bool {
        let escapes = self.circuit.any(self.run.gaps().filter(|(_, gap)| !gap.is_covered()).map(|(guard, _)| guard));
        self.is_possible(&[escapes, self.run.feasible], Duration::from_secs(1)) != Some(false)
    }

    /// The fault on which a switch that has just started stops.
    pub fn stops(&self) -> Option<String> {
        let (program, mut usual) = (&self.program, self.usual());
        let (_, fault, place) = self.run.stops(program).find(|&(guard, ..)| usual.value(guard))?;
        Some(format!("the packet {} at {}", program.describe_fault(fault, place), program.place(place)))
    }

    /// Sorted by port, then bytes.
    pub fn expected(&self) -> Vec<ExpectedCopy> {
        let (mut usual, mut expected) = (self.usual(), Vec::new());
        for (copy, packet) in self.run.copies.iter().zip(&self.packets) {
            if usual.value(copy.leaves) {
                let bits = packet.bits.iter().copied().take(usual.word(&packet.length).word(0) as usize * 8);
                let mask = bytes(bits.clone().map(|bit| bit.constant().is_some()));
                expected.push(ExpectedCopy {
                    port: usual.word(&copy.port).word(0) as u32,
                    packet: bytes(bits.map(|bit| usual.value(bit))),
                    mask: mask.iter().any(|&byte| byte != u8::MAX).then_some(mask),
                });
            }
        }
        expected.sort_by(|a, b| (a.port, &a.packet).cmp(&(b.port, &b.packet)));
        expected
    }

    /// Whether the copies, their ports and their lengths are the same whatever the unknowns are.
    pub fn is_certain(&self) -> bool {
        let is_fixed = |(copy, packet): (&Leaving, &Packet)| {
            copy.leaves == Bit::TRUE && copy.port.constant().is_some() && packet.length.constant().is_some()
        };
        self.run.copies.iter().zip(&self.packets).all(is_fixed)
            && self.run.stops(&self.program).all(|(guard, ..)| guard == Bit::TRUE)
    }

    fn is_possible(&self, all: &[Bit], budget: Duration) -> Option<bool> {
        if all.contains(&Bit::FALSE) || all.iter().all(|&bit| bit == Bit::TRUE) {
            return Some(!all.contains(&Bit::FALSE));
        }
        let mut sat = Sat::new();
        let literals = sat.literals(&self.circuit, all.iter().copied());
        sat.solve(literals, Instant::now() + budget)
    }

    /// `observed` is the copies that left, in any order, or `None` if the switch aborted or hung.
    pub fn compare(&mut self, observed: Option<&[Output]>, budget: Duration) -> Agreement {
        let stops = self.circuit.any(self.run.stops(&self.program).map(|(guard, ..)| guard));
        let same = observed.map_or(Bit::TRUE, |observed| self.leaves_as(observed));
        match self.is_possible(&[stops.is(observed.is_none()), same, self.run.feasible], budget) {
            Some(true) => return Agreement::Agrees,
            None => return Agreement::Undecided(out_of_time(budget)),
            Some(false) => {}
        }
        let mut escapes = self.run.gaps().filter(|(_, gap)| !gap.is_covered());
        match escapes.find(|&(guard, _)| self.is_possible(&[guard], budget) != Some(false)) {
            Some((_, gap)) => Agreement::Undecided(gap.describe(&self.program)),
            None => Agreement::Differs,
        }
    }

    /// Whether the copies that leave can be paired off with these.
    fn leaves_as(&mut self, observed: &[Output]) -> Bit {
        let (circuit, mut is_paired, mut conditions) =
            (&mut self.circuit, vec![Bit::FALSE; observed.len()], Vec::new());
        for (copy, packet) in self.run.copies.iter().zip(&self.packets) {
            // Equal copies are interchangeable, so each may as well take the first that is free.
            let mut is_left_over = copy.leaves;
            for (seen, is_paired) in observed.iter().zip(&mut is_paired) {
                let same = equals(circuit, (copy, packet), seen);
                let pairs = circuit.all([is_left_over, !*is_paired, same]);
                (is_left_over, *is_paired) = (circuit.and(is_left_over, !pairs), circuit.or(*is_paired, pairs));
            }
            conditions.push(!is_left_over);
        }
        circuit.all(conditions.into_iter().chain(is_paired))
    }
}

fn equals(circuit: &mut Circuit, (copy, packet): (&Leaving, &Packet), seen: &Output) -> Bit {
    let port = circuit.equal(&copy.port, &Word::number(seen.port.into(), 32));
    let length = circuit.equal(&packet.length, &Word::number(seen.packet.len() as u64, 2 * LENGTH_WIDTH));
    let given = Packet::of(&seen.packet);
    let bits = packet.bits.iter().zip(given.bits.iter()).map(|(bit, &given)| bit.is(given == Bit::TRUE));
    circuit.all([port, length].into_iter().chain(bits))
}
