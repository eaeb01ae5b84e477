//! Where two runs on one input can differ in anything that shows outside the switch.

use p4gate_model::Program;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Event, Hop, Leaving, Machine, Pass, Run};
use p4gate_model::program::HeaderId;
use std::collections::BTreeMap;

/// A digest whose name starts like this stands for the input of a selector.
pub(super) const SELECTOR: &str = "selector ";

/// Each is a condition, and what differs when it holds.
pub(crate) type Differences = Vec<(Bit, String)>;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Detail {
    /// Enough for a proof, but two copies may differ in their headers and still have the same bytes.
    Headers,
    Bytes,
}

pub(crate) struct Comparison<'a> {
    pub(crate) programs: [&'a Program; 2],
    /// The headers of both deparsers, in order. One without a partner must not leave.
    pub(crate) order: &'a [[Option<HeaderId>; 2]],
    /// For each program and register, the name that both know it by.
    pub(crate) registers: [Vec<&'a str>; 2],
    pub(crate) detail: Detail,
    /// Whether both runs know the payload by the same variables.
    pub(crate) parses_alike: bool,
}

fn copy_in<'r>(run: &'r Run, pass: &Pass) -> Option<&'r Leaving> {
    run.copies.iter().find(|copy| run.passes[copy.pass].pass == *pass)
}

/// Adds the case that `matters` holds and the words differ.
pub(super) fn compare(circuit: &mut Circuit, matters: Bit, [a, b]: [&Word; 2], what: &str, found: &mut Differences) {
    let same = circuit.equal(a, b);
    found.push((circuit.and(matters, !same), what.to_owned()));
}

impl Comparison<'_> {
    pub(crate) fn differences(&self, circuit: &mut Circuit, runs: [&Run; 2]) -> Differences {
        let mut found = vec![(circuit.xor(runs[0].feasible, runs[1].feasible), "how it is parsed".to_owned())];
        for (ours, theirs) in [(runs[0], runs[1]), (runs[1], runs[0])] {
            for copy in &ours.copies {
                let other = copy_in(theirs, &ours.passes[copy.pass].pass).map_or(Bit::FALSE, |other| other.leaves);
                found.push((circuit.and(copy.leaves, !other), "which copies leave".into()));
            }
        }
        for old in &runs[0].copies {
            let Some(new) = copy_in(runs[1], &runs[0].passes[old.pass].pass) else { continue };
            compare(circuit, old.leaves, [&old.port, &new.port], "its port", &mut found);
            match self.detail {
                Detail::Headers => {
                    // Any other payload is the end of the packet that came, and so is told by its length.
                    let is_remade = runs[0].passes[old.pass].pass.contains(&Hop::Recirculate);
                    self.copies(circuit, [old, new], is_remade || self.parses_alike, &mut found);
                }
                Detail::Bytes => self.bytes(circuit, runs, [old, new], &mut found),
            }
        }
        self.register_writes(circuit, runs, &mut found);
        digests(circuit, runs, &mut found);
        found
    }

    pub(super) fn copies(
        &self,
        circuit: &mut Circuit,
        copies @ [old, new]: [&Leaving; 2],
        with_payload: bool,
        found: &mut Differences,
    ) {
        compare(circuit, old.leaves, copies.map(Leaving::limit), "where it is truncated", found);
        compare(circuit, old.leaves, [&old.payload.length, &new.payload.length], "its length", found);
        if with_payload {
            let known = old.payload.bits.len().min(new.payload.bits.len());
            let payloads = copies.map(|copy| Word::from_wire(&copy.payload.bits[..known]));
            compare(circuit, old.leaves, payloads.each_ref(), "its payload", found);
        }
        for &headers in self.order {
            self.header(circuit, old.leaves, [&old.machine, &new.machine], headers, found);
        }
    }

    /// Partners have fields of the same widths.
    pub(super) fn header(
        &self,
        circuit: &mut Circuit,
        matters: Bit,
        machines: [&Machine; 2],
        headers: [Option<HeaderId>; 2],
        found: &mut Differences,
    ) {
        let Some(name) = (0..2).rev().find_map(|side| Some(self.programs[side].header_name(headers[side]?))) else {
            return;
        };
        let what = format!("the header `{name}`");
        let valid = [0, 1].map(|side| headers[side].map_or(Bit::FALSE, |header| machines[side].is_valid(header)));
        compare(circuit, matters, valid.map(Word::from).each_ref(), &what, found);
        let [Some(old), Some(new)] = headers else { return };
        let matters = circuit.and(matters, valid[0]);
        compare(circuit, matters, [machines[0].varbit_bytes(old), machines[1].varbit_bytes(new)], &what, found);
        for (old, new) in self.programs[0].fields_of(old).zip(self.programs[1].fields_of(new)) {
            let values = [machines[0].field(self.programs[0], old), machines[1].field(self.programs[1], new)];
            compare(
                circuit,
                matters,
                values.each_ref(),
                &format!("{what}, at `{}`", self.programs[1].field(new).name),
                found,
            );
        }
    }

    /// Only the first bytes of a copy are known. The rest is the end of the packet that came, if it is short enough.
    fn bytes(&self, circuit: &mut Circuit, runs: [&Run; 2], copies: [&Leaving; 2], found: &mut Differences) {
        let leaves = copies[0].leaves;
        let whole = [0, 1].map(|side| {
            let (program, copy) = (self.programs[side], copies[side]);
            copy.machine.deparse(program, circuit, &program.deparser.order, &copy.payload)
        });
        let lengths = [0, 1].map(|side| circuit.minimum(copies[side].limit(), &whole[side].length));
        compare(circuit, leaves, lengths.each_ref(), "its length", found);
        let known = whole[0].bits.len().min(whole[1].bits.len()) / 8;
        for at in 0..known {
            let is_inside = circuit.less(&Word::number(at as u64, lengths[0].len()), &lengths[0]);
            let (matters, bytes) =
                (circuit.and(leaves, is_inside), whole.each_ref().map(|it| Word::from_wire(&it.bits[at * 8..][..8])));
            compare(circuit, matters, bytes.each_ref(), &format!("byte {at}"), found);
        }
        let known = Word::number(known as u64, lengths[0].len() + 1);
        let goes_on = circuit.less(&known, &lengths[0]);
        let matters = circuit.and(leaves, goes_on);
        compare(circuit, matters, [&whole[0].length, &whole[1].length], "where its payload starts", found);
        for side in 0..2 {
            let untouched = circuit.minimum(&runs[side].payload.length, &copies[side].payload.length);
            let covered = circuit.add(&known, &untouched);
            let is_beyond = circuit.less(&covered, &whole[side].length);
            found.push((circuit.and(matters, is_beyond), "bytes that lie too deep to compare".into()));
        }
    }

    /// What the packet leaves in any one cell, and whether it writes that cell at all.
    fn register_writes(&self, circuit: &mut Circuit, runs: [&Run; 2], found: &mut Differences) {
        let (cell, mut written) = (circuit.input_word(32), BTreeMap::<&str, [Word; 2]>::new());
        for (side, run) in runs.into_iter().enumerate() {
            for step in &run.steps {
                let Event::RegisterWrite { register, index, value } = &step.event else { continue };
                let is_cell = circuit.equal(index, &cell);
                let (happens, last) =
                    (circuit.and(step.guard, is_cell), written.entry(self.registers[side][register.0]).or_default());
                last[side] = circuit.select_word(
                    happens,
                    &[Bit::TRUE].iter().chain(value.iter()).copied().collect(),
                    &last[side],
                );
            }
        }
        for (name, last) in written {
            compare(circuit, Bit::TRUE, last.each_ref(), &format!("the register `{name}`"), found);
        }
    }
}

/// For each name: the digest that is sent as number `n`, for any `n`.
fn digests(circuit: &mut Circuit, runs: [&Run; 2], found: &mut Differences) {
    let mut sent = BTreeMap::<&str, [Vec<(Bit, &[Word])>; 2]>::new();
    for (side, step) in
        runs.into_iter().enumerate().flat_map(|(side, run)| run.steps.iter().map(move |step| (side, step)))
    {
        if let Event::Digest { name, values } = &step.event {
            sent.entry(name).or_default()[side].push((step.guard, values));
        }
    }
    for (name, sides) in sent {
        let all = || sides.iter().flatten();
        let width = all().flat_map(|(_, values)| values.iter().map(|value| value.len())).max().unwrap_or(0);
        let wanted = circuit.input_word(all().count().ilog2() as usize + 1);
        let picked = sides.each_ref().map(|digests| {
            let (mut count, mut picked) = (Word::zeros(wanted.len()), Word::default());
            for &(guard, values) in digests {
                let bits =
                    values.iter().flat_map(|value| value.sign_extended(width).to_vec()).chain([Bit::TRUE]).collect();
                let is_wanted = circuit.equal(&count, &wanted);
                let is_picked = circuit.and(guard, is_wanted);
                (picked, count) = (circuit.select_word(is_picked, &bits, &picked), circuit.add(&count, &guard.into()));
            }
            picked
        });
        let what =
            if name.starts_with(SELECTOR) { "what a selector hashes".into() } else { format!("the digest `{name}`") };
        compare(circuit, Bit::TRUE, picked.each_ref(), &what, found);
    }
}
