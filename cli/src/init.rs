//! `p4gate init`: a starter policy, with one program's names and the ready-made rules that hold for it.

mod examples;

use crate::input::ProgramFiles;
use crate::outcome::{Outcome, Result};
use crate::progress;
use crate::solver_flags::SolverFlags;
use crate::stdout::Stdout;
use p4gate_model::{Program, State};
use p4gate_policy::{FurtherHazard, Hazard, Policy};
use p4gate_verify::{Checker, Options, Refusal};
use std::{io::Write, sync::Arc};

// A starter policy is not worth a minute for each rule that is hard to decide.
#[derive(clap::Args)]
#[command(mut_arg("budget", |budget| budget.default_value("5")))]
pub(crate) struct Args {
    #[command(flatten)]
    files: ProgramFiles,
    #[command(flatten)]
    solver: SolverFlags,
}

/// How far a ready-made rule holds, best first.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Always,
    WithEmptyTables,
    Never,
    Undecided,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let program = Arc::new(self.files.load()?);
        let rules = ready_made_rules(&program);
        let standings = judge(&program, &rules, self.solver.options())?;
        let mut out = Stdout::new();
        writeln!(out, "# A starter policy. `p4gate check` tries it on your entries.")?;
        if let Some(port) = self.solver.options().cpu_port {
            writeln!(out, "# Its rules were tried with --cpu-port {port}, so give that to `check` and `serve` too.")?;
        }
        writeln!(out, "version: 1\n")?;
        writeln!(
            out,
            "# Everything is forwarded, and what would be refused is logged. When the log is quiet, write `enforce`."
        )?;
        writeln!(out, "mode: audit\n")?;
        writeln!(out, "rules:")?;
        for (standing, heading) in [
            (Standing::Always, "These hold whatever the entries. They guard against a later version of the program."),
            (
                Standing::WithEmptyTables,
                "These hold with empty tables, and some entries break them. Turn on those that you rely on.",
            ),
            (Standing::Never, "The program breaks these even with empty tables. `p4gate check` shows how."),
            (Standing::Undecided, "These could not be decided."),
        ] {
            let mut chosen = rules.iter().zip(&standings).filter(|(_, it)| **it == standing).peekable();
            if chosen.peek().is_some() {
                writeln!(out, "  # {heading}")?;
                let mark = if standing == Standing::Always { "" } else { "# " };
                chosen.try_for_each(|(rule, _)| writeln!(out, "  {mark}{}", rule.line()))?;
                writeln!(out)?;
            }
        }
        examples::write(&mut out, &program)?;
        out.flush()?;
        Ok(Outcome::Holds)
    }
}

struct ReadyMade {
    name: String,
    kind: String,
}

impl ReadyMade {
    fn line(&self) -> String {
        format!("- {{name: {}, {}}}", scalar(&self.name), self.kind)
    }
}

fn ready_made_rules(program: &Program) -> Vec<ReadyMade> {
    let has_subject = |hazard: &Hazard| match hazard {
        Hazard::StackBounds => !program.stacks.is_empty(),
        Hazard::RegisterBounds => !program.registers.is_empty(),
        _ => true,
    };
    let further =
        FurtherHazard::ALL.iter().filter(|&&it| it != FurtherHazard::StackOverflow || !program.stacks.is_empty());
    let checks =
        Hazard::ALL.into_iter().filter(has_subject).map(Hazard::name).chain(further.map(|hazard| hazard.name()));
    let safety = checks.map(|check| ReadyMade {
        name: format!("no-{}", check.replace("no_egress_decision", "unset_port").replace('_', "-")),
        kind: format!("safety: [{check}]"),
    });
    // The compiler makes headers of its own for temporaries, and those never leave.
    let emitted = program.deparser.order.iter().map(|&id| (program.header_name(id), program.header(id)));
    let mut headers: Vec<&str> = Vec::new();
    for (name, _) in emitted.filter(|(_, header)| !header.is_controller_header && !header.fields.is_empty()) {
        let stack = name.split('[').next().unwrap_or_default();
        headers.extend((!headers.contains(&stack)).then_some(stack));
    }
    let protect =
        |header| ReadyMade { name: format!("{header}-unchanged"), kind: format!("protect: [{}]", scalar(header)) };
    let well_formed = ReadyMade { name: "parses-again".into(), kind: "well_formed: true".into() };
    safety.chain([well_formed]).chain(headers.into_iter().map(protect)).collect()
}

fn judge(program: &Arc<Program>, rules: &[ReadyMade], options: Options) -> Result<Vec<Standing>> {
    let text = rules.iter().fold("version: 1\nrules:\n".to_owned(), |text, rule| text + &rule.line() + "\n");
    let bound = Policy::parse("the starter policy", text.as_bytes())?.bind(program)?;
    let _spinner = progress::over_rules()?;
    let mut checker = Checker::new(State::new(program.clone()), Arc::new(bound), options);
    let (with_any, with_none) = (checker.standing_for_any_entries(), checker.standing());
    let standing = |rule: &ReadyMade| {
        let [any, none] =
            [&with_any, &with_none].map(|all| all.iter().find(|it| it.rule == rule.name).map(|it| &it.problem));
        match (any, none) {
            (Some(None), _) => Standing::Always,
            (_, Some(Some(Refusal::Violated(_)))) => Standing::Never,
            (Some(Some(Refusal::Violated(_))), Some(None)) => Standing::WithEmptyTables,
            _ => Standing::Undecided,
        }
    };
    Ok(rules.iter().map(standing).collect())
}

/// A name as a YAML scalar, in quotes only if it needs them.
fn scalar(name: &str) -> String {
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c));
    if is_plain { name.into() } else { serde_json::Value::from(name).to_string() }
}
