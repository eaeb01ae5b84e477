//! Hashes and checksums.

use super::machine::Note;
use super::value::unsigned;
use super::{Event, Executor, Gap, Packet, Path, Scope};
use crate::circuit::{Bit, Circuit, Word};
use crate::program::{Algorithm, Calculation, CalculationId, Checksum, Expr, FieldRef, HashInput, HeaderId};

/// An invalid header's fields are left out, so each header of unknown validity doubles the work.
const MAX_OPTIONAL_HEADERS: usize = 4;
const HASH_WIDTH: usize = 64;

impl Executor<'_> {
    pub(super) fn hash_into(
        &mut self,
        path: &mut Path,
        scope: Scope,
        into: &FieldRef,
        range: [&Expr; 2],
        calculation: CalculationId,
    ) {
        let [base, modulus] = range.map(|part| self.machine_word(path, scope, part, HASH_WIDTH));
        let hash = self.calculate(path, scope, calculation);
        let (_, remainder) = self.circuit.divide(&unsigned(&hash), &unsigned(&modulus));
        let has_modulus = self.circuit.non_zero(&modulus);
        let offset = self.circuit.select_word(has_modulus, &remainder, &Word::default());
        let value = self.circuit.add(&base, &offset).resized(HASH_WIDTH);
        self.write(path, scope, into, &unsigned(&value));
    }

    /// Whether any checksum is wrong.
    pub(super) fn verify_checksums(&mut self, path: &mut Path) -> Bit {
        let mut wrong = Bit::FALSE;
        for checksum in self.program.deparser.checksums.iter().filter(|checksum| checksum.verify) {
            self.with_checksum(
                path,
                checksum,
                path.machine.is_valid(checksum.target.header),
                |executor, path, applies, sum| {
                    let right = executor.circuit.equal(sum, &path.machine.field(executor.program, checksum.target));
                    let this_one = executor.circuit.and(applies, !right);
                    wrong = executor.circuit.or(wrong, this_one);
                },
            );
        }
        wrong
    }

    pub(super) fn update_checksums(&mut self, path: &mut Path) {
        for checksum in self.program.deparser.checksums.iter().filter(|checksum| checksum.update) {
            self.with_checksum(path, checksum, Bit::TRUE, |executor, path, _, sum| {
                executor.write(path, Scope::at(checksum.place), &checksum.target.into(), &unsigned(sum));
            });
        }
    }

    fn with_checksum(
        &mut self,
        path: &mut Path,
        checksum: &Checksum,
        also: Bit,
        act: impl FnOnce(&mut Self, &mut Path, Bit, &Word),
    ) {
        let scope = Scope::at(checksum.place);
        let wanted = self.truth(path, scope, &checksum.condition);
        let applies = self.circuit.and(wanted, also);
        self.only_if(path, applies, |executor, path| {
            let sum = executor.calculate(path, scope, checksum.calculation);
            act(executor, path, applies, &sum);
        });
    }

    pub(super) fn calculate(&mut self, path: &Path, scope: Scope, id: CalculationId) -> Word {
        let calculation = &self.program.calculations[id.0];
        let mut optional = Vec::new();
        for input in &calculation.inputs {
            if let HashInput::Field(field) = *input {
                self.note_read(path, Scope { meant: path.machine.is_valid(field.header), ..scope }, field);
                if path.machine.is_valid(field.header).constant().is_none() && !optional.contains(&field.header) {
                    optional.push(field.header);
                }
            }
        }
        if optional.len() > MAX_OPTIONAL_HEADERS {
            return self.opaque(path, scope, Bit::TRUE, "a hash over so many optional headers", &[], HASH_WIDTH);
        }
        (0..1_usize << optional.len()).fold(Word::default(), |otherwise, choice| {
            let chosen =
                |header: HeaderId| optional.iter().position(|&other| other == header).map(|bit| choice >> bit & 1 == 1);
            let case = self
                .circuit
                .all(optional.iter().map(|&header| path.machine.is_valid(header).is(chosen(header) == Some(true))));
            let path = Path { guard: self.circuit.and(path.guard, case), machine: path.machine.clone() };
            let hash = self.calculate_over(&path, scope, calculation, |header| {
                chosen(header).unwrap_or(path.machine.is_valid(header) == Bit::TRUE)
            });
            self.circuit.select_word(case, &hash, &otherwise)
        })
    }

    fn calculate_over(
        &mut self,
        path: &Path,
        scope: Scope,
        calculation: &Calculation,
        present: impl Fn(HeaderId) -> bool,
    ) -> Word {
        let is_sum = matches!(calculation.algorithm, Algorithm::Csum16 | Algorithm::Xor(_));
        let (mut data, mut ragged) = (Vec::new(), false);
        for (position, input) in calculation.inputs.iter().enumerate() {
            match *input {
                HashInput::Const { ref value, width } => data.extend(Word::of(value, width).wire_order()),
                HashInput::Field(field) if present(field.header) => {
                    let (bits, bytes) =
                        (path.machine.field(self.program, field), path.machine.varbit_bytes(field.header));
                    let size = if self.program.field(field).varbit {
                        bytes.small_constant().map(|bytes| bytes * 8)
                    } else {
                        Some(bits.len())
                    };
                    // Zeros at the very end do not change a sum.
                    ragged |= size.is_none()
                        && !(is_sum && position + 1 == calculation.inputs.len() && !calculation.with_payload);
                    data.extend(bits.wire_order().take(size.unwrap_or(usize::MAX)));
                }
                HashInput::Field(_) => {}
            }
        }
        data.resize(data.len().next_multiple_of(8), Bit::FALSE);
        if ragged {
            return self.opaque(path, scope, Bit::TRUE, "a hash over a varbit", &[], HASH_WIDTH);
        }
        if !calculation.with_payload {
            return self.hash(path, scope, &calculation.algorithm, &data);
        }
        // After `truncate`, BMv2 takes the packet's new length for the payload's.
        let length = self.circuit.minimum(&self.payload.length, path.machine.get(Note::TruncateTo));
        let payload = Packet { length, ..self.payload.clone() };
        let known_payload = payload.length.small_constant().and_then(|bytes| payload.bits.get(..bytes * 8));
        if let Some(known_payload) = known_payload {
            data.extend(known_payload);
            return self.hash(path, scope, &calculation.algorithm, &data);
        }
        let (has_payload, what) = (self.circuit.non_zero(&payload.length), "a checksum over the payload");
        let identity = [&payload.length[..], &payload.bits, &[Bit::from(data.len().is_multiple_of(16))]].concat();
        if calculation.algorithm == Algorithm::Csum16 {
            // The payload adds one unknown word to the sum, whatever the fields are.
            let sum = self.opaque(path, scope, has_payload, what, &identity, 16);
            let sum = self.circuit.select_word(has_payload, &sum, &Word::default());
            return self.hash(path, scope, &calculation.algorithm, &[&sum[..], &data].concat());
        }
        let (without, with) = (
            self.hash(path, scope, &calculation.algorithm, &data),
            self.opaque(path, scope, has_payload, what, &[], HASH_WIDTH),
        );
        self.circuit.select_word(has_payload, &with, &without)
    }

    fn opaque(&mut self, path: &Path, scope: Scope, when: Bit, what: &str, inputs: &[Bit], width: usize) -> Word {
        self.record_if(path, when, Event::Gap(Gap::Unmodelled { name: what.into(), place: scope.place }));
        self.world.approximation(self.circuit, inputs, width)
    }

    /// `data` is whole bytes in wire order.
    fn hash(&mut self, path: &Path, scope: Scope, algorithm: &Algorithm, data: &[Bit]) -> Word {
        let circuit = &mut *self.circuit;
        let reflected = || data.chunks(8).flat_map(|byte| byte.iter().rev().copied());
        match algorithm {
            Algorithm::Crc16 => Word::from_wire(&crc(circuit, reflected(), 0x8005, Word::zeros(16))),
            Algorithm::Crc32 => {
                Word::from_wire(&crc(circuit, reflected(), 0x04c1_1db7, Word::zeros(32).complement())).complement()
            }
            Algorithm::CrcCcitt => crc(circuit, data.iter().copied(), 0x1021, Word::zeros(16).complement()),
            Algorithm::Identity => Word::from_wire(&data[..data.len().min(HASH_WIDTH)]),
            Algorithm::Xor(width) => {
                words(data, *width).fold(Word::zeros(*width), |all, word| circuit.bitwise(&all, &word, Circuit::xor))
            }
            Algorithm::Csum16 => {
                let sum = words(data, 16).fold(Word::zeros(40), |sum, word| circuit.add(&sum, &word));
                (0..3).fold(sum, |sum, _| circuit.add(&sum.resized(16), &sum.slice(16, 25))).resized(16).complement()
            }
            Algorithm::Unknown(name) => {
                self.opaque(path, scope, Bit::TRUE, &format!("the hash `{name}`"), &[], HASH_WIDTH)
            }
        }
    }
}

/// The last word is filled up with zeros.
fn words(data: &[Bit], width: usize) -> impl Iterator<Item = Word> {
    data.chunks(width)
        .map(move |chunk| (0..width).rev().map(|at| chunk.get(at).copied().unwrap_or(Bit::FALSE)).collect())
}

fn crc(circuit: &mut Circuit, data: impl Iterator<Item = Bit>, polynomial: u32, initial: Word) -> Word {
    let mut remainder = initial.to_vec();
    for bit in data {
        let feedback = circuit.xor(bit, remainder.pop().unwrap_or(Bit::FALSE));
        remainder.insert(0, Bit::FALSE);
        for (_, tap) in remainder.iter_mut().enumerate().filter(|&(at, _)| polynomial >> at & 1 == 1) {
            *tap = circuit.xor(*tap, feedback);
        }
    }
    remainder.into_iter().collect()
}
