//! What can be told of a P4 program and its policy before any write.

mod code;
mod departures;
mod finding;
mod reach;
mod rules;
mod shadow;
mod typing;

pub use finding::{Finding, Location, Severity};
pub use rules::{IdleRule, idle_rules};
pub use shadow::shadowed_entries;

use p4gate_model::Program;
use p4gate_model::program::Effect;
use p4gate_p4info::TableId;
use p4gate_policy::{Bound, Label};
use std::sync::Arc;
use std::time::{Duration, Instant};

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Checks the code as that of a party with this label.
    pub pc: Option<Label>,
    /// The party's tables. If there are none, all of ingress and egress is its code.
    pub party_tables: Vec<TableId>,
    /// How long the solver may work in all. With none, the findings that need it are left out.
    pub budget: Duration,
}

/// The findings, errors first, each kind in the order of the source.
pub fn lint(program: &Arc<Program>, bound: &Bound, options: &Options) -> Vec<Finding> {
    let mut findings = label_flows(program, bound, options);
    findings.extend(typing::find(program));
    findings.extend(departures::find(program));
    findings.extend(model_limits(program));
    let start = Instant::now();
    if !options.budget.is_zero() {
        findings.extend(reach::find(program, options.budget));
    }
    // A budget that is used up still has to show as such.
    let left = options.budget.saturating_sub(start.elapsed()).max(options.budget.min(Duration::from_nanos(1)));
    findings.extend(rules::findings(program, bound, left));
    findings.sort();
    findings.dedup();
    findings
}

fn label_flows(program: &Program, bound: &Bound, options: &Options) -> Vec<Finding> {
    let flows = match options.pc {
        Some(pc) if !options.party_tables.is_empty() => bound.label_flows_of_tables(program, pc, &options.party_tables),
        pc => bound.label_flows(program, pc),
    };
    let finding = |flow: p4gate_policy::Flow| {
        let via = flow.via.map(|via| match program.tables.iter().find(|table| table.place == via) {
            Some(table) => format!("it decides what {} runs", table.name),
            None => format!("it decides `{}` at {}", program.place(via).text.trim(), program.place(via)),
        });
        Finding::new(Severity::Error, "label_flow", flow.description).at(program.place(flow.place)).with_help(via)
    };
    flows.into_iter().map(finding).collect()
}

/// Where the gate's proofs over-approximate the program.
fn model_limits(program: &Program) -> Vec<Finding> {
    let loops = program.unbounded_parser_loops().map(|state| &program.parser.states[state.0]).map(|state| {
        let message =
            format!("the parser can return to `{}` any number of times: no header stack bounds the loop", state.name);
        Finding::new(Severity::Warning, "unbounded_parser_loop", message).at(program.place(state.place))
    });
    let unknown = program.statements().filter_map(|statement| {
        let Effect::Unknown { name, .. } = &statement.effect else { return None };
        let message = format!("{name} is not modelled, so a write that depends on it is undecided");
        Some(Finding::new(Severity::Warning, "not_modelled", message).at(program.place(statement.place)))
    });
    loops.chain(unknown).collect()
}
