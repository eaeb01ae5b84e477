//! Expressions and statements.

use super::{CalculationId, FieldId, FieldListId, HeaderId, PlaceId, RegisterId, StackId, UnionId};
use p4gate_p4info::Bits;

/// An integer of unlimited size, as in BMv2. A truth value is 0 or 1.
#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    Const(Bits),
    Field(FieldRef),
    Param(usize),
    /// Bits of the packet beyond the parser's cursor.
    Lookahead {
        offset: usize,
        width: usize,
    },
    Valid(HeaderRef),
    /// How many elements the parser has put on a stack.
    StackSize(StackId),
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<[Expr; 2]>),
    /// Condition, then, else.
    Choose(Box<[Expr; 3]>),
}

impl Expr {
    /// Calls `visit` on this expression and on all inside it, stack indexes included.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        match self {
            Self::Field(FieldRef { header: HeaderRef::Element { index: inner, .. }, .. })
            | Self::Valid(HeaderRef::Element { index: inner, .. })
            | Self::Unary(_, inner) => inner.walk(visit),
            Self::Binary(_, operands) => operands.iter().for_each(|operand| operand.walk(visit)),
            Self::Choose(operands) => operands.iter().for_each(|operand| operand.walk(visit)),
            Self::Const(_)
            | Self::Field(_)
            | Self::Valid(_)
            | Self::Param(_)
            | Self::Lookahead { .. }
            | Self::StackSize(_) => {}
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnaryOp {
    Not,
    NonZero,
    Complement,
    /// Wraps into a signed integer of this width.
    WrapSigned(usize),
    SaturateSigned(usize),
    SaturateUnsigned(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    ShiftLeft,
    ShiftRight,
    BitAnd,
    BitOr,
    BitXor,
    Equal,
    Less,
    And,
    Or,
}

#[derive(Clone, Debug, PartialEq)]
pub enum HeaderRef {
    Fixed(HeaderId),
    /// A stack element chosen at run time; `member` picks from a union.
    Element {
        stack: StackId,
        index: Box<Expr>,
        member: usize,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct FieldRef {
    pub header: HeaderRef,
    pub index: usize,
}

impl From<FieldId> for FieldRef {
    fn from(field: FieldId) -> Self {
        Self { header: HeaderRef::Fixed(field.header), index: field.index }
    }
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub place: PlaceId,
    pub effect: Effect,
}

#[derive(Clone, Debug)]
pub enum Effect {
    Assign(FieldRef, Expr),
    /// Destination, source.
    CopyVarbit(FieldId, FieldId),
    /// Destination, source.
    CopyHeader(HeaderRef, HeaderRef),
    /// Destination, source.
    CopyUnion(UnionId, UnionId),
    /// Destination, source.
    CopyStack(StackId, StackId),
    SetValid(HeaderRef),
    SetInvalid(HeaderRef),
    Push(StackId, usize),
    Pop(StackId, usize),
    Drop,
    /// Ends the control once this action has finished.
    Exit,
    /// Goes on at another statement of the same body, unless the condition is true.
    JumpUnless {
        condition: Expr,
        to: usize,
    },
    Clone {
        session: Expr,
        keep: Option<FieldListId>,
    },
    Resubmit(Option<FieldListId>),
    Recirculate(Option<FieldListId>),
    Truncate(Expr),
    Hash {
        into: FieldRef,
        base: Expr,
        calculation: CalculationId,
        modulus: Expr,
    },
    Random {
        into: FieldRef,
        low: Expr,
        high: Expr,
    },
    Meter {
        into: FieldRef,
        size: u64,
        index: Expr,
    },
    ReadRegister {
        into: FieldRef,
        register: RegisterId,
        index: Expr,
    },
    WriteRegister {
        register: RegisterId,
        index: Expr,
        value: Expr,
    },
    Digest {
        name: String,
        fields: Vec<Expr>,
    },
    Assert(Expr),
    Assume(Expr),
    Count {
        counter: String,
        index: Expr,
    },
    /// Reads its arguments and changes nothing that a packet can see: logging.
    Observe(Vec<Expr>),
    /// Not modelled. It may change these fields; with `None`, anything about the packet.
    Unknown {
        name: String,
        changes: Option<Vec<FieldId>>,
    },
}

#[derive(Clone, Debug)]
pub enum ParserStep {
    /// `varbit_bits` is the length of the header's varbit, if it has one.
    Extract {
        into: ExtractInto,
        varbit_bits: Option<Expr>,
        place: PlaceId,
    },
    Advance {
        bits: Expr,
        place: PlaceId,
    },
    Verify {
        condition: Expr,
        error: Expr,
        place: PlaceId,
    },
    Run(Statement),
}

impl ParserStep {
    pub fn place(&self) -> PlaceId {
        match self {
            Self::Extract { place, .. }
            | Self::Advance { place, .. }
            | Self::Verify { place, .. }
            | Self::Run(Statement { place, .. }) => *place,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum ExtractInto {
    Header(HeaderId),
    /// The stack's next element; `member` picks from a union.
    Next {
        stack: StackId,
        member: usize,
    },
}

#[derive(Clone, Debug)]
pub struct Calculation {
    pub algorithm: Algorithm,
    pub inputs: Vec<HashInput>,
    pub with_payload: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Crc16,
    Crc32,
    CrcCcitt,
    Csum16,
    /// The exclusive or of all words of this width.
    Xor(usize),
    Identity,
    Unknown(String),
}

#[derive(Clone, Debug)]
pub enum HashInput {
    /// Left out while its header is invalid.
    Field(FieldId),
    Const {
        value: Bits,
        width: usize,
    },
}

#[derive(Clone, Debug)]
pub struct Checksum {
    pub place: PlaceId,
    pub target: FieldId,
    pub calculation: CalculationId,
    pub condition: Expr,
    /// Checked after the parser.
    pub verify: bool,
    /// Computed before the deparser.
    pub update: bool,
}
