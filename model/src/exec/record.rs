//! What a run leaves behind. Every condition in it is global: it says for which inputs the thing happens.

use super::{Chunk, Hop, Machine, Packet, Pass};
use crate::Program;
use crate::circuit::{Bit, Word};
use crate::program::{Effect, FieldId, HeaderId, PlaceId, RegisterId, StateId, Statement};
use p4gate_p4info::{ActionId, TableId};

#[derive(Clone, Debug)]
pub struct Run {
    pub port: Word,
    pub length: Word,
    /// The machine as the first parser left it.
    pub parsed: Machine,
    /// What the first parser left unread.
    pub payload: Packet,
    pub parser_failed: Bit,
    /// The arriving bytes, if they were [`super::Input::Any`].
    pub chunks: Vec<Chunk>,
    /// A pass comes after the one that it stems from.
    pub passes: Vec<PassRecord>,
    pub steps: Vec<Step>,
    pub copies: Vec<Leaving>,
    /// False for values of a loop summary's unknowns that stand for no packet.
    pub feasible: Bit,
    /// False if an `assume()` in the program fails.
    pub assumed: Bit,
}

#[derive(Clone, Debug)]
pub struct PassRecord {
    pub parent: Option<usize>,
    pub pass: Pass,
    pub guard: Bit,
}

impl PassRecord {
    /// Whether the pass stands for any one of a group's replicas, or stems from such a pass.
    pub fn is_sample(&self) -> bool {
        self.pass.contains(&Hop::Replica(None))
    }
}

/// A copy that may leave the switch.
#[derive(Clone, Debug)]
pub struct Leaving {
    pub pass: usize,
    pub leaves: Bit,
    pub port: Word,
    /// After the deparser.
    pub machine: Machine,
    pub payload: Packet,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub pass: usize,
    pub guard: Bit,
    pub event: Event,
}

#[derive(Clone, Debug)]
pub enum Event {
    State(StateId),
    /// `end` is the offset of the first byte after the header.
    Extracted {
        header: HeaderId,
        fields: Vec<Word>,
        end: Word,
    },
    ParserError(Word),
    Branch {
        place: PlaceId,
        taken: Bit,
    },
    Lookup {
        table: TableId,
        key: Word,
        hit: Bit,
    },
    Action {
        table: TableId,
        action: ActionId,
        args: Vec<Word>,
    },
    /// With the key of a multicast group or a clone session.
    Replicate {
        key: Word,
    },
    Snapshot(Point, Machine),
    Access {
        place: PlaceId,
        field: FieldId,
        value: Word,
        is_write: bool,
    },
    RegisterWrite {
        register: RegisterId,
        index: Word,
        value: Word,
    },
    Digest {
        name: String,
        values: Vec<Word>,
    },
    Count {
        counter: String,
        index: Word,
    },
    Dropped,
    Fault(Fault, PlaceId),
    Gap(Gap),
}

/// The end of an action or a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Point {
    Action(ActionId),
    Table(TableId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fault {
    InvalidHeaderRead,
    InvalidHeaderWrite,
    StackBounds,
    RegisterBounds,
    UninitializedRead,
    NoEgressDecision,
    AssertFailed,
    AssumeFailed,
    /// Division by zero, or a negative operand where BMv2 takes none.
    Arithmetic,
    /// A selector whose members' ports are all down.
    NoLiveMember,
    EndlessParser,
}

impl Fault {
    pub fn describe(self) -> &'static str {
        match self {
            Self::InvalidHeaderRead => "reads an invalid header",
            Self::InvalidHeaderWrite => "writes an invalid header",
            Self::StackBounds => "goes past the end of a stack",
            Self::RegisterBounds => "goes past the end of a register",
            Self::UninitializedRead => "reads a value that nothing wrote",
            Self::NoEgressDecision => "leaves on port 0 because nothing chose a port",
            Self::AssertFailed => "fails an assert()",
            Self::AssumeFailed => "fails an assume()",
            Self::Arithmetic => "divides by zero, or has a negative number where BMv2 takes none",
            Self::NoLiveMember => "finds every member's port down",
            Self::EndlessParser => "never leaves the parser",
        }
    }
}

impl Program {
    /// As [`Fault::describe`], but it tells BMv2's own assertions from the program's.
    #[doc(hidden)]
    pub fn describe_fault(&self, fault: Fault, place: PlaceId) -> &'static str {
        let copies_varbit = |it: &Statement| it.place == place && matches!(it.effect, Effect::CopyVarbit(..));
        match fault {
            Fault::AssertFailed if place == PlaceId::DEPARSER => "outgrows BMv2's buffer, by gaining over 512 bytes",
            Fault::AssertFailed if self.tables.iter().any(|table| table.place == place) => {
                "runs a member that BMv2 binds to another table of the shared action profile"
            }
            Fault::AssertFailed if self.facts.unloadable == Some(place) => {
                "finds no pipeline, as BMv2 cannot load the code"
            }
            Fault::AssertFailed if self.facts.stopping_logs.contains(&place) => {
                "meets a log_msg that BMv2 cannot format"
            }
            Fault::AssertFailed if self.statements().any(copies_varbit) => "copies the varbit of an invalid header",
            _ => fault.describe(),
        }
    }
}

/// A place where the model is not exact.
#[derive(Clone, Debug, PartialEq)]
pub enum Gap {
    /// Over-approximated.
    Unmodelled { name: String, place: PlaceId },
    /// Over-approximated.
    SkippedRounds(StateId),
    /// Not followed further.
    TooManyRepeats(usize),
    /// Not followed further.
    TooManyCopies,
    /// Not followed further.
    TooManyRounds(PlaceId),
    /// Not followed further.
    EmptyGroup(TableId),
}

impl Gap {
    /// Whether the run still covers everything that can happen.
    pub fn is_covered(&self) -> bool {
        matches!(self, Self::Unmodelled { .. } | Self::SkippedRounds(_))
    }

    pub fn describe(&self, program: &Program) -> String {
        match self {
            Self::Unmodelled { name, place } => format!("{name} at {} is not modelled", program.place(*place)),
            Self::SkippedRounds(state) => {
                format!(
                    "many rounds of the parser's loop at `{}` are only approximated",
                    program.parser.states[state.0].name
                )
            }
            Self::TooManyRepeats(bound) => {
                format!("a packet can be resubmitted, recirculated or cloned in egress more than {bound} times")
            }
            Self::TooManyRounds(place) => {
                format!("a packet can go round the loop at {} too often to follow", program.place(*place))
            }
            Self::TooManyCopies => "a packet has too many copies to follow".into(),
            Self::EmptyGroup(table) => format!(
                "a packet can reach an empty group in {}, which is undefined on BMv2",
                program.table(*table).name
            ),
        }
    }
}

impl Run {
    pub(super) fn new() -> Self {
        Self {
            port: Word::default(),
            length: Word::default(),
            parsed: Machine::default(),
            payload: Packet::default(),
            parser_failed: Bit::FALSE,
            chunks: Vec::new(),
            passes: vec![PassRecord { parent: None, pass: Pass::default(), guard: Bit::TRUE }],
            steps: Vec::new(),
            copies: Vec::new(),
            feasible: Bit::TRUE,
            assumed: Bit::TRUE,
        }
    }

    /// A pass, and those that it stems from.
    pub fn lineage(&self, pass: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(pass), |&pass| self.passes[pass].parent)
    }

    pub fn is_clone(&self, copy: &Leaving) -> bool {
        self.passes[copy.pass].pass.iter().any(|hop| matches!(hop, Hop::IngressClone | Hop::EgressClone))
    }

    /// Whether the copy is a clone or a multicast replica, or stems from one.
    pub fn is_replica(&self, copy: &Leaving) -> bool {
        self.passes[copy.pass].pass.iter().any(|hop| matches!(hop, Hop::Replica(_)))
    }

    /// The faults on which BMv2 aborts or hangs.
    #[doc(hidden)]
    pub fn stops<'a>(&'a self, program: &'a Program) -> impl Iterator<Item = (Bit, Fault, PlaceId)> + 'a {
        let shifts = |place| {
            program.statements().any(|it| it.place == place && matches!(it.effect, Effect::Push(..) | Effect::Pop(..)))
        };
        self.steps.iter().filter_map(move |step| {
            let Event::Fault(fault, place) = step.event else { return None };
            let stops = match fault {
                Fault::AssertFailed
                | Fault::AssumeFailed
                | Fault::Arithmetic
                | Fault::NoLiveMember
                | Fault::EndlessParser => true,
                Fault::StackBounds => !shifts(place),
                Fault::InvalidHeaderRead
                | Fault::InvalidHeaderWrite
                | Fault::RegisterBounds
                | Fault::UninitializedRead
                | Fault::NoEgressDecision => false,
            };
            stops.then_some((step.guard, fault, place))
        })
    }

    pub fn gaps(&self) -> impl Iterator<Item = (Bit, &Gap)> {
        self.steps
            .iter()
            .filter_map(|step| if let Event::Gap(gap) = &step.event { Some((step.guard, gap)) } else { None })
    }
}
