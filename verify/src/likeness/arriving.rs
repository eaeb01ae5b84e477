//! One arriving packet for two parsers.
//!
//! The first parser gets new variables as it reads, as in any formula. The second gets the very same ones wherever it
//! reads at the same offset, so that what both compute from them is shared. Bytes that it cannot be shown to share
//! are new too, which may let the two differ on what is no one packet; the replay finds that out.

use super::miter::Solver;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{LENGTH_WIDTH, Reading};

/// How many of the first parser's readings one of the second's is held against.
const MAX_PARTS: usize = 48;

#[derive(Default)]
pub(super) struct Arriving {
    /// For each side, with the bits in wire order.
    pub(super) readings: [Vec<(Reading, Word)>; 2],
}

impl Arriving {
    pub(super) fn read(&mut self, circuit: &mut Circuit, solver: &mut Solver, side: usize, reading: Reading) -> Word {
        let bits = match side {
            0 => circuit.input_word(reading.bytes * 8),
            _ => self.shared(circuit, solver, reading.clone(), &mut { MAX_PARTS }),
        };
        self.readings[side].push((reading, bits.clone()));
        bits
    }

    fn shared(&self, circuit: &mut Circuit, solver: &mut Solver, reading: Reading, fuel: &mut usize) -> Word {
        let found = (reading.bytes > 0 && *fuel > 0).then(|| self.overlapping(circuit, solver, &reading)).flatten();
        let Some(((first, bits), skipped)) = found else { return circuit.input_word(reading.bytes * 8) };
        *fuel -= 1;
        let after = |circuit: &mut Circuit, offset, bytes: usize| {
            circuit.add(offset, &Word::number(bytes as u64, LENGTH_WIDTH))
        };
        let there = after(circuit, &first.offset, skipped);
        let is_there = circuit.equal(&there, &reading.offset);
        let (applies, taken) = (circuit.and(first.guard, is_there), reading.bytes.min(first.bytes - skipped));
        let (mut rest, mut elsewhere) = (reading.clone(), reading.clone());
        (rest.guard, elsewhere.guard) = (circuit.and(reading.guard, applies), circuit.and(reading.guard, !applies));
        (rest.offset, rest.bytes) = (after(circuit, &reading.offset, taken), reading.bytes - taken);
        let rest = self.shared(circuit, solver, rest, fuel);
        let here = bits[skipped * 8..][..taken * 8].iter().chain(rest.iter()).copied().collect();
        if solver.refutes(circuit, elsewhere.guard) {
            return here;
        }
        let elsewhere = self.shared(circuit, solver, elsewhere, fuel);
        circuit.select_word(applies, &here, &elsewhere)
    }

    /// For some packet that comes to this reading: the first parser's reading of that byte, and how far into it it is.
    fn overlapping(
        &self,
        circuit: &Circuit,
        solver: &mut Solver,
        reading: &Reading,
    ) -> Option<(&(Reading, Word), usize)> {
        let mut packet = solver.example(circuit, reading.guard)?;
        let offset = packet.word(&reading.offset).word(0) as usize;
        let candidates = self.readings[0].iter().filter(|(first, _)| first.is_partial == reading.is_partial);
        let holding = candidates.filter_map(|candidate @ (first, _)| {
            let skipped =
                offset.checked_sub(packet.value(first.guard).then(|| packet.word(&first.offset).word(0) as usize)?)?;
            (skipped < if first.is_partial { first.bytes.min(1) } else { first.bytes }).then_some((candidate, skipped))
        });
        holding.min_by_key(|((first, _), skipped)| (*skipped, first.bytes.abs_diff(reading.bytes)))
    }

    /// The packet of a solution. Where the two parsers disagree about a byte, the first counts.
    pub(super) fn packet(&self, value: &mut impl FnMut(Bit) -> bool, length: usize) -> Vec<u8> {
        let mut packet = vec![0; length];
        for (reading, bits) in self.readings.iter().rev().flatten() {
            if value(reading.guard) {
                let offset = reading.offset.iter().rev().fold(0, |offset, &bit| offset << 1 | usize::from(value(bit)));
                for (byte, bits) in packet.iter_mut().skip(offset).zip(bits.chunks(8)) {
                    *byte = bits.iter().fold(0, |byte, &bit| byte << 1 | u8::from(value(bit)));
                }
            }
        }
        packet
    }
}
