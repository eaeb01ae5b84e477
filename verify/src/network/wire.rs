//! A leaving copy's bits, for one choice of its headers at a time.
//!
//! A bit on the wire is in general a choice among the fields of every header, checksums included. Once the headers are
//! given it is one field's bit, and a formula about it is ten times smaller.

use super::world::Exit;
use crate::assignment::Assignment;
use p4gate_model::Program;
use p4gate_model::circuit::{Bit, Circuit, Gate, Word};
use p4gate_model::exec::Leaving;
use p4gate_model::state::Cube;
use p4gate_p4info::Bits;
use rustc_hash::FxHashMap;

pub(super) struct Wire {
    pub(super) leaves: Bit,
    pub(super) port: Word,
    /// Which headers the copy has, of those that another can follow. A *layout* is a value of this.
    valid: Word,
    /// The fields of each of those headers, in wire order; `None` if it has no fixed size.
    headers: Vec<Option<Vec<Vec<Bit>>>>,
    /// What follows them.
    tail: Vec<Bit>,
    any_layout: Word,
    /// What [`Self::lies_in`] has answered. Each new goal asks again about all cubes but one.
    answers: FxHashMap<(Bits, Cube), Bit>,
}

/// Some copies of one layout.
pub(super) struct Sent {
    pub(super) layout: Bits,
    pub(super) cube: Cube,
    /// The first bit of each field, as far as the layout tells.
    pub(super) field_starts: Bits,
}

/// Whether a packet lies in a cube. Cubes mostly differ in their last bits, so in wire order they share their gates.
pub(super) fn in_cube(circuit: &mut Circuit, packet: &Word, cube: &Cube) -> Bit {
    cube.mask.set_positions().fold(Bit::TRUE, |all, at| circuit.and(all, packet.bit(at).is(cube.value.bit(at))))
}

impl Wire {
    pub(super) fn new(program: &Program, circuit: &mut Circuit, copy: &Leaving, exit: Exit) -> Self {
        let order = &program.deparser.order;
        let (leading, last) = order.split_at(order.len().saturating_sub(1));
        let bits_of = |&header| {
            let is_fixed = program.fields_of(header).all(|field| !program.field(field).varbit);
            let in_wire_order = |field| copy.machine.field(program, field).wire_order().collect();
            is_fixed.then(|| program.fields_of(header).map(in_wire_order).collect())
        };
        Self {
            leaves: exit.leaves,
            port: exit.port,
            valid: leading.iter().map(|&header| copy.machine.is_valid(header)).collect(),
            headers: leading.iter().map(bits_of).collect(),
            tail: copy.packet(program, circuit, last).bits.to_vec(),
            any_layout: exit.packet.bits.iter().copied().collect(),
            answers: FxHashMap::default(),
        }
    }

    /// Everything that [`Self::lies_in`] can depend on.
    pub(super) fn bits(&self) -> impl Iterator<Item = Bit> {
        let headers = self.headers.iter().flatten().flatten().flatten();
        headers.chain(&self.tail).chain(self.valid.iter()).chain(self.any_layout.iter()).copied()
    }

    /// The stretches that a copy of this layout begins with, up to the first that has no fixed size.
    fn pieces(&self, layout: &Bits) -> impl Iterator<Item = &Vec<Bit>> {
        let headers = layout.set_positions().map(|header| self.headers[header].as_deref());
        headers.chain([Some(std::slice::from_ref(&self.tail))]).map_while(|fields| fields).flatten()
    }

    /// The copy's bits, if it has this layout.
    fn laid_out(&self, layout: &Bits) -> Word {
        let mut bits: Vec<Bit> = Vec::with_capacity(self.any_layout.len());
        self.pieces(layout).for_each(|piece| bits.extend_from_slice(piece));
        bits.truncate(self.any_layout.len());
        bits.extend_from_slice(&self.any_layout[bits.len()..]);
        bits.into_iter().collect()
    }

    /// The copies that leave for the same reasons as this run's. Their cube speaks only of `wanted` bits.
    pub(super) fn alike(&self, run: &mut Assignment, reasons: impl Iterator<Item = Bit>, wanted: &Bits) -> Sent {
        run.forget_justification();
        run.justify(reasons.chain(self.valid.iter().copied()));
        let (circuit, layout) = (run.circuit(), run.word(&self.valid));
        let bits = self.laid_out(&layout);
        // Of a sum, such as a lowered TTL, the reasons fix some bits only by chance.
        let is_sum = |bit: Bit, run: &mut Assignment| matches!(circuit.gate(run.source(bit).gate()), Gate::Xor(_));
        let positions: Vec<usize> = wanted.set_positions().filter(|&at| !is_sum(bits.bit(at), run)).collect();
        let (fixed, mut cube) =
            (run.fixed_mask(&positions.iter().map(|&at| bits.bit(at)).collect(), 1), Cube::default());
        for at in fixed.set_positions().map(|position| positions[position]).filter(|&at| at < bits.len()) {
            cube.mask.set_bit(at, true);
            cube.value.set_bit(at, run.value(bits.bit(at)));
        }
        let (mut field_starts, mut start) = (Bits::ZERO, 0);
        for piece in self.pieces(&layout) {
            field_starts.set_bit(start, true);
            start += piece.len();
        }
        Sent { layout, cube, field_starts }
    }

    /// True only if the copy's bits lie in the cube, and always if they do and it has this layout.
    pub(super) fn lies_in(&mut self, circuit: &mut Circuit, layout: &Bits, cube: &Cube) -> Bit {
        let question = (layout.clone(), cube.clone());
        if let Some(&answer) = self.answers.get(&question) {
            return answer;
        }
        let (mut inside, mut start) = (Bit::TRUE, 0);
        // A header that begins after the cube's last bit moves nothing that matters.
        for (position, header) in self.headers.iter().enumerate() {
            let is_valid = layout.bit(position);
            if start < cube.mask.width() {
                inside = circuit.and(inside, self.valid.bit(position).is(is_valid));
            }
            start += header.as_ref().filter(|_| is_valid).map_or(0, |fields| fields.iter().map(Vec::len).sum());
        }
        let matches = in_cube(circuit, &self.laid_out(layout), cube);
        *self.answers.entry(question).or_insert(circuit.and(inside, matches))
    }
}

impl Sent {
    /// A cube that covers this one and `known`, and fixes of each field at most the bits before their first difference.
    pub(super) fn prefix_hull(&self, known: &Cube) -> Cube {
        let Cube { value, mut mask } = known.hull(&self.cube);
        let differences = &(&known.value ^ &self.cube.value) & &(&known.mask & &self.cube.mask);
        let mut has_differed = false;
        for at in 0..mask.width() {
            has_differed = differences.bit(at) || (has_differed && !self.field_starts.bit(at));
            mask.set_bit(at, mask.bit(at) && !has_differed);
        }
        Cube::new(&value, mask)
    }
}

#[cfg(test)]
mod tests {
    use super::super::world::{self, Chooser};
    use super::*;
    use crate::question::Setting;
    use crate::results::Fanout;
    use p4gate_model::PORT_WIDTH;
    use p4gate_model::exec::{Lookup, Site};
    use p4gate_p4info::Schema;
    use rand::{RngExt, SeedableRng};
    use std::sync::Arc;

    struct Anything;

    impl Chooser for Anything {
        fn result(&mut self, circuit: &mut Circuit, _: Lookup, width: usize) -> Word {
            circuit.input_word(width)
        }

        fn unknown(&mut self, circuit: &mut Circuit, _: Site, _: &Word, width: usize) -> Word {
            circuit.input_word(width)
        }
    }

    #[test]
    fn a_copy_lies_in_a_cube_only_if_its_real_bits_do_and_always_in_its_own() {
        let (mut random, mut layouts) = (rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1), 0);
        for folder in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../testdata")).unwrap() {
            let read = |file| std::fs::read(folder.as_ref().unwrap().path().join(file));
            let (Ok(p4info), Ok(json)) = (read("p4info.txtpb"), read("bmv2.json")) else { continue };
            let program = Arc::new(Program::load(Arc::new(Schema::from_file_bytes(&p4info).unwrap()), &json).unwrap());
            let setting =
                Setting { program: program.clone(), policy: Arc::default(), cpu_port: None, trusts_assumptions: true };
            let circuit = &mut Circuit::default();
            let (port, packet) =
                (circuit.input_word(PORT_WIDTH), world::any_packet(circuit, 2 * program.parser_reach()));
            let run =
                world::run(&setting, circuit, &mut Anything, (&Fanout::Sampled, &world::watch(0)), &port, &packet).run;
            for (copy, exit) in run.copies.iter().zip(world::exits(&program, circuit, &run, packet.bits.len() / 8)) {
                let known = copy.packet(&program, circuit, &program.deparser.order).bits.len().min(packet.bits.len());
                let (mut wire, mut seen) = (Wire::new(&program, circuit, copy, exit), Vec::new());
                let inputs: Vec<Bit> = circuit.bits().filter(|bit| *circuit.gate(bit.gate()) == Gate::Input).collect();
                for _ in 0..20 {
                    let values: Vec<Bit> = inputs.iter().map(|input| input.is(random.random())).collect();
                    let mut run = Assignment::of(circuit, values.iter().copied());
                    let (own, real) = (run.word(&wire.valid), run.word(&wire.any_layout));
                    seen.extend((!seen.contains(&own)).then(|| own.clone()));
                    for layout in &seen {
                        let bits = Assignment::of(circuit, values.iter().copied()).word(&wire.laid_out(layout));
                        let cube = Cube::new(&bits, Bits::ones(random.random_range(0..=known)));
                        let inside = wire.lies_in(circuit, layout, &cube);
                        let inside = Assignment::of(circuit, values.iter().copied()).value(inside);
                        assert!(if inside { cube.contains(&real) } else { *layout != own }, "{folder:?}");
                    }
                }
                layouts = layouts.max(seen.len());
            }
        }
        assert!(layouts > 2);
    }
}
