//! `p4gate weave`: writes a program with the policy's monitors in it.

use crate::input::{ProgramFiles, in_file};
use crate::outcome::{Outcome, Result};
use crate::report::Block;
use crate::solver_flags::SolverFlags;
use crate::stdout::Stdout;
use p4gate_policy::{Bound, Policy, Reaction};
use p4gate_verify::Refusal;
use p4gate_weave::{Error, REPORT_SESSION, ReportKey, Woven};
use serde_json::json;
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    files: ProgramFiles,
    /// The policy, with a `monitor` on at least one rule.
    #[arg(long, value_name = "FILE")]
    policy: PathBuf,
    /// Where to write the woven BMv2 JSON. The P4Info stays as it is.
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
    /// Which switch of the policy's `network` runs the program.
    #[arg(long, value_name = "NAME")]
    switch: Option<String>,
    #[command(flatten)]
    solver: SolverFlags,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let (program, json) = self.files.load_with_json()?;
        let policy = Policy::read(&self.policy)?;
        let switch = |name: &String| {
            let found = policy.network().and_then(|network| network.switch(name));
            found.ok_or_else(|| format!("--switch: the policy's `network` has no switch `{name}`"))
        };
        let switch = self.switch.as_ref().map(switch).transpose()?;
        if switch.is_none() && policy.network().is_some() {
            return Err("the policy has a `network`: say with --switch which of its switches runs the program".into());
        }
        let bound = policy.bind_at(&program, switch)?;
        if bound.monitors.is_empty() {
            return Err(in_file(&self.policy)("no rule has a `monitor`, so there is nothing to weave").into());
        }
        let (options, mut out) = (self.solver.options(), Stdout::new());
        let outcome = match p4gate_weave::weave(json.as_bytes(), &program, &bound, &ReportKey::default(), options) {
            Ok(woven) => {
                std::fs::write(&self.output, &woven.json).map_err(in_file(&self.output))?;
                self.describe(&mut out, &bound, &woven)?;
                Outcome::Holds
            }
            Err(Error::Unproved(refusal)) => {
                self.explain(&mut out, &refusal)?;
                if matches!(refusal, Refusal::Violated(_)) { Outcome::Violated } else { Outcome::Undecided }
            }
            Err(error) => return Err(error.into()),
        };
        out.flush()?;
        Ok(outcome)
    }

    fn describe(&self, out: &mut Stdout, bound: &Bound, woven: &Woven) -> Result<()> {
        let Woven { added, counter, notes, .. } = woven;
        if self.json {
            let monitors: Vec<_> =
                bound.monitors.iter().map(|it| json!({"rule": it.rule, "monitor": it.reaction.name()})).collect();
            let report =
                json!({"woven": true, "monitors": monitors, "counter": counter, "added": added, "notes": notes});
            return Ok(writeln!(out, "{report}")?);
        }
        for (cell, monitor) in bound.monitors.iter().enumerate() {
            writeln!(out, "{:<8}{}, counted in {counter}[{cell}]", monitor.reaction.name(), monitor.rule)?;
        }
        let written: Vec<_> = added.written_fields.iter().map(String::as_str).collect();
        let written = if written.is_empty() { "none".into() } else { written.join(", ") };
        writeln!(out, "\ntables        {}\nconditions    {}", added.tables, added.conditions)?;
        writeln!(out, "parsed bits   {}\nprivate bits  {}", added.parsed_bits, added.private_bits)?;
        writeln!(out, "field writes  {} (of the program's fields: {written})\n", added.field_writes)?;
        notes.iter().try_for_each(|note| writeln!(out, "note: {note}"))?;
        if bound.monitors.iter().any(|monitor| monitor.reaction == Reaction::Report) {
            writeln!(out, "note: reports go to clone session {REPORT_SESSION}")?;
        }
        Ok(writeln!(out, "proved for any entries, and written to {}", self.output.display())?)
    }

    fn explain(&self, out: &mut Stdout, refusal: &Refusal) -> Result<()> {
        let witness = if let Refusal::Violated(violation) = refusal { violation.witness.as_ref() } else { None };
        if self.json {
            let report =
                json!({"woven": false, "rule": refusal.rule(), "message": refusal.to_string(), "witness": witness});
            return Ok(writeln!(out, "{report}")?);
        }
        writeln!(out, "not written: with its monitors, the pipeline is not proved\n{refusal}")?;
        Ok(witness.map_or(Ok(()), |witness| Block { out, indent: 2 }.witness(witness))?)
    }
}
