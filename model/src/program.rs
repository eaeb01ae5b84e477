//! A v1model pipeline, independent of the file that it came from.

mod code;
mod facts;
mod source_facts;
mod text;

pub use code::*;
#[doc(hidden)]
pub use facts::{Facts, Parameter};
#[doc(hidden)]
pub use source_facts::SourceFacts;

use crate::plan::Plan;
use p4gate_p4info::{ActionId, Bits, Call, Match, MatchKind, ProfileId, Schema, TableId, ValueSetId};
use std::fmt;
use std::sync::{Arc, LazyLock, OnceLock};

/// The port that stands for "dropped".
pub const DROP_PORT: u32 = 511;
/// The width of a port number.
pub const PORT_WIDTH: usize = 9;

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub schema: Arc<Schema>,
    pub dialect: Dialect,
    pub headers: Vec<Header>,
    pub stacks: Vec<Stack>,
    pub unions: Vec<Union>,
    /// The schema's tables at their own positions, then those that only the compiler knows.
    pub tables: Vec<Table>,
    /// The names of the schema's actions at their own positions, then of those that only the compiler knows.
    pub action_names: Vec<String>,
    /// The schema's value sets at their own positions, then any others.
    pub value_sets: Vec<ValueSet>,
    pub registers: Vec<Register>,
    pub calculations: Vec<Calculation>,
    /// The metadata that a clone, resubmit or recirculation can be asked to keep.
    pub field_lists: Vec<Vec<FieldId>>,
    /// Parser errors by name and number.
    pub errors: Vec<(String, u64)>,
    pub places: Vec<Place>,
    pub parser: Parser,
    pub ingress: Control,
    pub egress: Control,
    pub deparser: Deparser,
    pub standard: Standard,
    #[doc(hidden)]
    pub facts: Facts,
    #[doc(hidden)]
    pub source: SourceFacts,
    pub(crate) plan: OnceLock<Plan>,
}

/// Whose behaviour the model follows where switches differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    #[default]
    Bmv2,
    /// A v1model build stands in for a Tofino one: prefixes count as the specification says, and a key on an invalid
    /// header is unknown.
    Tofino,
    /// Only the P4Info is known: there are tables to mirror, and no code to run.
    SchemaOnly,
}

macro_rules! positions {
    ($($name:ident in $list:literal),*) => {$(
        #[doc = concat!("A position in [`", $list, "`].")]
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub usize);
    )*};
}
positions!(
    HeaderId in "Program::headers", StackId in "Program::stacks", UnionId in "Program::unions",
    RegisterId in "Program::registers", CalculationId in "Program::calculations",
    FieldListId in "Program::field_lists", PlaceId in "Program::places", StateId in "Parser::states",
    NodeId in "Control::nodes"
);

impl PlaceId {
    pub const END_OF_INGRESS: Self = Self(0);
    /// Where the headers are laid out, which no statement of the program stands for.
    pub const DEPARSER: Self = Self(usize::MAX);
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FieldId {
    pub header: HeaderId,
    pub index: usize,
}

/// A header, or a block of metadata. Elements of stacks and unions are headers too: `hop[0]`, `option.short`.
#[derive(Clone, Debug)]
pub struct Header {
    pub name: String,
    pub fields: Vec<Field>,
    pub is_metadata: bool,
    /// Whether this is the `packet_in` or `packet_out` header of the P4Info.
    pub is_controller_header: bool,
    pub union: Option<UnionId>,
}

impl Header {
    /// How many bytes its varbit can hold.
    pub(crate) fn varbit_room(&self) -> usize {
        self.fields.iter().filter(|field| field.varbit).map(|field| field.width / 8).sum()
    }
}

#[derive(Clone, Debug)]
pub struct Field {
    /// As compiled. Metadata is mangled: `meta_t.vrf`, `userMetadata._vlan_id9`, `tmp_3`.
    pub name: String,
    /// In bits; the most that a varbit can hold.
    pub width: usize,
    pub signed: bool,
    pub saturating: bool,
    pub varbit: bool,
}

#[derive(Clone, Debug)]
pub struct Stack {
    pub name: String,
    /// The headers of each element: one, or the members of a union.
    pub elements: Vec<Vec<HeaderId>>,
    pub of_unions: bool,
}

#[derive(Clone, Debug)]
pub struct Union {
    pub name: String,
    pub members: Vec<HeaderId>,
}

#[derive(Clone, Debug)]
pub struct Register {
    pub name: String,
    pub width: usize,
    pub size: u64,
}

#[derive(Clone, Debug)]
pub struct ValueSet {
    pub name: String,
    pub width: usize,
}

/// A statement, condition, table or parser state, and where it stands in the P4 source if the compiler said so.
#[derive(Clone, Debug, Default)]
pub struct Place {
    /// The action, table, control or parser state that holds it.
    pub owner: String,
    pub file: Option<String>,
    pub line: usize,
    /// The source text; failing that, the name of the operation.
    pub text: String,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.file {
            Some(file) => write!(f, "{file}:{}", self.line),
            None => write!(f, "{}", self.owner),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Parser {
    pub start: StateId,
    pub states: Vec<ParserState>,
}

#[derive(Clone, Debug)]
pub struct ParserState {
    pub name: String,
    pub place: PlaceId,
    pub steps: Vec<ParserStep>,
    /// The parts of the `select` key, most significant first, each with its width. Each is padded to whole bytes.
    pub key: Vec<(Expr, usize)>,
    /// The first that matches is taken. If none does, the parser accepts.
    pub transitions: Vec<Transition>,
}

#[derive(Clone, Debug)]
pub struct Transition {
    pub case: Case,
    /// `None` accepts.
    pub next: Option<StateId>,
}

#[derive(Clone, Debug)]
pub enum Case {
    Default,
    Value { value: Bits, mask: Bits },
    InSet { set: ValueSetId, mask: Option<Bits> },
}

/// Ingress or egress: a graph without cycles, in which every edge leads to a later node.
#[derive(Clone, Debug, Default)]
pub struct Control {
    /// Execution starts at the first.
    pub nodes: Vec<Node>,
}

#[derive(Clone, Debug)]
pub enum Node {
    Apply(TableId),
    /// `None` ends the control.
    Branch {
        condition: Expr,
        place: PlaceId,
        then: Option<NodeId>,
        otherwise: Option<NodeId>,
    },
}

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub name: String,
    pub place: PlaceId,
    pub keys: Vec<TableKey>,
    pub actions: Vec<TableAction>,
    /// What runs on a miss until a controller says otherwise. `None` runs nothing.
    pub default: Option<Call>,
    pub default_is_const: bool,
    /// The program's own entries. BMv2 locks a table that has any.
    pub entries: Vec<ConstEntry>,
    pub profile: Option<ProfileId>,
    /// What the profile's selector hashes, if it has one.
    pub selector: Option<CalculationId>,
    /// Where a hit puts the colour of the entry's meter.
    pub meter_target: Option<FieldId>,
    /// Where a hit and a miss lead, if that and not the action decides.
    pub next_by_hit: Option<[Option<NodeId>; 2]>,
    /// Where control goes when no action runs.
    pub next_without_action: Option<NodeId>,
}

impl Table {
    /// The nodes that can follow this table; `None` is the end of the control.
    pub fn successors(&self) -> Vec<Option<NodeId>> {
        let mut next = match self.next_by_hit {
            Some(next) => next.to_vec(),
            None => self.actions.iter().map(|action| action.next).collect(),
        };
        if self.next_by_hit.is_none() && self.may_run_nothing() {
            next.push(self.next_without_action);
        }
        if self.actions.iter().flat_map(|action| action.body.iter()).any(|step| matches!(step.effect, Effect::Exit)) {
            next.push(None);
        }
        next
    }

    pub fn may_run_nothing(&self) -> bool {
        self.default.is_none() || self.profile.is_some()
    }
}

#[derive(Clone, Debug)]
pub struct TableKey {
    pub name: String,
    pub source: KeySource,
    pub kind: MatchKind,
    pub width: usize,
    /// From `field & constant`. It masks the entry as well as the packet.
    pub mask: Option<Bits>,
}

#[derive(Clone, Copy, Debug)]
pub enum KeySource {
    Field(FieldId),
    Validity(HeaderId),
}

#[derive(Clone, Debug)]
pub struct TableAction {
    pub id: ActionId,
    /// Names and widths.
    pub params: Vec<(String, usize)>,
    pub body: Arc<[Statement]>,
    pub next: Option<NodeId>,
}

#[derive(Clone, Debug)]
pub struct ConstEntry {
    pub matches: Vec<Match>,
    /// The larger wins, as in P4Runtime.
    pub priority: u32,
    pub call: Call,
}

#[derive(Clone, Debug, Default)]
pub struct Deparser {
    pub checksums: Vec<Checksum>,
    pub body: Vec<Statement>,
    pub order: Vec<HeaderId>,
}

/// The fields through which the program and the switch talk.
#[derive(Clone, Debug, Default)]
pub struct Standard {
    pub ingress_port: FieldId,
    pub egress_spec: FieldId,
    pub egress_port: FieldId,
    pub instance_type: FieldId,
    pub packet_length: FieldId,
    pub mcast_grp: Option<FieldId>,
    pub egress_rid: Option<FieldId>,
    pub parser_error: Option<FieldId>,
    pub checksum_error: Option<FieldId>,
    pub priority: Option<FieldId>,
    pub ingress_timestamp: Option<FieldId>,
    /// The times and queue depths that are set on the way into egress.
    pub queueing: Vec<FieldId>,
}

impl Program {
    /// The tables of a P4Info, with no code behind them.
    pub fn schema_only(schema: Arc<Schema>) -> Self {
        let key = |key: &p4gate_p4info::Key| TableKey {
            name: key.field.name.clone(),
            source: KeySource::Field(FieldId::default()),
            kind: key.kind,
            width: key.field.width,
            mask: None,
        };
        let table = |table: &p4gate_p4info::Table| Table {
            name: table.name.clone(),
            keys: table.keys.iter().map(key).collect(),
            profile: table.profile,
            ..Table::default()
        };
        let value_set = |set: &p4gate_p4info::ValueSet| ValueSet {
            name: set.name.clone(),
            width: set.keys.iter().map(|key| key.field.width).sum(),
        };
        Self {
            dialect: Dialect::SchemaOnly,
            tables: schema.tables.iter().map(table).collect(),
            action_names: schema.actions.iter().map(|action| action.name.clone()).collect(),
            value_sets: schema.value_sets.iter().map(value_set).collect(),
            places: vec![Place { owner: "the end of ingress".into(), ..Place::default() }],
            schema,
            ..Self::default()
        }
    }

    /// A changed copy. A plain clone keeps what has been worked out about the program, which a change may falsify.
    pub fn edited(&self, edit: impl FnOnce(&mut Self)) -> Self {
        let mut copy = self.clone();
        edit(&mut copy);
        Self { plan: OnceLock::new(), ..copy }
    }

    /// About how many bytes the parser can consume without going round a loop.
    pub fn parser_reach(&self) -> usize {
        self.plan().parser.reach
    }

    pub(crate) fn plan(&self) -> &Plan {
        self.plan.get_or_init(|| Plan::new(self))
    }

    /// Every statement of the program, whether or not a packet can reach it.
    pub fn statements(&self) -> impl Iterator<Item = &Statement> {
        let steps = self.parser.states.iter().flat_map(|state| &state.steps);
        let in_parser = steps.filter_map(|step| if let ParserStep::Run(run) = step { Some(run) } else { None });
        let in_actions = self.tables.iter().flat_map(|table| &table.actions).flat_map(|action| action.body.iter());
        in_parser.chain(in_actions).chain(&self.deparser.body)
    }

    pub fn header(&self, id: HeaderId) -> &Header {
        &self.headers[id.0]
    }

    pub fn field(&self, id: FieldId) -> &Field {
        &self.header(id.header).fields[id.index]
    }

    pub fn table(&self, id: TableId) -> &Table {
        &self.tables[id.0]
    }

    pub fn place(&self, id: PlaceId) -> &Place {
        static DEPARSER: LazyLock<Place> = LazyLock::new(|| Place { owner: "the deparser".into(), ..Place::default() });
        if id == PlaceId::DEPARSER { &DEPARSER } else { &self.places[id.0] }
    }

    pub fn header_ids(&self) -> impl Iterator<Item = HeaderId> + use<> {
        (0..self.headers.len()).map(HeaderId)
    }

    pub fn fields_of(&self, header: HeaderId) -> impl Iterator<Item = FieldId> + use<> {
        (0..self.header(header).fields.len()).map(move |index| FieldId { header, index })
    }

    /// Whether the table is only the compiler's way to hold a control's plain statements.
    pub fn is_plain_code(&self, table: TableId) -> bool {
        table.0 >= self.schema.tables.len() && self.table(table).entries.is_empty()
    }

    /// The headers that a reference can stand for; at least one.
    pub fn headers_behind(&self, header: &HeaderRef) -> Vec<HeaderId> {
        match header {
            HeaderRef::Fixed(header) => vec![*header],
            HeaderRef::Element { stack, member, .. } => {
                self.stacks[stack.0].elements.iter().map(|element| element[*member]).collect()
            }
        }
    }

    /// The declaration that a reference has, whichever element it picks.
    pub fn field_behind(&self, field: &FieldRef) -> FieldId {
        FieldId { header: self.headers_behind(&field.header)[0], index: field.index }
    }
}
