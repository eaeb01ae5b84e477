//! A program, typed and instantiated. Things that have a name live in the [`Module`], and are referred to by position.

mod code;
mod types;
mod usage;

pub use code::*;
pub use types::*;
pub use usage::Usage;

use crate::{Name, Span};
use num_bigint::BigInt;
use std::rc::Rc;

#[derive(Debug, Default)]
pub struct Module {
    pub variables: Vec<Variable>,
    pub callables: Vec<Callable>,
    pub tables: Vec<Table>,
    pub value_sets: Vec<ValueSet>,
    pub instances: Vec<Instance>,
    /// The instances that are declared outside any block, in order.
    pub top_level: Vec<InstanceId>,
    pub main: Option<InstanceId>,
    /// The constants that are declared outside any block.
    pub constants: Vec<(Name, Expr)>,
    /// The header types that are not generic, in order.
    pub headers: Vec<Rc<Record>>,
    /// An error's value is its position here.
    pub errors: Vec<Name>,
}

macro_rules! positions {
    ($($id:ident of $item:ident in $list:ident),*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $id(pub usize);

        impl std::ops::Index<$id> for Module {
            type Output = $item;
            fn index(&self, id: $id) -> &$item {
                &self.$list[id.0]
            }
        }
    )*};
}
positions!(
    VariableId of Variable in variables, CallableId of Callable in callables, TableId of Table in tables,
    ValueSetId of ValueSet in value_sets, InstanceId of Instance in instances
);

impl Module {
    /// The name by which a control plane knows something: that of each enclosing block, then its own.
    pub fn path(&self, named: &Named) -> String {
        let own = named.annotations.external_name().unwrap_or(&named.name);
        match (own.strip_prefix('.'), named.owner) {
            (Some(absolute), _) => absolute.into(),
            (None, Some(owner)) => format!("{}.{own}", self.path(&self[owner].named)),
            (None, None) => own.to_string(),
        }
    }
}

/// Something that a control plane may see.
#[derive(Clone, Debug)]
pub struct Named {
    pub name: Name,
    /// The parser or control that it is declared in.
    pub owner: Option<InstanceId>,
    pub span: Span,
    pub annotations: Annotations,
}

#[derive(Clone, Debug, Default)]
pub struct Annotations(pub Rc<[Annotation]>);

#[derive(Clone, Debug)]
pub struct Annotation {
    pub name: Name,
    pub span: Span,
    pub is_structured: bool,
    /// Each token of the body.
    pub words: Vec<String>,
    /// The body as constants, perhaps with names. Empty if it is free-form.
    pub arguments: Vec<(Option<Name>, Expr)>,
}

impl Annotations {
    pub fn get(&self, name: &str) -> Option<&Annotation> {
        self.0.iter().find(|annotation| &*annotation.name == name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn text(&self, name: &str) -> Option<&Name> {
        self.get(name)?.arguments.first()?.1.text()
    }

    pub fn number(&self, name: &str) -> Option<&BigInt> {
        self.get(name)?.arguments.first()?.1.number()
    }

    pub fn external_name(&self) -> Option<&Name> {
        self.text("name")
    }
}

/// A local variable or a parameter.
#[derive(Clone, Debug)]
pub struct Variable {
    pub name: Name,
    pub ty: Type,
    pub span: Span,
    pub annotations: Annotations,
    /// `None` for a local variable.
    pub direction: Option<Direction>,
    pub default: Option<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    None,
    In,
    Out,
    InOut,
}

impl Direction {
    pub fn is_written(self) -> bool {
        matches!(self, Self::Out | Self::InOut)
    }
}

/// An action, a function, or the implementation of an abstract method.
#[derive(Debug)]
pub struct Callable {
    pub named: Named,
    pub is_action: bool,
    pub params: Vec<VariableId>,
    pub result: Type,
    pub body: Statement,
    /// The variables of the enclosing block that it, or anything that it calls, uses.
    pub captures: Vec<VariableId>,
    /// For each parameter, whether the body mentions it.
    pub uses_param: Vec<bool>,
}

#[derive(Debug)]
pub struct Instance {
    pub named: Named,
    pub ty: Rc<Object>,
    /// The constructor's. Each is a constant or an instance.
    pub arguments: Vec<Argument>,
    /// For an extern, the implementations of its abstract methods.
    pub methods: Vec<CallableId>,
    /// For a parser or a control.
    pub block: Option<Block>,
}

#[derive(Debug)]
pub struct Block {
    pub params: Vec<VariableId>,
    pub locals: Vec<Local>,
    /// The declarations of its variables; then, for a control, its `apply`.
    pub body: Vec<Statement>,
    /// For a parser. The first is `start`.
    pub states: Vec<State>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Local {
    Action(CallableId),
    Table(TableId),
    Instance(InstanceId),
    ValueSet(ValueSetId),
}

#[derive(Debug)]
pub struct State {
    pub named: Named,
    pub body: Vec<Statement>,
    /// Of the transition.
    pub span: Span,
    pub keys: Vec<Expr>,
    /// Each has a keyset for each key, or one value set for all. A plain transition is one case without keys.
    pub cases: Vec<(Vec<Keyset>, Target)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Accept,
    Reject,
    /// A position in [`Block::states`].
    State(usize),
}

#[derive(Clone, Debug)]
pub enum Keyset {
    Any,
    Value(Expr),
    Mask(Expr, Expr),
    Range(Expr, Expr),
    In(ValueSetId),
}

#[derive(Debug)]
pub struct ValueSet {
    pub named: Named,
    pub element: Type,
    pub size: u64,
}

#[derive(Debug)]
pub struct Table {
    pub named: Named,
    pub keys: Vec<Key>,
    pub actions: Vec<TableAction>,
    pub default: ActionCall,
    pub default_is_const: bool,
    /// Where priorities decide, the entry that wins comes first.
    pub entries: Vec<Entry>,
    pub entries_are_const: bool,
    pub size: Option<u64>,
    /// Those that the language leaves to the architecture.
    pub properties: Vec<(Named, Expr)>,
}

impl Table {
    pub fn property(&self, name: &str) -> Option<&Expr> {
        self.properties.iter().find(|(property, _)| &*property.name == name).map(|(_, value)| value)
    }
}

#[derive(Debug)]
pub struct Key {
    /// As the control plane knows it.
    pub name: Name,
    pub value: Expr,
    pub match_kind: Name,
    pub annotations: Annotations,
}

#[derive(Debug)]
pub struct TableAction {
    pub action: CallableId,
    /// For the parameters that have a direction.
    pub arguments: Vec<Argument>,
    pub annotations: Annotations,
}

#[derive(Debug)]
pub struct ActionCall {
    /// A position in [`Table::actions`].
    pub position: usize,
    /// Constants for the parameters that have no direction, in order.
    pub data: Vec<Expr>,
}

#[derive(Debug)]
pub struct Entry {
    pub span: Span,
    pub keys: Vec<Keyset>,
    pub call: ActionCall,
    pub annotations: Annotations,
}
