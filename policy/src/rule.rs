//! Rules about packets, with every name resolved in one program.

use p4gate_model::exec::Noted;
use p4gate_model::program::{FieldId, HeaderId, PlaceId};
use p4gate_p4info::{ActionId, Bits, TableId};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Enforce,
    /// Forward, and log what would have been refused.
    Audit,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    pub description: Option<String>,
    pub mode: Mode,
    pub kind: Kind,
}

#[derive(Clone, Debug)]
pub enum Kind {
    /// From `assert`, `@assert` and `protect`.
    Assert {
        at: Option<At>,
        condition: Condition,
    },
    /// A call of v1model's `assert()`.
    ProgramAssert(PlaceId),
    WellFormed,
    Safety(Vec<Hazard>),
    Noninterference,
}

/// The end of an action or a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum At {
    Action(ActionId),
    Table(TableId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Hazard {
    InvalidHeaderRead,
    InvalidHeaderWrite,
    StackBounds,
    RegisterBounds,
    UninitializedRead,
    NoEgressDecision,
}

impl Hazard {
    pub const ALL: [Self; 6] = [
        Self::InvalidHeaderRead,
        Self::InvalidHeaderWrite,
        Self::StackBounds,
        Self::RegisterBounds,
        Self::UninitializedRead,
        Self::NoEgressDecision,
    ];

    /// As a policy spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::InvalidHeaderRead => "invalid_header_read",
            Self::InvalidHeaderWrite => "invalid_header_write",
            Self::StackBounds => "stack_bounds",
            Self::RegisterBounds => "register_bounds",
            Self::UninitializedRead => "uninitialized_read",
            Self::NoEgressDecision => "no_egress_decision",
        }
    }
}

/// A check of `safety` that [`Hazard`], whose variants are fixed, does not have. See [`crate::Bound::further_hazards`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FurtherHazard {
    InvalidHeaderKey,
    StackOverflow,
}

impl FurtherHazard {
    pub const ALL: &[Self] = &[Self::InvalidHeaderKey, Self::StackOverflow];

    /// As a policy spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::InvalidHeaderKey => "invalid_header_key",
            Self::StackOverflow => "stack_overflow",
        }
    }

    /// How a run shows it.
    #[doc(hidden)]
    pub fn noted_as(self) -> Noted {
        match self {
            Self::InvalidHeaderKey => Noted::InvalidHeaderKey,
            Self::StackOverflow => Noted::StackOverflow,
        }
    }

    /// What a packet does that fails the check.
    pub fn describe(self) -> &'static str {
        match self {
            Self::InvalidHeaderKey => "hits an entry by a field of an invalid header",
            Self::StackOverflow => "pushes a valid element off a stack or pops one that is not there",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Const(bool),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
    /// Condition, then, else.
    If(Box<[Condition; 3]>),
    /// False if either side reads a field of an absent header.
    Compare {
        op: Comparison,
        left: Number,
        right: Number,
        arithmetic: Arithmetic,
    },
    /// Whether the value's bits, read as unsigned, lie in one of these inclusive ranges.
    /// False if it reads a field of an absent header.
    In {
        value: Number,
        ranges: Vec<(Bits, Bits)>,
        arithmetic: Arithmetic,
    },
    Forward,
    Cloned,
    TraversePath,
    Extracted(HeaderId),
    Emitted(HeaderId),
    Constant(FieldId),
    Applied(TableId),
    Hit(TableId),
    Ran(ActionId),
}

/// How the numbers of one comparison are computed: each is extended to `width`, and every operation wraps there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arithmetic {
    pub width: usize,
    pub signed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Number {
    Const(Bits),
    /// As the parser left it, or as it is at the rule's `at`.
    Field(FieldId),
    /// In the copy that leaves.
    Out(FieldId),
    IngressPort,
    EgressPort,
    OriginalPort,
    /// 32 bits wide.
    PacketLength,
    Binary(Operator, Box<[Number; 2]>),
}

/// Division and remainder are unsigned. Dividing by zero gives all ones, and leaves the dividend as remainder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

impl Condition {
    /// Whether this condition, or one inside it, passes the test.
    pub fn mentions(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self)
            || match self {
                Self::Not(inner) => inner.mentions(test),
                Self::All(parts) | Self::Any(parts) => parts.iter().any(|part| part.mentions(test)),
                Self::If(parts) => parts.iter().any(|part| part.mentions(test)),
                _ => false,
            }
    }
}
