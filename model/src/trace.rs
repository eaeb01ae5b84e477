//! A concrete run, told for people.

mod drops;
mod entries;

use crate::circuit::{Bit, Circuit, Word};
use crate::exec::{Event, Hop, Leaving, Machine, Run, Step};
use crate::program::{FieldId, HeaderId, PlaceId};
use crate::{Program, State};
use p4gate_p4info::{ActionId, Bits, Call, TableId, format_value};
use serde::Serialize;
use std::fmt;

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Trace {
    /// The fields of the headers that the parser found, in that order if the run watched its extractions.
    pub parsed: Vec<(FieldId, String)>,
    pub steps: Vec<TraceStep>,
    pub out: Vec<OutPacket>,
    pub digests: Vec<Digest>,
    /// The indirect counters that counted the packet, each with its index.
    pub counted: Vec<(String, u64)>,
    /// Where BMv2 would have stopped, and where the model is not exact.
    pub problems: Vec<String>,
    /// False if the packet met something that is not modelled, so that `out` may be wrong.
    pub is_exact: bool,
}

#[derive(Clone, Debug)]
pub struct OutPacket {
    pub port: u32,
    pub bytes: Vec<u8>,
    pub is_clone: bool,
    pub changes: Vec<FieldChange>,
}

/// A field that changed, or a whole header that came or went.
#[derive(Clone, Debug, Serialize)]
pub struct FieldChange {
    pub name: String,
    /// `None` for a header that was added.
    pub before: Option<String>,
    /// `None` for a header that was removed.
    pub after: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Digest {
    pub name: String,
    pub values: Vec<Bits>,
}

#[derive(Clone, Debug, Serialize)]
pub struct TraceStep {
    /// `parser`, `error`, `if`, `table`, `code`, `copy`, `drop` or `fault`.
    pub kind: &'static str,
    /// The state, table or condition.
    pub name: String,
    pub detail: String,
    /// File and line.
    pub source: Option<String>,
}

impl fmt::Display for TraceStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = [self.kind, &self.name, &self.detail].into_iter().filter(|word| !word.is_empty());
        write!(f, "{}", words.collect::<Vec<_>>().join(" "))?;
        self.source.iter().try_for_each(|source| write!(f, " ({source})"))
    }
}

fn value(word: &Word) -> Bits {
    word.constant().unwrap_or_default()
}

impl Trace {
    pub(crate) fn of_problem(problem: &str) -> Self {
        Self { problems: vec![problem.into()], ..Self::default() }
    }

    /// Tells a run on constants, whose lookups went to `state`.
    pub fn of(state: &State, run: &Run) -> Self {
        let program = state.program();
        let mut present: Vec<_> = program.header_ids().filter(|&id| is_present(program, &run.parsed, id)).collect();
        let extraction = |id| {
            run.steps.iter().position(|step| matches!(step.event, Event::Extracted { header, .. } if header == id))
        };
        present.sort_by_cached_key(|&id| extraction(id).unwrap_or(usize::MAX));
        let present = present.into_iter().flat_map(|id| program.fields_of(id));
        let mut trace = Self {
            parsed: present.map(|field| (field, show(program, &run.parsed, field))).collect(),
            out: run.copies.iter().map(|copy| out_packet(program, run, copy)).collect(),
            is_exact: run.gaps().next().is_none(),
            ..Self::default()
        };
        let mut entered = vec![false; run.passes.len()];
        for (position, step) in run.steps.iter().enumerate() {
            trace.enter(run, step.pass, &mut entered);
            trace.tell(state, &step.event, run.steps.split_at(position + 1));
        }
        run.copies.iter().for_each(|copy| trace.enter(run, copy.pass, &mut entered));
        trace
    }

    /// The steps, a line each.
    pub fn path(&self) -> Vec<String> {
        self.steps.iter().map(TraceStep::to_string).collect()
    }

    fn enter(&mut self, run: &Run, pass: usize, entered: &mut [bool]) {
        let (Some(parent), false) = (run.passes[pass].parent, std::mem::replace(&mut entered[pass], true)) else {
            return;
        };
        self.enter(run, parent, entered);
        let name = match run.passes[pass].pass.last() {
            Some(Hop::Replica(Some(to))) => format!("to port {}, instance {}", to.port, to.instance),
            Some(Hop::IngressClone) => "cloned in ingress".into(),
            Some(Hop::EgressClone) => "cloned in egress".into(),
            Some(Hop::Resubmit) => "resubmitted".into(),
            Some(Hop::Recirculate) => "recirculated".into(),
            _ => "to egress".into(),
        };
        self.steps.push(TraceStep { kind: "copy", name, detail: String::new(), source: None });
    }

    fn tell(&mut self, state: &State, event: &Event, (so_far, later): (&[Step], &[Step])) {
        let program = state.program();
        let mut add = |kind, name: &str, detail: String, place: Option<PlaceId>| {
            let source =
                place.map(|place| program.place(place)).filter(|place| place.file.is_some()).map(ToString::to_string);
            self.steps.push(TraceStep { kind, name: name.into(), detail, source });
        };
        match event {
            Event::State(id) => {
                add("parser", &program.parser.states[id.0].name, String::new(), Some(program.parser.states[id.0].place))
            }
            Event::ParserError(code) => {
                let name = program.errors.iter().find(|&&(_, known)| Bits::from(known) == value(code));
                add("error", name.map_or("unnamed", |(name, _)| name), String::new(), None);
            }
            Event::Branch { place, taken } => {
                add("if", &program.place(*place).text, format!("is {}", *taken == Bit::TRUE), Some(*place))
            }
            Event::Lookup { table, key, .. } if !program.is_plain_code(*table) => {
                add(
                    "table",
                    &program.table(*table).name,
                    describe_lookup(state, *table, &value(key), later),
                    Some(program.table(*table).place),
                );
            }
            Event::Action { table, .. } if program.is_plain_code(*table) => {
                let mut places = program
                    .table(*table)
                    .actions
                    .iter()
                    .flat_map(|action| action.body.iter())
                    .map(|statement| statement.place);
                if let Some(place) = places.find(|&place| program.place(place).file.is_some()) {
                    add("code", &program.place(place).text, String::new(), Some(place));
                }
            }
            Event::Dropped => add("drop", "", String::new(), drops::dropper(program, so_far).map(|(place, _)| place)),
            Event::Fault(fault, place) => {
                let what = program.describe_fault(*fault, *place);
                add("fault", what, String::new(), Some(*place));
                self.problems.push(format!("the packet {what} at {}", program.place(*place)));
            }
            Event::Gap(gap) => self.problems.push(gap.describe(program)),
            Event::Digest { name, values } => {
                self.digests.push(Digest { name: name.clone(), values: values.iter().map(value).collect() })
            }
            Event::Count { counter, index } => self.counted.push((counter.clone(), value(index).word(0))),
            Event::Lookup { .. }
            | Event::Action { .. }
            | Event::Replicate { .. }
            | Event::Extracted { .. }
            | Event::Snapshot(..)
            | Event::Access { .. }
            | Event::RegisterWrite { .. } => {}
        }
    }
}

impl Program {
    pub fn describe_call(&self, table: TableId, call: &Call) -> String {
        let params = self
            .table(table)
            .actions
            .iter()
            .filter(|action| action.id == call.action)
            .flat_map(|action| &action.params);
        let fields = self.schema.actions.get(call.action.0).into_iter().flat_map(|action| &action.params);
        let args =
            params.zip(&call.args).map(|((name, width), arg)| self.describe_value(fields.clone(), (name, *width), arg));
        self.action_name(call.action).to_owned() + &args.collect::<String>()
    }

    pub fn action_name(&self, action: ActionId) -> &str {
        &self.action_names[action.0]
    }
}

/// The entry that a key hits, or the key that misses, and the action that runs.
fn describe_lookup(state: &State, id: TableId, key: &Bits, later: &[Step]) -> String {
    let (program, (row, call)) = (state.program(), entries::outcome(state, id, key, later));
    let found = match row {
        Some(row) => format!("hit{}", entries::describe_row(state, id, row)),
        None => {
            let parts = program.table(id).keys.iter().zip(program.key_layout(id).unpack(key));
            let fields = program.schema.tables.get(id.0).into_iter().flat_map(|it| &it.keys).map(|key| &key.field);
            let parts =
                parts.map(|(key, value)| program.describe_value(fields.clone(), (&key.name, key.width), &value));
            format!("miss{}", parts.collect::<String>())
        }
    };
    call.iter().fold(found, |found, call| format!("{found} -> {}", program.describe_call(id, call)))
}

fn is_present(program: &Program, machine: &Machine, header: HeaderId) -> bool {
    !program.header(header).is_metadata && machine.is_valid(header) == Bit::TRUE
}

fn show(program: &Program, machine: &Machine, field: FieldId) -> String {
    let (declared, bits) = (program.field(field), value(&machine.field(program, field)));
    if !declared.varbit {
        return format_value(&program.field_name(field), declared.width, &bits);
    }
    let bytes = bits
        .to_be_bytes(declared.width / 8)
        .into_iter()
        .take(value(machine.varbit_bytes(field.header)).word(0) as usize);
    bytes.fold("0x".into(), |text, byte| format!("{text}{byte:02x}"))
}

fn out_packet(program: &Program, run: &Run, copy: &Leaving) -> OutPacket {
    let circuit = &mut Circuit::default();
    let (emitted, mut changes) = (copy.emitted(program, circuit), Vec::new());
    for header in program.header_ids() {
        let whole = |machine| {
            let fields = program
                .fields_of(header)
                .map(|field| format!("{}={}", program.member_name(field), show(program, machine, field)));
            fields.collect::<Vec<_>>().join(" ")
        };
        match (is_present(program, &run.parsed, header), emitted[header.0][1] == Bit::TRUE) {
            (false, false) => {}
            (true, true) => {
                for field in program.fields_of(header) {
                    if run.parsed.field(program, field) != copy.machine.field(program, field) {
                        let [before, after] =
                            [&run.parsed, &copy.machine].map(|machine| Some(show(program, machine, field)));
                        changes.push(FieldChange { name: program.field_name(field), before, after });
                    }
                }
            }
            (arrived, leaves) => {
                let (before, after) = (arrived.then(|| whole(&run.parsed)), leaves.then(|| whole(&copy.machine)));
                changes.push(FieldChange { name: program.header_name(header).into(), before, after });
            }
        }
    }
    let bytes = copy.packet(program, circuit, &program.deparser.order).constant().unwrap_or_default();
    OutPacket { port: value(&copy.port).word(0) as u32, bytes, is_clone: run.is_clone(copy), changes }
}
