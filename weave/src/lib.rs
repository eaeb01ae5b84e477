//! Weaves a policy's monitors into a compiled BMv2 pipeline, and has the result proved.
//!
//! `loom` puts code at hooks in the JSON, `memory` saves what rules ask about, and `check` compiles a rule into a test.
//! None of that is trusted: the woven JSON is loaded again, and `p4gate-verify` compares it with the original.

mod changes;
mod check;
mod code;
mod document;
mod loom;
mod memory;
mod monitors;
mod report;
mod restore;
mod shape;
mod tag;

pub use loom::Additions;
pub use report::{REPORT_SESSION, Report, ReportKey};

use changes::Changes;
use code::Slot;
use loom::Loom;
use memory::Memory;
use monitors::Weaver;
use p4gate_model::program::{Effect, HeaderId, Statement};
use p4gate_model::{LoadError, Program};
use p4gate_p4info::Schema;
use p4gate_policy::{Bound, Kind, Mode, Rule};
use p4gate_verify::{LinkTag, MonitorClaim, MonitorProof, Options, Refusal};
use std::sync::Arc;
use tag::Place;

#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the program cannot take monitors: {0}")]
    Program(String),
    #[error("rule `{rule}` cannot be monitored: {cause}")]
    Rule { rule: String, cause: String },
    #[error("the woven pipeline is not proved: {0}")]
    Unproved(Refusal),
}

impl From<LoadError> for Error {
    fn from(cause: LoadError) -> Self {
        Self::Program(cause.to_string())
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::Unproved(refusal)
    }
}

/// A pipeline that is proved to keep each `drop` and `restore` rule whatever its entries, to count just the packets
/// that break a monitored rule, and to treat all others as the original does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Woven {
    pub json: Vec<u8>,
    /// As [`load`] gives it.
    pub program: Arc<Program>,
    /// The indirect counter that has a cell for each monitor, in the policy's order.
    pub counter: String,
    pub added: Additions,
    /// What a monitor cannot see, a line each.
    pub notes: Vec<String>,
}

/// `program` is `json` as loaded, and `bound` the policy bound to it.
pub fn weave(json: &[u8], program: &Program, bound: &Bound, key: &ReportKey, options: Options) -> Result<Woven, Error> {
    let Some(place) = Place::of(bound) else { return add_monitors(json, program, bound, Vec::new(), key, options) };
    // First the tag. Then a network-wide rule is an assertion about it, like any other.
    let (mut memory, tag) = (memory_for(json, program, "p4tag")?, HeaderId(program.headers.len()));
    place.weave(&mut memory).map_err(|cause| Error::Rule { rule: place.first_rule().into(), cause })?;
    let (document, added) = memory.into_loom().finish()?;
    let json = document.to_string().into_bytes();
    let tagged = Arc::new(Program::load(program.schema.clone(), &json)?);
    let link_tag = Some(LinkTag { header: tag, ports: &place.link_ports });
    MonitorProof { original: program, woven: &tagged, assume: &[], claims: &[], tag: link_tag }.check(options)?;

    let (mut bound, mut claims) = (bound.clone(), Vec::new());
    for (name, conditions) in place.conditions(tag) {
        let [kind, carried] = conditions.map(|condition| Kind::Assert { at: None, condition });
        bound.rules.push(Rule { name: name.into(), description: None, mode: Mode::Enforce, kind });
        let (rule, broken) = (format!("{name} (its tag)"), carried.clone());
        claims.push(MonitorClaim { rule, prevents: true, alarms: Vec::new(), broken, checked: carried });
    }
    let mut woven = add_monitors(&json, &tagged, &bound, claims, key, options)?;
    woven.added.include(added);
    Ok(woven)
}

/// A text that changes whenever the code of this rule's monitor would. It is not meant for people.
pub fn fingerprint(bound: &Bound, rule: &str) -> String {
    match bound.rules.iter().find(|other| other.name == rule) {
        Some(rule) => format!("{:?}", rule.kind),
        None => format!("{:?}", Place::of(bound)),
    }
}

fn memory_for<'p>(json: &[u8], program: &'p Program, prefix: &str) -> Result<Memory<'p>, Error> {
    let changes = Changes::of(program).map_err(Error::Program)?;
    Ok(Memory::new(program, changes, Loom::new(json, prefix, Slot::of(program, program.standard.egress_spec))?))
}

/// `claims` are proved along with the monitors' own.
fn add_monitors(
    json: &[u8],
    program: &Program,
    bound: &Bound,
    mut claims: Vec<MonitorClaim>,
    key: &ReportKey,
    options: Options,
) -> Result<Woven, Error> {
    let mut weaver = Weaver::new(memory_for(json, program, "p4gate")?, &bound.monitors, key)?;
    claims.extend(weaver.add_all(bound)?);
    weaver.finish();
    let Weaver { memory, counter, notes, .. } = weaver;
    let (document, added) = memory.into_loom().finish()?;
    let json = document.to_string().into_bytes();
    let woven = Arc::new(load(program.schema.clone(), &json, &counter)?);
    MonitorProof { original: program, woven: &woven, assume: &bound.assume, claims: &claims, tag: None }
        .check(options)?;
    Ok(Woven { json, program: woven, counter, added, notes })
}

/// Loads a woven pipeline without the clones that are its reports: they go to the gate, and are no outcome of a packet.
pub fn load(schema: Arc<Schema>, json: &[u8], counter: &str) -> Result<Program, LoadError> {
    let counts = |first: &Statement| matches!(&first.effect, Effect::Count { counter: it, .. } if it == counter);
    Ok(Program::load(schema, json)?.edited(|program| {
        let actions = program.tables.iter_mut().flat_map(|table| &mut table.actions);
        let alarms = actions.filter(|action| action.body.first().is_some_and(counts));
        for statement in alarms.flat_map(|alarm| Arc::make_mut(&mut alarm.body)) {
            if matches!(statement.effect, Effect::Clone { .. }) {
                statement.effect = Effect::Observe(Vec::new());
            }
        }
    }))
}
