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

pub use loom::Additions;
pub use report::{REPORT_SESSION, Report, ReportKey};

use changes::Changes;
use code::Slot;
use loom::Loom;
use memory::Memory;
use monitors::Weaver;
use p4gate_model::program::{Effect, Statement};
use p4gate_model::{LoadError, Program};
use p4gate_p4info::Schema;
use p4gate_policy::Bound;
use p4gate_verify::{MonitorProof, Options, Refusal};
use std::sync::Arc;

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
    let changes = Changes::of(program).map_err(Error::Program)?;
    let loom = Loom::new(json, Slot::of(program, program.standard.egress_spec))?;
    let mut weaver = Weaver::new(Memory::new(program, changes, loom), &bound.monitors, key)?;
    let claims = weaver.add_all(bound)?;
    weaver.finish();
    let Weaver { memory, counter, notes, .. } = weaver;
    let (document, added) = memory.into_loom().finish()?;
    let json = document.to_string().into_bytes();
    let woven = load(program.schema.clone(), &json, &counter).map_err(|cause| Error::Program(cause.to_string()))?;
    let woven = Arc::new(woven);
    MonitorProof { original: program, woven: &woven, assume: &bound.assume, claims: &claims }
        .check(options)
        .map_err(Error::Unproved)?;
    Ok(Woven { json, program: woven, counter, added, notes })
}

/// Loads a woven pipeline without the clones that are its reports: they go to the gate, and are no outcome of a packet.
pub fn load(schema: Arc<Schema>, json: &[u8], counter: &str) -> Result<Program, LoadError> {
    let mut program = Program::load(schema, json)?;
    let counts =
        |statement: &Statement| matches!(&statement.effect, Effect::Count { counter: it, .. } if it == counter);
    let actions = program.tables.iter_mut().flat_map(|table| &mut table.actions);
    for alarm in actions.filter(|action| action.body.first().is_some_and(counts)) {
        for statement in Arc::make_mut(&mut alarm.body) {
            if matches!(statement.effect, Effect::Clone { .. }) {
                statement.effect = Effect::Observe(Vec::new());
            }
        }
    }
    Ok(program)
}
