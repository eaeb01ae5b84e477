//! The concrete interpreter: the executor on constants.

use crate::circuit::{Bit, Circuit, Word};
use crate::exec::{self, Input, LENGTH_WIDTH, Lookup, Packet, ReplicaSlot, Site, Watch, World};
use crate::program::RegisterId;
use crate::state::{Content, Relation};
use crate::{Dialect, PORT_WIDTH, State, Trace};
use p4gate_p4info::Bits;
use rustc_hash::FxHashMap;

/// How many resubmits, recirculations and egress clones in a row the interpreter follows.
const REPEATS: usize = 32;

/// Runs packets one after another, and keeps the registers between them. Meters are green, clocks and queue depths
/// are 0, and a random number is its lower bound.
#[derive(Clone, Debug, Default)]
pub struct Interpreter {
    registers: FxHashMap<(RegisterId, u64), Bits>,
}

impl Interpreter {
    pub fn run(&mut self, state: &State, port: u32, packet: &[u8]) -> Trace {
        if state.program().dialect == Dialect::SchemaOnly {
            return Trace::of_problem("there is no program to run");
        }
        if port >> PORT_WIDTH != 0 || packet.len() >> (LENGTH_WIDTH - 1) != 0 {
            return Trace::of_problem("the port is above 511, or the packet has more than 8 MiB");
        }
        let (watch, port) =
            (Watch { repeats: REPEATS, extractions: true, ..Watch::default() }, Word::number(port.into(), PORT_WIDTH));
        let mut world = Live { state, interpreter: self };
        let run = exec::run(
            state.program(),
            &mut Circuit::default(),
            &mut world,
            &watch,
            &port,
            Input::Given(Packet::of(packet)),
        );
        Trace::of(state, &run)
    }

    pub fn register(&self, register: RegisterId, index: u64) -> Bits {
        self.registers.get(&(register, index)).cloned().unwrap_or_default()
    }
}

struct Live<'a> {
    state: &'a State,
    interpreter: &'a mut Interpreter,
}

fn value(word: &Word) -> Bits {
    word.constant().unwrap_or_default()
}

impl World for Live<'_> {
    fn lookup(&mut self, _: &mut Circuit, lookup: Lookup) -> Word {
        let rows = self.state.rows(lookup.relation);
        let winner = rows.winners(&value(&lookup.key)).first().map(|&row| rows.content(row).as_ref());
        let Relation::Table(table) = lookup.relation else { return Bit::from(winner.is_some()).into() };
        let pick = match winner {
            Some(Content::Target(target)) => self.state.spread(table, target, lookup.hash),
            _ => self.state.default_pick(table),
        };
        let layout = self.state.program().result_layout(table);
        Word::of(&layout.encode(winner.is_some(), pick), layout.width())
    }

    fn replicas(&mut self, _: &mut Circuit, lookup: Lookup) -> Vec<ReplicaSlot> {
        let replicas = self.state.copies(&value(&lookup.key)).into_iter().flat_map(|copies| copies.alternatives());
        replicas.filter_map(|alternatives| *alternatives.first()?).map(ReplicaSlot::from).collect()
    }

    fn unknown(&mut self, _: &mut Circuit, _: Site, width: usize) -> Word {
        Word::zeros(width)
    }

    fn approximation(&mut self, _: &mut Circuit, _: &[Bit], width: usize) -> Word {
        Word::zeros(width)
    }

    fn register(&mut self, _: &mut Circuit, _: Site, register: RegisterId, index: &Word, width: usize) -> Word {
        Word::of(&self.interpreter.register(register, value(index).word(0)), width)
    }

    fn store(&mut self, register: RegisterId, index: &Word, stored: &Word) {
        self.interpreter.registers.insert((register, value(index).word(0)), value(stored));
    }

    fn hashes_selectors(&self) -> bool {
        true
    }
}
