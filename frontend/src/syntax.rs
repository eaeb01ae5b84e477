//! The program as written, before any name is resolved. This tree never leaves the crate.

use crate::lex::Token;
use crate::tree::{BinaryOp, Direction, ObjectKind, RecordKind, UnaryOp};
use crate::{Name, Span};
use num_bigint::BigInt;
use std::rc::Rc;

#[derive(Clone, Debug)]
pub(crate) struct Ident {
    pub(crate) name: Name,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) struct Path {
    pub(crate) ident: Ident,
    /// Whether it is written with a dot in front.
    pub(crate) is_global: bool,
}

#[derive(Debug)]
pub(crate) struct Annotation {
    pub(crate) name: Name,
    pub(crate) span: Span,
    pub(crate) is_structured: bool,
    pub(crate) body: Vec<Token>,
    /// The body, if it can be read as arguments.
    pub(crate) arguments: Option<Vec<Argument>>,
}

#[derive(Debug)]
pub(crate) struct Type {
    pub(crate) kind: TypeKind,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) enum TypeKind {
    /// One that is a keyword and nothing more.
    Plain(crate::tree::Type),
    Bits {
        width: Box<Expr>,
        signed: bool,
    },
    Varbit(Box<Expr>),
    Named(Path, Vec<Type>),
    Stack(Box<Type>, Box<Expr>),
    Tuple(Vec<Type>),
    List(Box<Type>),
}

#[derive(Debug)]
pub(crate) struct Expr {
    pub(crate) kind: ExprKind,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) enum ExprKind {
    Number {
        value: BigInt,
        ty: crate::tree::Type,
        radix: u8,
    },
    String(Name),
    Name(Path),
    /// Stands only in front of a member or of a constructor's arguments.
    Type(Type),
    /// `_`, or `default` in a keyset.
    DontCare,
    /// `...`
    Defaults,
    /// `{#}`
    Invalid,
    Member(Box<Expr>, Ident),
    Index(Box<[Expr; 2]>),
    /// `base[high:low]`
    Slice(Box<[Expr; 3]>),
    /// `base[low+:width]`
    SliceFrom(Box<[Expr; 3]>),
    /// `{a, b}` or `{x = a, y = b}`.
    Braces(Vec<Argument>),
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<[Expr; 2]>),
    Choose(Box<[Expr; 3]>),
    Cast(Type, Box<Expr>),
    Call(Box<Expr>, Vec<Type>, Vec<Argument>),
}

#[derive(Debug)]
pub(crate) struct Argument {
    pub(crate) name: Option<Ident>,
    pub(crate) value: Expr,
}

#[derive(Debug)]
pub(crate) enum Keyset {
    Value(Expr),
    Mask(Expr, Expr),
    Range(Expr, Expr),
}

#[derive(Debug)]
pub(crate) struct Statement {
    pub(crate) kind: StatementKind,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) enum StatementKind {
    Declare(Box<Declaration>),
    /// With an operator for `+=` and the like.
    Assign(Expr, Option<BinaryOp>, Expr),
    Call(Expr),
    Block(Vec<Annotation>, Vec<Statement>),
    If(Expr, Box<Statement>, Option<Box<Statement>>),
    /// A case without a body falls through.
    Switch(Expr, Vec<(Expr, Option<Statement>)>),
    For {
        start: Vec<Statement>,
        condition: Option<Expr>,
        step: Vec<Statement>,
        body: Box<Statement>,
    },
    ForIn {
        variable: Box<Field>,
        over: Box<Keyset>,
        body: Box<Statement>,
    },
    Return(Option<Expr>),
    Exit,
    Break,
    Continue,
}

#[derive(Debug)]
pub(crate) struct Declaration {
    pub(crate) annotations: Vec<Annotation>,
    pub(crate) ident: Ident,
    pub(crate) span: Span,
    pub(crate) kind: DeclarationKind,
}

#[derive(Debug)]
pub(crate) enum DeclarationKind {
    Constant(Type, Expr),
    Variable(Type, Option<Expr>),
    /// The declarations implement abstract methods.
    Instance(Type, Vec<Argument>, Vec<Rc<Declaration>>),
    /// `typedef struct s {..} t;` declares the type on the spot.
    Alias {
        ty: Type,
        is_new: bool,
        inline: Option<Rc<Declaration>>,
    },
    Record {
        kind: RecordKind,
        type_params: Vec<Ident>,
        fields: Vec<Field>,
    },
    Enum(Option<Type>, Vec<(Ident, Option<Expr>)>),
    Errors(Vec<Ident>),
    MatchKinds(Vec<Ident>),
    Action(Vec<Param>, Statement),
    Function(Function),
    Object(Object),
    Table(Vec<Property>),
    ValueSet(Type, Expr),
}

#[derive(Debug)]
pub(crate) struct Field {
    pub(crate) annotations: Vec<Annotation>,
    pub(crate) ty: Type,
    pub(crate) ident: Ident,
}

#[derive(Debug)]
pub(crate) struct Param {
    pub(crate) field: Field,
    pub(crate) direction: Direction,
    pub(crate) default: Option<Expr>,
}

/// A function, a method or a constructor.
#[derive(Debug)]
pub(crate) struct Function {
    /// `None` for a constructor.
    pub(crate) result: Option<Type>,
    pub(crate) type_params: Vec<Ident>,
    pub(crate) params: Vec<Param>,
    pub(crate) is_abstract: bool,
    pub(crate) body: Option<Statement>,
}

/// An extern, a parser, a control or a package.
#[derive(Debug)]
pub(crate) struct Object {
    pub(crate) kind: ObjectKind,
    pub(crate) type_params: Vec<Ident>,
    /// Of `apply`.
    pub(crate) params: Vec<Param>,
    pub(crate) constructor_params: Vec<Param>,
    /// An extern's methods and constructors, or a block's local declarations.
    pub(crate) members: Vec<Rc<Declaration>>,
    pub(crate) body: Option<Body>,
}

#[derive(Debug)]
pub(crate) enum Body {
    Apply(Box<Statement>),
    States(Vec<State>),
}

#[derive(Debug)]
pub(crate) struct State {
    pub(crate) annotations: Vec<Annotation>,
    pub(crate) ident: Ident,
    pub(crate) body: Vec<Statement>,
    /// Of the transition.
    pub(crate) span: Span,
    /// A plain transition has no keys and one case.
    pub(crate) keys: Vec<Expr>,
    pub(crate) cases: Vec<(Vec<Keyset>, Ident)>,
}

#[derive(Debug)]
pub(crate) struct Property {
    pub(crate) annotations: Vec<Annotation>,
    pub(crate) ident: Ident,
    pub(crate) is_const: bool,
    pub(crate) value: PropertyValue,
}

#[derive(Debug)]
pub(crate) enum PropertyValue {
    /// Each with its match kind.
    Keys(Vec<(Expr, Ident, Vec<Annotation>)>),
    Actions(Vec<(Vec<Annotation>, Expr)>),
    Entries(Vec<Entry>),
    Value(Expr),
}

#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) span: Span,
    pub(crate) priority: Option<Expr>,
    pub(crate) keys: Vec<Keyset>,
    pub(crate) action: Expr,
    pub(crate) annotations: Vec<Annotation>,
}
