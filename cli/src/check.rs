//! `p4gate check`: the gate's verdicts, offline.

mod entry_rules;
mod findings;
mod idle;
mod network;
mod text;

use crate::input::updates::{Maps, Reader, Written};
use crate::input::{self, Preprocessing, packets};
use crate::network::Pipelines;
use crate::outcome::{Outcome, Result};
use crate::progress;
use crate::solver_flags::SolverFlags;
use crate::stdout::Stdout;
use findings::{Finding, Report, RuleFinding, UpdateFinding};
use p4gate_model::{Program, State};
use p4gate_p4info::{Origin, find_by_name};
use p4gate_policy::{Bound, ControllerId, Policy};
use p4gate_verify::{Checker, Reference, Refusal, Verdict};
use std::{fs, io::Write, path::PathBuf, sync::Arc};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The program's P4Info: text, binary or JSON. P4 source needs none.
    #[arg(long, value_name = "FILE", required_unless_present = "program")]
    p4info: Option<PathBuf>,
    /// The program: P4 source, or the JSON that it compiles to for BMv2. Not needed if all rules are about entries alone.
    #[arg(long, value_name = "FILE")]
    program: Option<PathBuf>,
    #[command(flatten)]
    preprocessing: Preprocessing,
    #[command(flatten)]
    pipelines: Pipelines,
    #[command(flatten)]
    maps: Maps,
    /// The policy.
    #[arg(long, value_name = "FILE")]
    policy: PathBuf,
    /// What is installed; in a network, also as SWITCH=FILE. May be given more than once.
    #[arg(long, value_name = "FILE")]
    entries: Vec<PathBuf>,
    /// Updates to judge one after another, as the gate would. May be given more than once.
    #[arg(long, value_name = "FILE")]
    updates: Vec<PathBuf>,
    /// Ask whether the rules hold whatever a controller installs.
    #[arg(long, conflicts_with_all = ["entries", "updates"], requires = "program")]
    any_entries: bool,
    /// The policy's controller that sends the updates.
    #[arg(long, value_name = "NAME", requires = "updates")]
    controller: Option<String>,
    #[command(flatten)]
    solver: SolverFlags,
    /// Write the packets that break rules to this file, in the order of the report.
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Write the question about the last update to this file in SMT-LIB, for another solver to answer.
    #[arg(long, value_name = "FILE", requires_all = ["updates", "program"])]
    smtlib: Option<PathBuf>,
    /// Print the report as JSON.
    #[arg(long)]
    json: bool,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let report = self.judge()?;
        report.warnings.iter().for_each(|idle| input::warn(self.policy.display(), idle));
        let mut out = Stdout::new();
        if self.json {
            serde_json::to_writer_pretty(&mut out, &report)?;
            writeln!(out)?;
        } else {
            text::write(&mut out, &report)?;
        }
        out.flush()?;
        if let Some(path) = &self.pcap {
            packets::write_pcap(path, report.packets())?;
        }
        Ok(report.result)
    }

    fn judge(&self) -> Result<Report> {
        let program = Arc::new(match (&self.program, self.p4info.as_deref()) {
            (Some(program), p4info) => self.preprocessing.load(p4info, program)?,
            (None, p4info) => Program::schema_only(input::read_schema(p4info.ok_or("give --program or --p4info")?)?),
        });
        let policy = Policy::parse(&self.policy.to_string_lossy(), &input::read(&self.policy)?)?;
        if let Some(network) = policy.network() {
            self.maps.require_none()?;
            return self.judge_network(&policy, &self.pipelines.load(network, program, &self.preprocessing)?);
        }
        self.pipelines.require_none()?;
        let (program, translation) = self.maps.apply(program)?;
        let bound = Arc::new(policy.bind(&program)?);
        let (controller, idle) = (self.controller(&policy)?, idle::Search::start(&program, &bound));
        let mut reader = Reader::translating(&program.schema, translation.as_ref());
        let (entries, updates) = (reader.read(&self.entries)?, reader.read(&self.updates)?);

        let mut checker = Checker::new(State::new(program.clone()), bound.clone(), self.solver.options());
        let installed = entries.iter().map(|entry| entry.install(|update| checker.install(update)));
        let mut applied = installed.collect::<Result<Vec<_>>>()?;
        let bar = progress::over_updates(updates.len())?;
        let mut judged = Vec::with_capacity(updates.len());
        for written in &updates {
            if judged.len() + 1 == updates.len() {
                self.export(&bound, checker.state(), written)?;
            }
            let (finding, is_applied) = judge_update(&mut checker, written, controller);
            applied.extend(written.update.iter().filter(|_| is_applied));
            judged.push(UpdateFinding::new(&program.schema, written, finding));
            bar.inc(1);
        }
        drop(bar);
        require_known_numbers(&bound, &program)?;

        let _spinner = progress::over_rules()?;
        let standing = if self.any_entries { checker.standing_for_any_entries() } else { checker.standing() };
        let mut rules: Vec<_> = standing.into_iter().map(|it| RuleFinding::new(it.rule, it.problem.as_ref())).collect();
        if !self.any_entries {
            rules.extend(entry_rules::judge(&program.schema, &bound.entry_rules, &applied));
        }
        let is_broken = |rule: &RuleFinding| judged.iter().any(|it| it.rule.as_ref() == Some(&rule.rule));
        let mut warnings = idle.finish(rules.iter().any(|rule| rule.verdict == Outcome::Holds && !is_broken(rule)));
        // That a rule holds for any entries is then the answer that was asked for.
        warnings.retain(|idle| !self.any_entries || idle.code != "rule_never_fails");
        let judged = (!self.updates.is_empty()).then_some(judged);
        let entries = (!self.any_entries).then(|| checker.state().entry_count());
        Ok(Report::new(policy.hash(), entries, rules, judged).with_warnings(warnings))
    }

    fn export(&self, bound: &Arc<Bound>, state: &State, written: &Written) -> Result<()> {
        let Some(path) = &self.smtlib else { return Ok(()) };
        let reference = Reference::new(bound.clone(), self.solver.options());
        let script = written.update.clone().and_then(|update| reference.smtlib(state, &update));
        let script = script.map_err(|error| format!("--smtlib: {}: {error}", written.origin))?;
        Ok(fs::write(path, script).map_err(input::in_file(path))?)
    }

    fn controller(&self, policy: &Policy) -> Result<Option<ControllerId>> {
        let find = |name| find_by_name(policy.controllers().iter().map(|known| &*known.name), name);
        let position = self.controller.as_deref().map(find).transpose();
        Ok(position.map_err(|error| format!("--controller: in {}, {error}", self.policy.display()))?.map(ControllerId))
    }
}

/// Once p4gate has picked numbers for strings, a rule that takes those for the switch's has no right verdict.
fn require_known_numbers(bound: &Bound, program: &Program) -> Result<()> {
    let has_picked = program.schema.numbering.has(None, Origin::Entry);
    bound.rule_on_hidden_numbers(program).filter(|_| has_picked).map_or(Ok(()), |cause| Err(cause.into()))
}

/// Also says whether the update was applied, which an objection in audit mode does not prevent.
fn judge_update(checker: &mut Checker, written: &Written, controller: Option<ControllerId>) -> (Option<Finding>, bool) {
    let verdict = match &written.update {
        Ok(update) => checker.stage(update, controller),
        Err(invalid) => Verdict::Refused(Refusal::Invalid(invalid.clone())),
    };
    match verdict {
        Verdict::Safe(approved) => {
            checker.settle(&[true]);
            (Finding::worst(approved.would_refuse()), true)
        }
        Verdict::Refused(refusal) => (Some(Finding::new(&refusal, true)), false),
        Verdict::Wait => unreachable!("each update is settled before the next is staged"),
    }
}
