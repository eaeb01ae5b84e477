//! Where the parser stands in the packet, and the bits that it has seen beyond that.

use super::{Parsing, Scan};
use crate::circuit::{Bit, Word};
use crate::exec::machine::choose;
use crate::exec::packet::{LENGTH_WIDTH, in_bits};
use crate::exec::{Chunk, Executor, Reading, What};
use std::sync::Arc;

#[derive(Clone, Default)]
pub(super) struct Cursor {
    /// Whole bytes, in wire order.
    pub(super) seen: Arc<[Bit]>,
    /// How many bits of `seen` are consumed.
    pub(super) start: usize,
    /// In bytes from the start of the packet.
    pub(super) offset: Word,
    /// In a loop that may never end: the situation in which the current round began.
    pub(super) round_began: Word,
}

impl Cursor {
    pub(super) fn at_start(seen: Arc<[Bit]>) -> Self {
        Self { seen, start: 0, offset: Word::zeros(LENGTH_WIDTH), round_began: Word::default() }
    }

    pub(super) fn ahead(&self) -> &[Bit] {
        &self.seen[self.start..]
    }

    fn replace(&mut self, ahead: impl IntoIterator<Item = Bit>) {
        (self.seen, self.start) = (ahead.into_iter().collect(), 0);
    }
}

impl Executor<'_> {
    /// Only the arriving packet is the same in two runs; one that the switch made may differ anywhere.
    pub(super) fn parser_unknown(&mut self, parsing: &Parsing, what: fn(u32) -> What, width: usize) -> Word {
        if !parsing.reads_input {
            return self.anything(width);
        }
        self.sequence += 1;
        self.unknown(what(self.sequence), width)
    }

    /// The next bytes that have not been seen yet. With `size`, only that many of their bits are in the packet.
    fn next_bytes(
        &mut self,
        parsing: &Parsing,
        (guard, offset): (Bit, Word),
        bytes: usize,
        size: Option<Word>,
    ) -> Vec<Bit> {
        let reading = Reading { guard, offset, bytes, is_partial: size.is_some() };
        let given = if parsing.reads_input { self.world.arriving(self.circuit, reading) } else { None };
        let bits: Vec<Bit> = given.unwrap_or_else(|| self.parser_unknown(parsing, What::Bytes, bytes * 8)).to_vec();
        if parsing.reads_input {
            self.run.chunks.push(Chunk { guard, bits: bits.clone(), size });
        }
        bits
    }

    /// The offset of the first byte that has not been seen.
    fn unseen(&mut self, cursor: &Cursor) -> Word {
        self.circuit.add(&cursor.offset, &Word::number(cursor.ahead().len() as u64 / 8, LENGTH_WIDTH))
    }

    pub(super) fn ensure(&mut self, parsing: &Parsing, scan: &mut Scan, bytes: usize) {
        if let Some(missing @ 1..) = bytes.checked_sub(scan.cursor.ahead().len() / 8) {
            let more = if parsing.reads_input {
                let unseen = self.unseen(&scan.cursor);
                self.next_bytes(parsing, (scan.path.guard, unseen), missing, None)
            } else {
                // So deep in, these are bytes of the first payload, and their distance from its end says which.
                let seen = Word::number(scan.cursor.ahead().len() as u64, 32);
                let place = [&parsing.length[..], &scan.cursor.offset, &seen].concat();
                self.world.approximation(self.circuit, &place, missing * 8).to_vec()
            };
            scan.cursor.replace([scan.cursor.ahead(), &more].concat());
        }
    }

    /// How much payload is kept, so that a packet can lose its headers and still be parsed again exactly.
    pub(super) fn tail_bytes(&self) -> usize {
        2 * self.program.plan().parser.reach
    }

    pub(super) fn read_tail(&mut self, parsing: &Parsing, scan: &mut Scan) {
        let seen = if parsing.reads_input { scan.cursor.ahead().len() / 8 } else { 0 };
        self.ensure(parsing, scan, seen + self.tail_bytes());
    }

    /// Consumes `count` bytes, and gives at most the first `wanted`. Beyond `count` those mean nothing.
    pub(super) fn take(&mut self, parsing: &Parsing, scan: &mut Scan, count: &Word, wanted: usize) -> Vec<Bit> {
        let count = &count.resized(LENGTH_WIDTH);
        let end = self.circuit.add(&scan.cursor.offset, count);
        if let Some(count) = count.small_constant() {
            self.ensure(parsing, scan, count);
            scan.cursor.offset = end;
            let taken = scan.cursor.ahead()[..count.min(wanted) * 8].to_vec();
            scan.cursor.start += count * 8;
            return taken;
        }
        // What was seen ahead is consumed first. New bytes make up the rest of `count`, and then refill what is ahead.
        let (ahead, guard) = (scan.cursor.ahead().to_vec(), scan.path.guard);
        let from_ahead = self.circuit.minimum(count, &Word::number(ahead.len() as u64 / 8, LENGTH_WIDTH));
        let from_new = self.circuit.subtract(count, &from_ahead);
        let kept =
            if parsing.reads_input && self.keeps_bytes() { count.upper_bound().min(self.tail_bytes()) } else { 0 };
        let unseen = self.unseen(&scan.cursor);
        let after_new = self.circuit.add(&unseen, &from_new);
        let new = self.next_bytes(parsing, (guard, unseen), wanted.max(kept), Some(in_bits(&from_new)));
        let refill = self.next_bytes(parsing, (guard, after_new), ahead.len() / 8, Some(in_bits(&from_ahead)));
        scan.cursor.offset = end;
        let shifted =
            self.circuit.shift_left(&Word::from_wire(&[ahead.as_slice(), &refill].concat()), &in_bits(&from_ahead));
        scan.cursor.replace(shifted.wire_order().take(ahead.len()));
        ahead.into_iter().chain(new).take(wanted * 8).collect()
    }

    /// Joins scans of which at most one is taken. Those that have seen less read on, so that all have seen as much.
    pub(super) fn join_scans(
        &mut self,
        parsing: &Parsing,
        mut scans: Vec<Scan>,
        guard: Option<Bit>,
        keep_ahead: bool,
    ) -> Option<Scan> {
        let mut cursor = scans.first()?.cursor.clone();
        if scans.len() > 1 {
            let bytes =
                scans.iter().filter(|_| keep_ahead).map(|scan| scan.cursor.ahead().len() / 8).max().unwrap_or(0);
            scans.iter_mut().for_each(|scan| self.ensure(parsing, scan, bytes));
            let aheads: Vec<Word> =
                scans.iter().map(|scan| scan.cursor.ahead()[..bytes * 8].iter().copied().collect()).collect();
            let guards = || scans.iter().map(|scan| scan.path.guard);
            cursor.replace(choose(self.circuit, guards().zip(&aheads)).iter().copied());
            cursor.offset = choose(self.circuit, guards().zip(scans.iter().map(|scan| &scan.cursor.offset)));
            // Scans that have finished come from different loops, and are in none.
            let in_loop = guards().zip(scans.iter().map(|scan| &scan.cursor.round_began)).filter(|_| guard.is_none());
            cursor.round_began = choose(self.circuit, in_loop);
        }
        Some(Scan { path: self.join(scans.into_iter().map(|scan| scan.path).collect(), guard)?, cursor })
    }
}
