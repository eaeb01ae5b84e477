//! Runs a packet through parser, ingress, replication, egress and deparser, merging paths wherever they join.

mod control;
mod hash;
mod headers;
mod machine;
mod packet;
mod parser;
mod passes;
mod record;
mod remark;
mod stage;
mod statement;
mod value;
mod world;

pub use machine::Machine;
pub use packet::{Chunk, LENGTH_WIDTH, Packet};
pub use record::{Event, Fault, Gap, Leaving, PassRecord, Point, Run, Step};
#[doc(hidden)]
pub use remark::{Noted, Remark};
#[doc(hidden)]
pub use stage::{Carried, Handover, Stage, run_stage};
#[doc(hidden)]
pub use world::Reading;
pub use world::{Hop, Lookup, Pass, ReplicaSlot, Site, What, World};

use crate::Program;
use crate::circuit::{Bit, Circuit, Word};
use crate::program::{PlaceId, RegisterId};
use rustc_hash::FxHashMap;

/// What arrives.
#[derive(Clone, Debug)]
pub enum Input {
    /// Any bytes of this length. They come from [`World::unknown`], a few at a time as the parser reads them.
    Any {
        length: Word,
    },
    Given(Packet),
}

/// What to record beyond the path and the copies that leave, and how far to follow a packet.
#[derive(Clone, Debug, Default)]
pub struct Watch {
    /// Where to take a snapshot.
    pub points: Vec<Point>,
    /// Faults that do not stop BMv2.
    pub hazards: bool,
    /// Every read and write of a field.
    pub accesses: bool,
    /// The bits of each extraction, and what the parser looked at without consuming it.
    pub extractions: bool,
    /// Enough of the payload to parse a packet again.
    pub bytes: bool,
    /// How many resubmits, recirculations and egress clones to follow in a row.
    pub repeats: usize,
}

pub fn run(
    program: &Program,
    circuit: &mut Circuit,
    world: &mut dyn World,
    watch: &Watch,
    port: &Word,
    input: Input,
) -> Run {
    run_with_remarks(program, circuit, world, (watch, Corners::Ignored), port, input).0
}

/// Whether a run notes the transitions, parser errors and boundary values that a test can aim at.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Corners {
    Ignored,
    Noted,
}

#[doc(hidden)]
pub fn run_with_remarks(
    program: &Program,
    circuit: &mut Circuit,
    world: &mut dyn World,
    (watch, corners): (&Watch, Corners),
    port: &Word,
    input: Input,
) -> (Run, Vec<Remark>) {
    let mut executor =
        Executor { notes_corners: corners == Corners::Noted, ..Executor::new(program, circuit, world, watch) };
    executor.arrive(port, input);
    (executor.run, executor.remarks)
}

/// Runs only the parser, on a fresh machine. `Run::parsed` holds the result.
pub fn parse(
    program: &Program,
    circuit: &mut Circuit,
    world: &mut dyn World,
    pass: Pass,
    port: &Word,
    packet: &Packet,
) -> Run {
    let watch = Watch { extractions: true, ..Watch::default() };
    let mut executor = Executor::new(program, circuit, world, &watch);
    executor.run.passes[0].pass = pass;
    let machine = executor.fresh_machine(port, &packet.length);
    executor.run.parsed = executor.parse(Bit::TRUE, machine, Input::Given(packet.clone())).machine;
    executor.run
}

struct Executor<'a> {
    program: &'a Program,
    circuit: &'a mut Circuit,
    world: &'a mut dyn World,
    watch: &'a Watch,
    run: Run,
    remarks: Vec<Remark>,
    notes_corners: bool,
    /// Present in a run of one stage.
    handovers: Option<Vec<Handover>>,
    /// The current pass, as a position in `run.passes`.
    pass: usize,
    /// What the parser of the current pass left unread.
    payload: Packet,
    /// The register accesses of the current action, parser state or deparser. BMv2 locks a register for just that long.
    /// In between, ingress, each thread of egress and the control plane can all write it.
    registers: Vec<RegisterAccess>,
    /// How often each statement has drawn an unknown in each pass.
    visits: FxHashMap<(usize, PlaceId), u32>,
    /// Numbers the unknowns that stand for the arriving bytes.
    sequence: u32,
}

struct RegisterAccess {
    register: RegisterId,
    guard: Bit,
    index: Word,
    value: Word,
}

/// The packets that have come one way, and what the machine holds for them.
#[derive(Clone)]
struct Path {
    guard: Bit,
    machine: Machine,
}

/// What an expression can see besides the machine.
#[derive(Clone, Copy)]
struct Scope<'s> {
    place: PlaceId,
    /// As integers.
    args: &'s [Word],
    /// The packet from the parser's cursor on.
    ahead: &'s [Bit],
    /// When BMv2 evaluates this, which it does for both sides of `&&` and `||`.
    evaluated: Bit,
    /// When P4 says that it is evaluated.
    meant: Bit,
}

impl Scope<'_> {
    fn at(place: PlaceId) -> Self {
        Self { place, args: &[], ahead: &[], evaluated: Bit::TRUE, meant: Bit::TRUE }
    }
}

impl<'a> Executor<'a> {
    fn new(program: &'a Program, circuit: &'a mut Circuit, world: &'a mut dyn World, watch: &'a Watch) -> Self {
        let (remarks, payload, registers, visits) = Default::default();
        let (run, notes_corners) = (Run::new(), false);
        Self {
            program,
            circuit,
            world,
            watch,
            run,
            remarks,
            notes_corners,
            handovers: None,
            pass: 0,
            payload,
            registers,
            visits,
            sequence: 0,
        }
    }

    fn record(&mut self, guard: Bit, event: Event) {
        if guard != Bit::FALSE {
            self.run.steps.push(Step { pass: self.pass, guard, event });
        }
    }

    fn record_if(&mut self, path: &Path, condition: Bit, event: Event) {
        if condition != Bit::FALSE {
            let guard = self.alive_and(path, condition);
            self.record(guard, event);
        }
    }

    /// The packets of `path` on which BMv2 is still running, and that meet the condition.
    fn alive_and(&mut self, path: &Path, condition: Bit) -> Bit {
        self.circuit.all([path.guard, !path.machine.get(machine::Note::Aborted).bit(0), condition])
    }

    /// A fault that BMv2 runs on from.
    fn hazard(&mut self, path: &Path, scope: Scope, condition: Bit, fault: Fault) {
        if self.watch.hazards {
            let condition = self.circuit.and(scope.meant, condition);
            self.record_if(path, condition, Event::Fault(fault, scope.place));
        }
    }

    /// A fault on which BMv2 stops. The packet is lost.
    fn abort(&mut self, path: &mut Path, scope: Scope, condition: Bit, fault: Fault) {
        let condition = self.circuit.and(scope.evaluated, condition);
        self.record_if(path, condition, Event::Fault(fault, scope.place));
        path.machine.raise(self.circuit, machine::Note::Aborted, condition);
    }

    fn site(&self, what: What) -> Site {
        Site { pass: self.run.passes[self.pass].pass.clone(), what }
    }

    fn statement_site(&mut self, place: PlaceId) -> Site {
        let visits = self.visits.entry((self.pass, place)).or_default();
        *visits += 1;
        let visit = *visits;
        self.site(What::Statement { place, visit })
    }

    fn unknown(&mut self, what: What, width: usize) -> Word {
        let site = self.site(what);
        self.world.unknown(self.circuit, site, width)
    }

    /// Any value at all, for something that the model does not compute.
    fn anything(&mut self, width: usize) -> Word {
        self.world.approximation(self.circuit, &[], width)
    }

    /// Joins paths of which at most one is taken.
    fn join(&mut self, paths: Vec<Path>, guard: Option<Bit>) -> Option<Path> {
        let guard = guard.unwrap_or_else(|| self.circuit.any(paths.iter().map(|path| path.guard)));
        let machine = Machine::merge(self.circuit, paths.into_iter().map(|path| (path.guard, path.machine)).collect())?;
        Some(Path { guard, machine })
    }

    /// Adds the packets of `path` that meet the condition to `paths`, if there can be any.
    fn send(&mut self, path: &Path, condition: Bit, paths: &mut Vec<Path>) {
        let guard = self.circuit.and(path.guard, condition);
        if guard != Bit::FALSE {
            paths.push(Path { guard, machine: path.machine.clone() });
        }
    }
}
