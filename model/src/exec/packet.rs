//! Packets as bits, and the deparser that lays them out.

use super::machine::Note;
use super::{Leaving, Machine, Run};
use crate::Program;
use crate::circuit::{Bit, Circuit, Word};
use crate::program::HeaderId;
use std::sync::Arc;

/// Lengths and offsets, which are in bytes, have this many bits.
pub const LENGTH_WIDTH: usize = 24;

#[derive(Clone, Debug, Default)]
pub struct Packet {
    /// The first bits, in wire order. Those beyond `length` mean nothing; those beyond these are not known.
    pub bits: Arc<[Bit]>,
    pub length: Word,
}

/// A stretch of a packet that is there if `guard` holds.
#[derive(Clone, Debug)]
pub struct Chunk {
    pub guard: Bit,
    pub bits: Vec<Bit>,
    /// The length in bits, if it is not that of `bits`.
    pub size: Option<Word>,
}

impl Packet {
    pub fn of(bytes: &[u8]) -> Self {
        let bits = bytes.iter().flat_map(|byte| (0..8).rev().map(move |bit| Bit::from(byte >> bit & 1 == 1)));
        Self { bits: bits.collect(), length: Word::number(bytes.len() as u64, LENGTH_WIDTH) }
    }

    /// The bytes, if all are constants.
    pub fn constant(&self) -> Option<Vec<u8>> {
        let byte = |bits: &[Bit]| bits.iter().try_fold(0, |byte, bit| Some(byte << 1 | u8::from(bit.constant()?)));
        self.bits.get(..self.length.small_constant()? * 8)?.chunks(8).map(byte).collect()
    }
}

/// A count of bytes as a count of bits.
pub(super) fn in_bits(bytes: &Word) -> Word {
    [Bit::FALSE; 3].into_iter().chain(bytes.iter().copied()).collect()
}

/// `width` bits of `bits`, with all but the first `size` cleared.
pub(super) fn first_bits(circuit: &mut Circuit, bits: &[Bit], width: usize, size: &Word) -> Word {
    let padded: Vec<Bit> = bits.iter().copied().chain(std::iter::repeat(Bit::FALSE)).take(width).collect();
    let beyond = circuit.shift_right(&Word::zeros(width).complement(), size, Bit::FALSE);
    circuit.bitwise(&Word::from_wire(&padded), &beyond, |circuit, bit, beyond| circuit.and(bit, !beyond))
}

/// Puts chunks in front of `tail`. A chunk that may be absent adds nothing to how many bits are known.
fn lay_out<'c>(circuit: &mut Circuit, chunks: impl DoubleEndedIterator<Item = &'c Chunk>, tail: &[Bit]) -> Vec<Bit> {
    let mut reversed: Vec<Bit> = tail.iter().rev().copied().collect();
    for chunk in chunks.rev().filter(|chunk| chunk.guard != Bit::FALSE) {
        let known = reversed.len();
        let without = (chunk.guard != Bit::TRUE).then(|| reversed.clone());
        match chunk.size.as_ref().map(|size| (size, size.small_constant())) {
            None => reversed.extend(chunk.bits.iter().rev()),
            Some((_, Some(size))) => {
                reversed.extend((0..size).rev().map(|at| chunk.bits.get(at).unwrap_or(&Bit::FALSE)))
            }
            Some((size, None)) => {
                let rest = circuit.shift_right(&reversed.iter().copied().collect(), size, Bit::FALSE);
                let front = first_bits(circuit, &chunk.bits, known, size);
                reversed = circuit.bitwise(&front, &rest, Circuit::or).to_vec();
            }
        }
        if let Some(without) = without {
            let with = &reversed[reversed.len() - known..];
            reversed =
                with.iter().zip(without).map(|(&with, without)| circuit.select(chunk.guard, with, without)).collect();
        }
    }
    reversed.reverse();
    reversed
}

impl Run {
    /// The arriving packet of a run on [`super::Input::Any`] that watched its bytes.
    pub fn input(&self, circuit: &mut Circuit) -> Packet {
        let bits = self.chunks.split_last().map(|(tail, chunks)| lay_out(circuit, chunks.iter(), &tail.bits));
        Packet { bits: bits.unwrap_or_default().into(), length: self.length.clone() }
    }
}

impl Machine {
    /// A valid header's length in bytes.
    pub(super) fn size_of(&self, program: &Program, circuit: &mut Circuit, header: HeaderId) -> Word {
        let fixed: usize =
            program.header(header).fields.iter().filter(|field| !field.varbit).map(|field| field.width).sum();
        circuit.add(&Word::number(fixed as u64 / 8, LENGTH_WIDTH), self.varbit_bytes(header))
    }

    /// The valid ones of these headers, then the payload.
    pub fn deparse(&self, program: &Program, circuit: &mut Circuit, headers: &[HeaderId], payload: &Packet) -> Packet {
        let (mut chunks, mut length) = (Vec::new(), Word::zeros(LENGTH_WIDTH));
        for &header in headers.iter().filter(|&&header| self.is_valid(header) != Bit::FALSE) {
            let guard = self.is_valid(header);
            chunks.push(Chunk { guard, bits: Vec::new(), size: None });
            for field in program.fields_of(header) {
                let bits = self.field(program, field);
                if program.field(field).varbit {
                    chunks.push(Chunk {
                        guard,
                        bits: bits.wire_order().collect(),
                        size: Some(in_bits(self.varbit_bytes(header))),
                    });
                    chunks.push(Chunk { guard, bits: Vec::new(), size: None });
                } else if let Some(chunk) = chunks.last_mut() {
                    chunk.bits.extend(bits.wire_order());
                }
            }
            length = self.add_size(program, circuit, &length, header);
        }
        Packet {
            bits: lay_out(circuit, chunks.iter(), &payload.bits).into(),
            length: circuit.add(&length, &payload.length),
        }
    }

    /// For each of these headers, the offset of the first byte after it when the valid ones are laid out in a row.
    pub fn ends(&self, program: &Program, circuit: &mut Circuit, headers: &[HeaderId]) -> Vec<Word> {
        let mut end = Word::zeros(LENGTH_WIDTH);
        let advance = |&header: &HeaderId| {
            end = self.add_size(program, circuit, &end, header);
            end.clone()
        };
        headers.iter().map(advance).collect()
    }

    fn add_size(&self, program: &Program, circuit: &mut Circuit, total: &Word, header: HeaderId) -> Word {
        let size = self.size_of(program, circuit, header);
        let size = circuit.select_word(self.is_valid(header), &size, &Word::default());
        circuit.add(total, &size)
    }
}

impl Leaving {
    /// The most bytes that leave.
    pub fn limit(&self) -> &Word {
        self.machine.get(Note::TruncateTo)
    }

    /// The packet on the wire, with only these of the deparser's headers.
    pub fn packet(&self, program: &Program, circuit: &mut Circuit, headers: &[HeaderId]) -> Packet {
        let packet = self.machine.deparse(program, circuit, headers, &self.payload);
        Packet { length: circuit.minimum(self.limit(), &packet.length), ..packet }
    }

    /// For each header of the program, whether any of it leaves and whether all of it does.
    pub fn emitted(&self, program: &Program, circuit: &mut Circuit) -> Vec<[Bit; 2]> {
        let (mut emitted, mut end) = (vec![[Bit::FALSE; 2]; program.headers.len()], Word::zeros(LENGTH_WIDTH));
        let may_be_cut = self.limit().iter().any(|&bit| bit != Bit::TRUE);
        for &header in &program.deparser.order {
            let mut room = [Bit::TRUE; 2];
            if may_be_cut {
                room[0] = circuit.less(&end, self.limit());
                end = self.machine.add_size(program, circuit, &end, header);
                room[1] = !circuit.less(self.limit(), &end);
            }
            for (emitted, room) in emitted[header.0].iter_mut().zip(room) {
                let here = circuit.and(self.machine.is_valid(header), room);
                *emitted = circuit.or(*emitted, here);
            }
        }
        emitted
    }
}
