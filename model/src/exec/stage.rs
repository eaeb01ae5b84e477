//! One trip through the pipeline by itself, for a proof by induction over a packet's clones and rounds.
//!
//! Where a whole run would follow a clone, a resubmission or a recirculation, a stage hands it over and stops. And a
//! stage begins with whatever the caller says was handed to it.

use super::machine::{Extra, Note};
use super::passes::Instance;
use super::{Executor, Hop, Input, LENGTH_WIDTH, Machine, Packet, Pass, Path, Run, Watch, World};
use crate::Program;
use crate::circuit::{Bit, Circuit, Word};
use crate::program::{FieldId, HeaderId, StackId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The parser alone, as an ingress clone passes it again. `Run::parsed` holds the result.
    Parser,
    /// From the parser on, as for a packet that arrives, is resubmitted or is recirculated.
    Ingress,
    /// From a clone session on.
    Egress,
}

/// A part of the machine that one stage can hand to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Carried {
    Field(FieldId),
    Validity(HeaderId),
    VarbitBytes(HeaderId),
    StackSize(StackId),
    /// What egress will find in `packet_length`.
    Length,
    CloneSession,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Handover {
    /// The pass that asked for it, and then the hop.
    pub pass: Pass,
    pub guard: Bit,
    /// With only the metadata that is kept.
    pub machine: Machine,
    pub payload: Packet,
}

impl Program {
    pub fn carried(&self) -> impl Iterator<Item = Carried> {
        let of_header = move |header| {
            let own = [Carried::Validity(header), Carried::VarbitBytes(header)];
            self.fields_of(header)
                .map(Carried::Field)
                .chain(own.into_iter().filter(move |_| !self.header(header).is_metadata))
        };
        let stacks = (0..self.stacks.len()).map(|stack| Carried::StackSize(StackId(stack)));
        self.header_ids().flat_map(of_header).chain(stacks).chain([Carried::Length, Carried::CloneSession])
    }
}

impl Machine {
    #[doc(hidden)]
    pub fn carried(&self, part: Carried) -> &Word {
        match part {
            Carried::Field(field) => self.stored(field),
            Carried::Validity(header) => self.extra(header, Extra::Valid),
            Carried::VarbitBytes(header) => self.varbit_bytes(header),
            Carried::StackSize(stack) => self.get(Note::StackSize(stack)),
            Carried::Length => self.get(Note::Length),
            Carried::CloneSession => self.get(Note::CloneSession),
        }
    }

    fn carry(&mut self, part: Carried, value: Word) {
        match part {
            Carried::Field(field) => self.store(field, value),
            Carried::Validity(header) => self.set_extra(header, Extra::Valid, value),
            Carried::VarbitBytes(header) => self.set_extra(header, Extra::VarbitBytes, value),
            Carried::StackSize(stack) => self.set(Note::StackSize(stack), &value),
            Carried::Length => self.set(Note::Length, &value),
            Carried::CloneSession => self.set(Note::CloneSession, &value),
        }
    }
}

/// `given` is asked for each part of a fresh machine, with its width, and may replace it. `length` is that of the
/// packet, or in egress of its payload.
pub fn run_stage(
    (program, circuit, world): (&Program, &mut Circuit, &mut dyn World),
    stage: Stage,
    watch: &Watch,
    (port, length): (&Word, &Word),
    given: &mut dyn FnMut(&mut Circuit, Carried, usize) -> Option<Word>,
) -> (Run, Vec<Handover>) {
    let mut executor = Executor { handovers: Some(Vec::new()), ..Executor::new(program, circuit, world, watch) };
    // The packet's buffer is that of the packet which it stems from, and so may be of any size.
    (executor.run.port, executor.run.length) = (port.clone(), Word::zeros(LENGTH_WIDTH).complement());
    let mut machine = executor.fresh_machine(port, length);
    for part in program.carried() {
        if let Some(value) = given(executor.circuit, part, machine.carried(part).len()) {
            machine.carry(part, value);
        }
    }
    let (path, input) = (Path { guard: Bit::TRUE, machine }, Input::Any { length: length.clone() });
    match stage {
        Stage::Parser => executor.run.parsed = executor.parse(path.guard, path.machine, input).machine,
        Stage::Ingress => executor.ingress(path, input),
        Stage::Egress => {
            executor.payload = Packet { length: length.clone(), ..Packet::default() };
            executor.run.payload = executor.payload.clone();
            executor.clone_to_session(path.clone(), &path.machine);
        }
    }
    if stage == Stage::Parser {
        executor.run.payload = executor.payload.clone();
    }
    (executor.run, executor.handovers.unwrap_or_default())
}

impl Executor<'_> {
    /// The packets for which the program made this request, and whose copy is to be followed in this run.
    pub(super) fn wanted_hop(&mut self, path: &Path, request: Note, hop: Hop) -> Bit {
        let guard = self.requested(path, request);
        if self.handovers.is_none() || guard == Bit::FALSE {
            return guard;
        }
        let mut machine = path.machine.clone();
        self.carry_metadata(&mut machine, &path.machine, request, Instance::Normal);
        let pass = self.run.passes[self.pass].pass.iter().copied().chain([hop]).collect();
        let handover = Handover { pass, guard, machine, payload: self.payload.clone() };
        self.handovers.get_or_insert_default().push(handover);
        Bit::FALSE
    }
}
