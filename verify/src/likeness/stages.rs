//! Likeness by induction: from any state, each trip through the pipeline lets the same copies leave, and hands the
//! same state on to its clones and further rounds. No packet is parsed twice, and no bound on the rounds is needed.
//!
//! "Any state" includes many that no packet can come to, so a failure shows nothing.

use super::miter::{Miter, OutOfTime};
use super::outcomes::{Detail, Differences, compare};
use super::pairing::{Pairing, flattened_name};
use p4gate_model::circuit::{Bit, Word};
use p4gate_model::exec::{self, Carried, Event, Handover, Hop, Leaving, Machine, Pass, Stage, Watch};
use p4gate_model::program::HeaderId;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

struct Induction<'a> {
    pairing: &'a Pairing,
    deadline: Instant,
    /// The metadata that either program can keep, by the name that both know it by.
    kept: BTreeSet<String>,
    /// Whether a clone's egress reads `packet_length`.
    reads_length: bool,
}

pub(super) fn are_alike(pairing: &Pairing, deadline: Instant) -> Result<bool, OutOfTime> {
    let kept = (0..2).flat_map(|side| {
        let (program, standard) = (&pairing.programs[side], &pairing.programs[side].standard);
        let fields =
            program.field_lists.concat().into_iter().chain([standard.instance_type]).chain(standard.ingress_timestamp);
        fields.map(move |field| pairing.metadata_name(side, field))
    });
    let mut induction = Induction { pairing, deadline, kept: kept.collect(), reads_length: false };
    let clones = |side: usize| {
        pairing.programs[side].statements().any(|it| matches!(it.effect, p4gate_model::program::Effect::Clone { .. }))
    };
    let stages =
        if clones(0) || clones(1) { &[Stage::Egress, Stage::Ingress, Stage::Parser][..] } else { &[Stage::Ingress] };
    stages.iter().try_fold(true, |so_far, &stage| Ok(so_far && induction.holds(stage)?))
}

impl Induction<'_> {
    fn holds(&mut self, stage: Stage) -> Result<bool, OutOfTime> {
        let (pairing, mut miter) = (self.pairing, Miter::new(self.pairing, self.deadline));
        let ((port, length), watch) =
            (miter.port_and_length(), Watch { accesses: stage == Stage::Egress, ..Watch::default() });
        let mut start = BTreeMap::new();
        let [(old, handed_old), (new, handed_new)] = [0, 1].map(|side| {
            let (circuit, world) = &mut miter.world(side);
            exec::run_stage(
                (&pairing.programs[side], circuit, world),
                stage,
                &watch,
                (&port, &length),
                &mut |circuit, part, width| {
                    let name = self.name_at_start(stage, side, part)?;
                    Some(start.entry((name, width)).or_insert_with(|| circuit.input_word(width)).clone())
                },
            )
        });
        let runs = [old, new];
        self.reads_length |= runs.iter().zip(&pairing.programs).any(|(run, program)| {
            let is_length = |event: &Event| matches!(*event, Event::Access { field, .. } if field == program.standard.packet_length);
            run.steps.iter().any(|step| is_length(&step.event))
        });
        let mut found = miter.differences(&runs, Detail::Headers);
        if stage == Stage::Parser {
            self.headers(&mut miter, Bit::TRUE, [&runs[0].parsed, &runs[1].parsed], &mut found);
            compare(&mut miter.circuit, Bit::TRUE, [&runs[0].payload.length, &runs[1].payload.length], "", &mut found);
        }
        self.handovers(&mut miter, [&handed_old, &handed_new], &mut found);
        miter.pending =
            found.into_iter().map(|(differs, what)| (miter.circuit.and(differs, runs[0].feasible), what)).collect();
        miter.next_possible().map(|difference| difference.is_none())
    }

    /// A header that both have, and that outlasts a control.
    fn is_carried(&self, side: usize, header: HeaderId) -> bool {
        let (pairing, pair) = (self.pairing, self.pairing.headers.all[self.pairing.headers.of[side][header.0]]);
        let [Some(old), Some(new)] = pair.map(|header| header.map(HeaderId)) else { return false };
        flattened_name(&pairing.programs[0], old) == flattened_name(&pairing.programs[1], new)
            || pairing.is_on_the_wire(0, old) && pairing.is_on_the_wire(1, new)
    }

    /// What a part of a header is called in both programs, or else in this one alone.
    fn header_part(&self, side: usize, header: HeaderId, part: &str) -> String {
        match self.is_carried(side, header) {
            true => format!("header {}, {part}", self.pairing.headers.of[side][header.0]),
            false => format!("header {} of {side}, {part}", header.0),
        }
    }

    /// `None` for what starts as it does in a packet that arrives.
    fn name_at_start(&self, stage: Stage, side: usize, part: Carried) -> Option<String> {
        let program = &self.pairing.programs[side];
        match part {
            Carried::Field(field) if program.header(field.header).is_metadata => {
                Some(self.pairing.metadata_name(side, field))
                    .filter(|name| stage == Stage::Parser || self.kept.contains(name))
            }
            _ if stage != Stage::Egress => None,
            Carried::Field(field) => Some(self.header_part(side, field.header, &field.index.to_string())),
            Carried::Validity(header) => Some(self.header_part(side, header, "valid")),
            Carried::VarbitBytes(header) => Some(self.header_part(side, header, "varbit")),
            Carried::StackSize(stack) => Some(self.header_part(side, program.stacks[stack.0].elements[0][0], "size")),
            other => Some(format!("{other:?}")),
        }
    }

    /// What a clone's egress starts from, apart from its metadata.
    fn headers(&self, miter: &mut Miter, matters: Bit, machines: [&Machine; 2], found: &mut Differences) {
        let mut parts = BTreeMap::<String, [Word; 2]>::new();
        for (side, program) in self.pairing.programs.iter().enumerate() {
            for part in program.carried() {
                let header = match part {
                    Carried::Field(field) => Some(field.header),
                    Carried::Validity(header) | Carried::VarbitBytes(header) => Some(header),
                    Carried::StackSize(stack) => Some(program.stacks[stack.0].elements[0][0]),
                    Carried::Length if self.reads_length => None,
                    _ => continue,
                };
                let Some(name) = self
                    .name_at_start(Stage::Egress, side, part)
                    .filter(|_| header.is_none_or(|it| self.is_carried(side, it)))
                else {
                    continue;
                };
                // A copy of a packet does not get what its invalid headers held.
                let counts =
                    if let Carried::Field(field) = part { machines[side].is_valid(field.header) } else { Bit::TRUE };
                parts.entry(name).or_default()[side] =
                    miter.circuit.select_word(counts, machines[side].carried(part), &Word::default());
            }
        }
        parts.iter().for_each(|(name, values)| compare(&mut miter.circuit, matters, values.each_ref(), name, found));
    }

    fn handovers(&self, miter: &mut Miter, sides: [&[Handover]; 2], found: &mut Differences) {
        let find = |side: usize, pass: &Pass| sides[side].iter().find(|handover| handover.pass == *pass);
        for (side, handover) in (0..2).flat_map(|side| sides[side].iter().map(move |handover| (side, handover))) {
            let other = find(1 - side, &handover.pass).map_or(Bit::FALSE, |other| other.guard);
            found.push((miter.circuit.and(handover.guard, !other), "what is handed over".into()));
        }
        for both @ [old, _] in sides[0].iter().filter_map(|old| Some([old, find(1, &old.pass)?])) {
            let (machines, mut kept) = (both.map(|it| &it.machine), BTreeMap::<String, [Word; 2]>::new());
            for (side, program) in self.pairing.programs.iter().enumerate() {
                for field in program.field_lists.concat() {
                    kept.entry(self.pairing.metadata_name(side, field)).or_default()[side] =
                        machines[side].carried(Carried::Field(field)).clone();
                }
            }
            kept.iter()
                .for_each(|(name, values)| compare(&mut miter.circuit, old.guard, values.each_ref(), name, found));
            let hop = old.pass.last();
            if let Some(Hop::IngressClone | Hop::EgressClone) = hop {
                compare(
                    &mut miter.circuit,
                    old.guard,
                    machines.map(|it| it.carried(Carried::CloneSession)),
                    "session",
                    found,
                );
            }
            if hop == Some(&Hop::EgressClone) {
                self.headers(miter, old.guard, machines, found);
                compare(&mut miter.circuit, old.guard, both.map(|it| &it.payload.length), "payload", found);
            } else if hop == Some(&Hop::Recirculate) {
                let copies = both.map(|it| Leaving {
                    pass: 0,
                    leaves: it.guard,
                    port: Word::default(),
                    machine: it.machine.clone(),
                    payload: it.payload.clone(),
                });
                miter.comparison(Detail::Headers).copies(&mut miter.circuit, copies.each_ref(), false, found);
            }
        }
    }
}
