//! From the front end's tree to the IR, for any architecture.
//!
//! Every call is inlined, and every variable becomes fields. The statements of a parser, a control or an action all
//! go into one kind of graph, [`code::Code`], which `assemble` then gives the form that the IR has for each.
//!
//! Where P4 leaves something undefined, such as a variable that nothing wrote, this does what p4c does.

mod agreement;
mod assemble;
mod assign;
mod call;
mod code;
mod copies;
mod expression;
mod externs;
mod parser;
mod statement;
mod storage;
mod table;
mod value;

pub(crate) use agreement::agreed_schema;
pub(crate) use externs::ExternCall;
pub(crate) use value::{Value, number};

use crate::program::*;
use code::Code;
use p4gate_frontend::limits::Effort;
use p4gate_frontend::tree::{self, InstanceId, Module, Usage, VariableId};
use p4gate_frontend::{Result, Sources, Span, invalid};
use p4gate_p4info::{ActionId, Schema, TableId};
use rustc_hash::FxHashMap;
use std::rc::Rc;
use std::sync::Arc;

/// What the language leaves to a switch.
pub(crate) trait Architecture {
    /// `None` if the extern is not one of its own.
    fn call(&self, lowering: &mut Lowering, call: &ExternCall) -> Result<Option<Value>>;

    /// Gives a table what its further properties mean. `hashed` are its keys of the kind `selector`.
    fn table(&self, lowering: &mut Lowering, declared: &tree::Table, id: TableId, hashed: Vec<HashInput>)
    -> Result<()>;
}

/// What kind of block is being lowered.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    Parser,
    Control,
    /// A control that has no tables.
    Body,
}

pub(crate) struct Lowering<'m> {
    pub(crate) module: &'m Module,
    pub(crate) program: Program,
    /// The headers that the current block has emitted, in order.
    pub(crate) emitted: Vec<HeaderId>,
    sources: &'m Sources,
    usage: &'m Usage<'m>,
    architecture: &'m dyn Architecture,
    effort: Effort,
    stage: Stage,
    code: Code,
    /// The calls that are being inlined. The innermost is last.
    frames: Vec<call::Frame>,
    bindings: FxHashMap<VariableId, Value>,
    storage: storage::Storage,
    copies: copies::Copies,
    tables: FxHashMap<tree::TableId, table::Lowered>,
    table_ids: FxHashMap<String, TableId>,
    action_ids: FxHashMap<String, ActionId>,
    /// Of the statement that is being lowered, and what holds it.
    span: Span,
    owner: Rc<str>,
    place: Option<PlaceId>,
    /// How deep the expression is that is being lowered.
    depth: usize,
}

/// A place quotes at most this many bytes of source.
const MAX_QUOTE: usize = 400;

impl<'m> Lowering<'m> {
    pub(crate) fn new(
        (module, sources, usage): (&'m Module, &'m Sources, &'m Usage<'m>),
        architecture: &'m dyn Architecture,
        schema: Arc<Schema>,
    ) -> Self {
        let table_ids = (0..).zip(&schema.tables).map(|(at, table)| (table.name.clone(), TableId(at))).collect();
        let action_ids = (0..).zip(&schema.actions).map(|(at, action)| (action.name.clone(), ActionId(at))).collect();
        let mut program = Program::schema_only(schema);
        program.errors = (0..).zip(&module.errors).map(|(code, name)| (name.to_string(), code)).collect();
        let storage = storage::Storage::new(&mut program);
        let (emitted, effort, code, frames, bindings, copies, tables) = Default::default();
        let (stage, span, owner, place, depth) = (Stage::Body, Span::default(), "".into(), None, 0);
        #[rustfmt::skip]
        return Self {
            module, program, emitted, sources, usage, architecture, effort, stage, code, frames, bindings, storage,
            copies, tables, table_ids, action_ids, span, owner, place, depth,
        };
    }

    pub(crate) fn parser(&mut self, block: InstanceId, params: &[Value]) -> Result<Parser> {
        let code = self.root(Stage::Parser, block, params)?;
        self.assemble_parser(code, self.module[block].named.span)
    }

    pub(crate) fn control(&mut self, block: InstanceId, params: &[Value]) -> Result<Control> {
        let code = self.root(Stage::Control, block, params)?;
        self.assemble_control(code)
    }

    /// A control that applies no tables.
    pub(crate) fn body(&mut self, block: InstanceId, params: &[Value]) -> Result<Vec<Statement>> {
        self.root(Stage::Body, block, params).map(assemble::body)
    }

    pub(crate) fn finish(mut self) -> Result<Program> {
        self.storage.tell_locals_apart(&mut self.program);
        let refused = crate::State::check_const_entries(&self.program);
        refused.map_or_else(|refused| invalid(Span::default(), refused.message), |()| Ok(self.program))
    }

    pub(crate) fn stage(&self) -> Stage {
        self.stage
    }

    /// A place of its own for the current statement.
    pub(crate) fn new_place(&mut self) -> PlaceId {
        let written = self.sources.text(self.span);
        let (quoted, rest) = written.split_at(written.floor_char_boundary(MAX_QUOTE));
        let words: Vec<_> =
            quoted.trim_end_matches(';').split_whitespace().chain((!rest.is_empty()).then_some("...")).collect();
        let (file, line) = self.sources.line(self.span).map_or((None, 0), |(file, line)| (Some(file.into()), line));
        self.program.places.push(Place { owner: self.owner.to_string(), file, line, text: words.join(" ") });
        PlaceId(self.program.places.len() - 1)
    }

    fn place(&mut self) -> PlaceId {
        let place = self.place.unwrap_or_else(|| self.new_place());
        *self.place.insert(place)
    }

    /// Lowers something whose statements stand at this span.
    fn at<T>(&mut self, span: Span, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.effort.enter(span)?;
        let outer = (std::mem::replace(&mut self.span, span), self.place.take());
        let result = lower(self);
        (self.span, self.place) = outer;
        self.effort.leave();
        result
    }

    fn action_id(&mut self, name: &str) -> ActionId {
        let names = &mut self.program.action_names;
        *self.action_ids.entry(name.into()).or_insert_with(|| {
            names.push(name.into());
            ActionId(names.len() - 1)
        })
    }
}
