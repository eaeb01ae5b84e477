//! Expressions and statements. Every conversion is written out as a cast.

use super::{Annotations, CallableId, Direction, InstanceId, TableId, Type, ValueSetId, VariableId};
use crate::{Name, Span};
use num_bigint::BigInt;
use std::rc::Rc;

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Type,
    pub span: Span,
    /// Whether evaluating it calls anything, or applies a table.
    pub has_effects: bool,
    /// The base in which a number was written, which shows in the name of a key.
    pub(crate) radix: u8,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    /// An integer, a truth value, an error or a member of an enum. A signed one may be negative.
    Number(BigInt),
    /// A string, with its escapes as written, or a match kind.
    Text(Name),
    Variable(VariableId),
    Instance(InstanceId),
    ValueSet(ValueSetId),
    /// `_`, as an argument.
    DontCare,
    /// `...`, until its type is known.
    Defaults,
    /// A header or a union that is not valid.
    Invalid,
    /// A value for each member of the type, in order.
    Aggregate(Rc<[Expr]>),
    /// A field, or an element at a constant position.
    Member(Box<Expr>, usize),
    /// An element of a stack that is chosen at run time.
    Element(Box<[Expr; 2]>),
    /// A stack's `nextIndex`.
    NextIndex(Box<Expr>),
    /// The base and the lowest bit. The type gives the width.
    Slice(Box<[Expr; 2]>),
    IsValid(Box<Expr>),
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<[Expr; 2]>),
    Choose(Box<[Expr; 3]>),
    Cast(Box<Expr>),
    Call(Box<Call>),
    Apply(TableId),
    /// Applies the table, and is whether it hit.
    Hit(TableId),
    /// Applies the table, and is the position of the action that ran.
    ActionRun(TableId),
}

impl Expr {
    pub(crate) fn new(kind: ExprKind, ty: Type, span: Span) -> Self {
        let mut expr = Self { kind, ty, span, has_effects: false, radix: 10 };
        expr.has_effects = matches!(expr.kind, ExprKind::Call(_))
            || expr.table().is_some()
            || expr.operands().iter().any(|operand| operand.has_effects);
        expr
    }

    /// The expressions directly inside, apart from those of a call.
    pub fn operands(&self) -> &[Self] {
        use ExprKind::*;
        match &self.kind {
            Aggregate(members) => members,
            Member(inner, _) | NextIndex(inner) | IsValid(inner) | Unary(_, inner) | Cast(inner) => {
                std::slice::from_ref(inner)
            }
            Element(pair) | Slice(pair) | Binary(_, pair) => &pair[..],
            Choose(parts) => &parts[..],
            Number(_) | Text(_) | Variable(_) | Instance(_) | ValueSet(_) | DontCare | Defaults | Invalid => &[],
            Call(_) | Apply(_) | Hit(_) | ActionRun(_) => &[],
        }
    }

    /// The table that it applies.
    pub fn table(&self) -> Option<TableId> {
        match self.kind {
            ExprKind::Apply(table) | ExprKind::Hit(table) | ExprKind::ActionRun(table) => Some(table),
            _ => None,
        }
    }

    pub fn number(&self) -> Option<&BigInt> {
        if let ExprKind::Number(value) = &self.kind { Some(value) } else { None }
    }

    pub fn text(&self) -> Option<&Name> {
        if let ExprKind::Text(text) = &self.kind { Some(text) } else { None }
    }

    pub fn instance(&self) -> Option<InstanceId> {
        if let ExprKind::Instance(instance) = self.kind { Some(instance) } else { None }
    }

    /// The name of a constant of an enum.
    pub fn enum_member(&self) -> Option<&str> {
        let Type::Enum(declared) = &self.ty else { return None };
        declared.members.iter().find(|(_, value)| Some(value) == self.number()).map(|(name, _)| &**name)
    }

    /// Whether its value is known at compile time.
    pub fn is_constant(&self) -> bool {
        match &self.kind {
            ExprKind::Number(_) | ExprKind::Text(_) | ExprKind::Instance(_) | ExprKind::Invalid => true,
            ExprKind::Aggregate(members) => members.iter().all(Self::is_constant),
            _ => false,
        }
    }

    /// If it names storage: the variable, and the members within it as far as they are known at compile time.
    pub fn location(&self) -> Option<(VariableId, Vec<usize>)> {
        let (mut path, mut part) = (Vec::new(), self);
        loop {
            match &part.kind {
                ExprKind::Variable(variable) => return Some((*variable, path.into_iter().rev().collect())),
                ExprKind::Member(_, position) => path.push(*position),
                ExprKind::Element(_) | ExprKind::Slice(_) => path.clear(),
                _ => return None,
            }
            part = &part.operands()[0];
        }
    }
}

#[derive(Clone, Debug)]
pub struct Call {
    pub callee: Callee,
    pub type_arguments: Vec<Type>,
    /// In the order in which they are evaluated. An `@optional` one may be missing.
    pub arguments: Vec<Argument>,
}

#[derive(Clone, Debug)]
pub enum Callee {
    Callable(CallableId),
    /// A parser's or a control's `apply`.
    Block(InstanceId),
    /// A method of an extern, or an extern function.
    Extern {
        object: Option<Expr>,
        name: Name,
    },
    SetValid(Expr),
    SetInvalid(Expr),
    Push(Expr, usize),
    Pop(Expr, usize),
}

#[derive(Clone, Debug)]
pub struct Argument {
    /// Of the parameter.
    pub position: usize,
    pub direction: Direction,
    pub value: Expr,
}

/// The argument for the parameter at a position.
pub fn argument(arguments: &[Argument], position: usize) -> Option<&Expr> {
    arguments.iter().find(|argument| argument.position == position).map(|argument| &argument.value)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnaryOp {
    Not,
    Complement,
    Negate,
    Plus,
}

macro_rules! binary_operators {
    ($($grip:literal: $($name:ident $sign:literal),*;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum BinaryOp { $($($name,)*)* }

        impl BinaryOp {
            pub(crate) fn written(sign: &str) -> Option<Self> {
                match sign { $($($sign => Some(Self::$name),)*)* _ => None }
            }

            pub fn sign(self) -> &'static str {
                match self { $($(Self::$name => $sign,)*)* }
            }

            /// The larger binds more tightly.
            pub(crate) fn grip(self) -> u8 {
                match self { $($(Self::$name)|* => $grip,)* }
            }
        }
    };
}
binary_operators! {
    1: Or "||";
    2: And "&&";
    3: Equal "==", NotEqual "!=";
    4: Less "<", Greater ">", AtMost "<=", AtLeast ">=";
    5: BitOr "|";
    6: BitXor "^";
    7: BitAnd "&";
    8: ShiftLeft "<<", ShiftRight ">>";
    9: Add "+", Subtract "-", AddSaturating "|+|", SubtractSaturating "|-|", Concatenate "++";
    10: Multiply "*", Divide "/", Remainder "%";
}

impl BinaryOp {
    pub fn is_comparison(self) -> bool {
        matches!(self.grip(), 3 | 4)
    }
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    Declare(VariableId, Option<Expr>),
    /// With an operator for `+=` and the like.
    Assign(Expr, Option<BinaryOp>, Expr),
    /// For its effects.
    Evaluate(Expr),
    Block(Annotations, Vec<Statement>),
    /// The condition is not a constant.
    If(Expr, Box<Statement>, Option<Box<Statement>>),
    /// The cases by their constants, then the default.
    Switch(Expr, Vec<(Vec<BigInt>, Statement)>, Option<Box<Statement>>),
    While {
        condition: Expr,
        body: Box<Statement>,
        step: Vec<Statement>,
    },
    /// From the first value to the second, both included.
    ForRange(VariableId, Box<[Expr; 2]>, Box<Statement>),
    /// Over the members of a stack or a list.
    ForEach(VariableId, Expr, Box<Statement>),
    Return(Option<Expr>),
    Exit,
    Break,
    Continue,
}

impl Statement {
    /// The expressions and the statements directly inside, each in order.
    pub fn parts(&self) -> (Vec<&Expr>, Vec<&Self>) {
        use StatementKind::*;
        match &self.kind {
            Declare(_, value) | Return(value) => (value.iter().collect(), Vec::new()),
            Assign(target, _, value) => (vec![target, value], Vec::new()),
            Evaluate(value) => (vec![value], Vec::new()),
            Block(_, body) => (Vec::new(), body.iter().collect()),
            If(test, then, otherwise) => (vec![test], [&**then].into_iter().chain(otherwise.as_deref()).collect()),
            Switch(subject, cases, default) => {
                (vec![subject], cases.iter().map(|(_, body)| body).chain(default.as_deref()).collect())
            }
            While { condition, body, step } => (vec![condition], [&**body].into_iter().chain(step).collect()),
            ForRange(_, bounds, body) => (bounds.iter().collect(), vec![body]),
            ForEach(_, over, body) => (vec![over], vec![body]),
            Exit | Break | Continue => Default::default(),
        }
    }
}
