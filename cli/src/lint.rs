//! `p4gate lint`: what can be told of a program and its policy before any write.

use crate::input::{ProgramFiles, updates::Reader};
use crate::outcome::{Outcome, Result};
use crate::stdout::Stdout;
use p4gate_lint::{Finding, Location, Options, Severity};
use p4gate_model::{Program, State};
use p4gate_p4info::{TableId, find_by_name};
use p4gate_policy::{Bound, Label, Policy};
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    files: ProgramFiles,
    /// The policy whose labels and rules to check too.
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Entries to search for those that are wholly shadowed. May be given more than once.
    #[arg(long, value_name = "FILE")]
    entries: Vec<PathBuf>,
    /// Check the code as that of a party with this label.
    #[arg(long, value_name = "LABEL", requires = "policy")]
    pc: Option<String>,
    /// Take only this table as the party's code. May be given more than once.
    #[arg(long, value_name = "NAME", requires = "pc")]
    table: Vec<String>,
    /// How long the solver may work in all. 0 leaves out the findings that need it.
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    solver_seconds: u32,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let program = Arc::new(self.files.load()?);
        let policy =
            self.policy.as_ref().map_or_else(|| Policy::parse("the empty policy", b"version: 1"), Policy::read)?;
        let bound = policy.bind(&program)?;
        let table = |name: &String| {
            find_by_name(program.schema.tables.iter().map(|table| table.name.as_str()), name).map(TableId)
        };
        let options = Options {
            pc: self.pc.as_deref().map(|name| label(&bound, name)).transpose()?,
            party_tables: self
                .table
                .iter()
                .map(|name| Ok(table(name).map_err(|error| format!("--table: {error}"))?))
                .collect::<Result<_>>()?,
            budget: Duration::from_secs(self.solver_seconds.into()),
        };
        let mut findings = self.shadowed_entries(&program)?;
        findings.extend(p4gate_lint::lint(&program, &bound, &options));
        findings.sort();
        let count = |severity| findings.iter().filter(|finding| finding.severity == severity).count();
        let (errors, warnings, mut out) = (count(Severity::Error), count(Severity::Warning), Stdout::new());
        if self.json {
            writeln!(out, "{}", serde_json::json!({ "errors": errors, "warnings": warnings, "findings": findings }))?;
        } else {
            findings.iter().try_for_each(|finding| writeln!(out, "{finding}"))?;
            let plural = |count| if count == 1 { "" } else { "s" };
            writeln!(out, "{errors} error{}, {warnings} warning{}", plural(errors), plural(warnings))?;
        }
        out.flush()?;
        Ok(if errors == 0 { Outcome::Holds } else { Outcome::Violated })
    }

    fn shadowed_entries(&self, program: &Arc<Program>) -> Result<Vec<Finding>> {
        let (mut state, entries) = (State::new(program.clone()), Reader::new(&program.schema).read(&self.entries)?);
        let mut written = Vec::new();
        for entry in &entries {
            let location =
                Location { file: Some(entry.origin.file.to_string()), line: entry.origin.line, ..Location::default() };
            written.push((location, entry.install(|update| state.update(update))?));
        }
        Ok(p4gate_lint::shadowed_entries(&state, &written))
    }
}

fn label(bound: &Bound, name: &str) -> Result<Label> {
    let names: Vec<_> = bound.labels.all().map(|label| bound.labels.name(label)).collect();
    Ok(bound
        .labels
        .find(name)
        .ok_or_else(|| format!("--pc: no label `{name}`; the policy has {}", names.join(", ")))?)
}
