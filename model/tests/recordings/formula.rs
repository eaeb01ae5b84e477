//! Builds a program's formula once, with free bytes and free lookups, then fixes it to one packet after another.

use crate::recording::{Frame, Recording};
use p4gate_model::circuit::{Bit, Circuit, Gate, Word};
use p4gate_model::exec::{self, Event, Input, LENGTH_WIDTH, Lookup, Packet, ReplicaSlot, Run, Site, Watch, World};
use p4gate_model::program::RegisterId;
use p4gate_model::state::{Content, Relation};
use p4gate_model::{Interpreter, PORT_WIDTH, Program, State};
use p4gate_p4info::Bits;
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};

const REPEATS: usize = 2;
/// How often the choice of replicas is drawn anew before a copy counts as missing.
const DRAWS: usize = 200;

enum Asked {
    Lookup(Lookup),
    /// The formula takes what egress reads as unknown. With no other packet about, it is what ingress left.
    RegisterInEgress(RegisterId, Word),
}

struct Free<'a> {
    program: &'a Program,
    lookups: Vec<(Asked, Word)>,
}

impl World for Free<'_> {
    fn lookup(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Word {
        let result = circuit.input_word(match lookup.relation {
            Relation::Table(table) => self.program.result_layout(table).width(),
            Relation::ValueSet(_) => 1,
            Relation::Replicas => 1 + PORT_WIDTH + 16,
        });
        self.lookups.push((Asked::Lookup(lookup), result.clone()));
        result
    }

    fn replicas(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Vec<ReplicaSlot> {
        let result = self.lookup(circuit, lookup);
        vec![ReplicaSlot {
            present: result[0],
            port: result.slice(1, PORT_WIDTH),
            instance: result.slice(1 + PORT_WIDTH, 16),
            destination: None,
        }]
    }

    fn unknown(&mut self, circuit: &mut Circuit, _: Site, width: usize) -> Word {
        circuit.input_word(width)
    }

    fn approximation(&mut self, circuit: &mut Circuit, _: &[Bit], width: usize) -> Word {
        circuit.input_word(width)
    }

    fn register(
        &mut self,
        circuit: &mut Circuit,
        site: Site,
        register: RegisterId,
        index: &Word,
        width: usize,
    ) -> Word {
        let value = circuit.input_word(width);
        self.lookups
            .extend((!site.pass.is_empty()).then(|| (Asked::RegisterInEgress(register, index.clone()), value.clone())));
        value
    }
}

struct Formula {
    circuit: Circuit,
    run: Run,
    lookups: Vec<(Asked, Word)>,
    /// By copy.
    emitted: Vec<Packet>,
}

/// The value of every gate so far. Inputs that are not set are 0, as the interpreter's unknowns are.
struct Values<'a> {
    circuit: &'a Circuit,
    values: Vec<bool>,
    evaluated: usize,
}

impl Values<'_> {
    fn bit(&mut self, bit: Bit) -> bool {
        for gate in self.evaluated..=bit.gate() {
            let get = |bit: Bit| self.values[bit.gate()] != bit.is_negated();
            self.values[gate] = match *self.circuit.gate(gate) {
                Gate::False | Gate::Input => self.values[gate],
                Gate::And([a, b]) => get(a) && get(b),
                Gate::Xor([a, b]) => get(a) != get(b),
                Gate::Select([condition, then, otherwise]) => get(if get(condition) { then } else { otherwise }),
            };
        }
        self.evaluated = self.evaluated.max(bit.gate() + 1);
        self.values[bit.gate()] != bit.is_negated()
    }

    fn word(&mut self, word: &Word) -> Bits {
        word.iter().map(|&bit| self.bit(bit)).collect()
    }

    fn number(&mut self, word: &Word) -> usize {
        self.word(word).word(0) as usize
    }

    fn set(&mut self, word: &Word, value: &Bits) {
        word.iter().enumerate().for_each(|(position, bit)| self.values[bit.gate()] = value.bit(position));
    }
}

fn result_of(state: &State, relation: Relation, key: &Bits, random: &mut Random) -> Bits {
    let rows = state.rows(relation);
    match (relation, rows.winners(key).first().map(|&row| rows.content(row).as_ref())) {
        (Relation::Table(table), Some(Content::Target(target))) => {
            state.program().result_layout(table).encode(true, state.picks(table, target)[0])
        }
        (Relation::Table(table), _) => state.program().result_layout(table).encode(false, state.default_pick(table)),
        (_, Some(Content::Copies(copies))) => {
            let all: Vec<_> = copies.alternatives().flatten().flatten().collect();
            let chosen = all.get(random.random_range(0..all.len().max(1)));
            Bits::from(chosen.map_or(0, |to| (u64::from(to.instance) << PORT_WIDTH | u64::from(to.port)) << 1 | 1))
        }
        (_, found) => Bits::from(u64::from(found.is_some())),
    }
}

impl Formula {
    fn new(program: &Program) -> Self {
        let (mut circuit, mut world) = (Circuit::default(), Free { program, lookups: Vec::new() });
        let (port, length) = (circuit.input_word(PORT_WIDTH), circuit.input_word(LENGTH_WIDTH));
        let watch = Watch { bytes: true, repeats: REPEATS, ..Watch::default() };
        let run = exec::run(program, &mut circuit, &mut world, &watch, &port, Input::Any { length });
        let emitted =
            run.copies.iter().map(|copy| copy.packet(program, &mut circuit, &program.deparser.order)).collect();
        Self { circuit, run, lookups: world.lookups, emitted }
    }

    fn left_by_ingress(&self, values: &mut Values, wanted: RegisterId, cell: &Word) -> Bits {
        let written = self.run.steps.iter().rev().filter(|step| step.pass == 0).find_map(|step| match &step.event {
            Event::RegisterWrite { register, index, value } if *register == wanted => {
                (values.bit(step.guard) && values.word(index) == values.word(cell)).then(|| values.word(value))
            }
            _ => None,
        });
        written.unwrap_or_default()
    }

    /// Each copy that leaves for one choice of replicas: its port, length, and as many bytes as the formula knows.
    /// `None` if the formula says that it is not exact for this packet.
    fn evaluate(
        &self,
        state: &State,
        (port, packet): &Frame,
        random: &mut Random,
    ) -> Option<Vec<(u32, usize, Vec<u8>)>> {
        let mut values = Values { circuit: &self.circuit, values: vec![false; self.circuit.size()], evaluated: 0 };
        values.set(&self.run.port, &Bits::from(u64::from(*port)));
        values.set(&self.run.length, &Bits::from(packet.len() as u64));
        // Chunks and lookups get their values in the order of their variables, since each depends only on earlier ones.
        let (mut lookups, mut offset) = (self.lookups.iter().peekable(), 0);
        for chunk in self.run.chunks.iter().map(Some).chain([None]) {
            let first =
                chunk.map_or(usize::MAX, |chunk| chunk.bits.first().map_or(chunk.guard.gate(), |bit| bit.gate()));
            while let Some((asked, result)) = lookups.next_if(|(_, result)| result[0].gate() < first) {
                let answer = match asked {
                    Asked::Lookup(lookup) => result_of(state, lookup.relation, &values.word(&lookup.key), random),
                    Asked::RegisterInEgress(register, index) => self.left_by_ingress(&mut values, *register, index),
                };
                values.set(result, &answer);
            }
            if let Some(chunk) = chunk.filter(|chunk| values.bit(chunk.guard)) {
                let size = chunk.size.as_ref().map_or(chunk.bits.len(), |size| values.number(size));
                let bits = (offset..offset + size)
                    .map(|at| packet.get(at / 8).is_some_and(|byte| byte << (at % 8) & 0x80 != 0));
                values.set(&chunk.bits.iter().copied().collect(), &bits.take(chunk.bits.len()).collect());
                offset += size;
            }
        }
        if !values.bit(self.run.feasible) || self.run.gaps().any(|(guard, _)| values.bit(guard)) {
            return None;
        }
        let mut copies = Vec::new();
        for (copy, emitted) in self.run.copies.iter().zip(&self.emitted) {
            if values.bit(copy.leaves) {
                let length = values.number(&emitted.length);
                let bytes = emitted
                    .bits
                    .chunks(8)
                    .take(length)
                    .map(|byte| values.number(&Word::from_wire(byte)) as u8)
                    .collect();
                copies.push((values.number(&copy.port) as u32, length, bytes));
            }
        }
        Some(copies)
    }
}

/// Half of the packets are as recorded; the others are cut short, or have a few bytes changed.
pub(crate) fn agrees_with_interpreter(recording: &Recording) {
    let (formula, random) = (Formula::new(recording.state.program()), &mut Random::seed_from_u64(1));
    let (mut compared, tried) = (0, 120);
    for number in 0..tried {
        let (mut frame, _) = recording.packets[random.random_range(0..recording.packets.len())].clone();
        match number % 4 {
            0 => frame.1.truncate(random.random_range(0..=frame.1.len())),
            1 => frame
                .1
                .iter_mut()
                .for_each(|byte| *byte = if random.random_ratio(1, 12) { random.random() } else { *byte }),
            _ => {}
        }
        let wanted = Interpreter::default().run(&recording.state, frame.0, &frame.1).out;
        let context = format!("{}, port {}, {}", recording.name, frame.0, hex::encode(&frame.1));
        let (mut seen, mut is_exact) = (vec![false; wanted.len()], true);
        for _ in 0..DRAWS {
            let Some(copies) = formula.evaluate(&recording.state, &frame, random) else {
                is_exact = false;
                break;
            };
            for (port, length, bytes) in copies {
                let same: Vec<_> = wanted
                    .iter()
                    .map(|out| (out.port, out.bytes.len()) == (port, length) && out.bytes.starts_with(&bytes))
                    .collect();
                assert!(
                    same.contains(&true),
                    "{context}: only the formula sends {} to port {port}",
                    hex::encode(bytes)
                );
                seen.iter_mut().zip(same).for_each(|(seen, same)| *seen |= same);
            }
            if !seen.contains(&false) {
                break;
            }
        }
        assert!(!is_exact || !seen.contains(&false), "{context}: the formula lacks a copy of {wanted:?}");
        compared += usize::from(is_exact);
    }
    assert!(compared * 3 >= tried * 2, "{}: the formula was exact for only {compared} of {tried}", recording.name);
}
