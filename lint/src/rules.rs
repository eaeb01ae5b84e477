//! Rules that cannot make a difference, or that say less than they seem to.

mod inlining;
mod misreadings;

use crate::{Finding, Severity};
use p4gate_model::{Program, State};
use p4gate_policy::{Bound, Condition, Kind, Mode, Rule};
use p4gate_verify::{Checker, Options, Refusal};
use serde::Serialize;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

const NEVER_FAILS: &str = "rule_never_fails";
const NEVER_APPLIES: &str = "rule_never_applies";

/// A rule that guards less than its author probably thinks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct IdleRule {
    /// The rule's name, or `assume`.
    pub rule: String,
    /// As in a [`Finding`].
    pub code: &'static str,
    pub message: String,
    /// What was probably meant.
    pub help: String,
}

impl IdleRule {
    fn new(rule: &str, code: &'static str, message: String, help: impl Into<String>) -> Self {
        Self { rule: rule.into(), code, message, help: help.into() }
    }

    fn finding(self, severity: Severity) -> Finding {
        Finding::new(severity, self.code, self.message).with_help(self.help)
    }
}

impl fmt::Display for IdleRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.message, self.help)
    }
}

/// The policy's rules that cannot fail, never apply, or read something other than they seem to.
/// The solver gets `budget` in all. With none, only what shows in the text of the rules and the program is found.
pub fn idle_rules(program: &Arc<Program>, bound: &Bound, budget: Duration) -> Vec<IdleRule> {
    let mut idle = by_reading(program, bound);
    let schema = &program.schema;
    // That a header is kept, or that the program's own `@assert` holds, is worth a rule for the next pipeline's sake.
    let is_annotation = |name: &str| {
        schema.tables.iter().map(|it| &it.name).chain(schema.actions.iter().map(|it| &it.name)).any(|it| it == name)
    };
    let only_protects = |condition: &Condition| {
        !condition.mentions(&|part| !matches!(part, Condition::All(_) | Condition::Constant(_)))
    };
    let is_asked = |rule: &&Rule| match &rule.kind {
        Kind::Assert { condition, .. } => {
            !only_protects(condition)
                && !is_annotation(rule.name.as_str())
                && idle.iter().all(|it| it.rule != rule.name)
        }
        _ => false,
    };
    let asked: Vec<&Rule> = bound.rules.iter().filter(is_asked).collect();
    idle.extend(by_solving(program, bound, &asked, budget).into_iter().filter_map(Result::ok));
    idle
}

pub(crate) fn findings(program: &Arc<Program>, bound: &Bound, budget: Duration) -> Vec<Finding> {
    // The type check answers for noninterference, and the list of faults for safety.
    let asked: Vec<_> =
        bound.rules.iter().filter(|rule| matches!(rule.kind, Kind::Assert { .. } | Kind::WellFormed)).collect();
    let solved = by_solving(program, bound, &asked, budget).into_iter().map(|answer| match answer {
        Ok(idle) if idle.code == NEVER_FAILS => idle.finding(Severity::Note),
        Ok(idle) => idle.finding(Severity::Warning),
        Err(doubt) => Finding::new(Severity::Note, "incomplete", doubt),
    });
    by_reading(program, bound).into_iter().map(|idle| idle.finding(Severity::Warning)).chain(solved).collect()
}

fn by_reading(program: &Program, bound: &Bound) -> Vec<IdleRule> {
    let foregone = bound.entry_rules.foregone().into_iter().map(|(name, holds)| {
        let (code, how_many) = if holds { (NEVER_FAILS, "every") } else { ("rule_never_holds", "no") };
        let help = "compare its numbers with the widths of the keys and parameters";
        IdleRule::new(name, code, format!("{how_many} entry meets the rule `{name}`"), help)
    });
    let mut idle: Vec<_> = foregone.collect();
    for found in misreadings::find(program, bound).into_iter().chain(inlining::find(program, bound)) {
        idle.extend((!idle.contains(&found)).then_some(found));
    }
    idle
}

/// An assertion that holds exactly if the rule never applies: no packet passes its `at` and meets its `if`.
fn never_applies(rule: &Rule) -> Option<Rule> {
    let Kind::Assert { at, condition } = &rule.kind else { return None };
    let binds_all = condition.mentions(&|part| *part == Condition::TraversePath);
    let premise = match condition {
        Condition::If(parts) if parts[2] == Condition::Const(true) => parts[0].clone(),
        _ if at.is_some() && !binds_all => Condition::Const(true),
        _ => return None,
    };
    // A rule that mentions `traverse_path` binds all packets, so its stand-in must mention it too.
    let scope = Condition::Any(
        [Condition::Const(true)].into_iter().chain(binds_all.then_some(Condition::TraversePath)).collect(),
    );
    let condition = Condition::All(vec![Condition::Not(Box::new(premise)), scope]);
    Some(Rule { name: format!("{}\napplies", rule.name), kind: Kind::Assert { at: *at, condition }, ..rule.clone() })
}

/// An error says why it is not known whether a rule can fail.
fn by_solving(
    program: &Arc<Program>,
    bound: &Bound,
    rules: &[&Rule],
    budget: Duration,
) -> Vec<Result<IdleRule, String>> {
    if rules.is_empty() || budget.is_zero() {
        return Vec::new();
    }
    let kind = Kind::Assert { at: None, condition: Condition::Const(false) };
    let no_input = Rule { name: "\nassume".into(), description: None, mode: Mode::Enforce, kind };
    let questions = rules.iter().flat_map(|&rule| [Some(rule.clone()), never_applies(rule)]).flatten();
    let questions: Vec<_> = questions.chain((!bound.assume.is_empty()).then(|| no_input.clone())).collect();
    let options = Options { budget: budget / questions.len() as u32, ..Options::default() };
    let asked = Arc::new(Bound { rules: questions, assume: bound.assume.clone(), ..Bound::default() });
    let answers = Checker::new(State::new(program.clone()), asked, options).standing_for_any_entries();
    let problems = |name: &str| {
        answers.iter().filter(|it| it.rule == name).filter_map(|it| it.problem.as_ref()).collect::<Vec<_>>()
    };
    let answer = |rule: &&Rule| {
        let name = &rule.name;
        let idle = |code, what, help| Some(Ok(IdleRule::new(name, code, format!("the rule `{name}` {what}"), help)));
        match problems(name)[..] {
            [] if !bound.assume.is_empty() && problems(&no_input.name).is_empty() => {
                idle(NEVER_APPLIES, "applies to no packet, whatever the entries", "no packet meets all of `assume`")
            }
            [] if never_applies(rule).is_some_and(|stand_in| problems(&stand_in.name).is_empty()) => idle(
                NEVER_APPLIES,
                "applies to no packet, whatever the entries",
                "none passes its `at` and meets its `if`; a field means its value as parsed, and `out(...)` that in the copy",
            ),
            [] => idle(
                NEVER_FAILS,
                "holds whatever the entries",
                "it can refuse only another pipeline; if it is about writes, name `egress_port`, `forward` or `out(...)` where it reads the input",
            ),
            [Refusal::Undecided { cause, .. }, ..] => {
                Some(Err(format!("whether the rule `{name}` can fail is undecided: {cause}")))
            }
            _ => None,
        }
    };
    rules.iter().filter_map(answer).collect()
}
