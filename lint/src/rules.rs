//! Rules that cannot make a difference, whatever the entries.

use crate::{Finding, Severity};
use p4gate_model::{Program, State};
use p4gate_policy::{Bound, Condition, Kind, Rule};
use p4gate_verify::{Checker, Options, Refusal};
use std::sync::Arc;
use std::time::Duration;

pub(crate) fn entry_rules(bound: &Bound) -> Vec<Finding> {
    let finding = |(name, holds)| match holds {
        true => Finding::new(Severity::Warning, "rule_never_fails", format!("every entry meets the rule `{name}`")),
        false => Finding::new(Severity::Warning, "rule_never_holds", format!("no entry meets the rule `{name}`")),
    };
    bound.entry_rules.foregone().into_iter().map(finding).collect()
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

pub(crate) fn packet_rules(program: &Arc<Program>, bound: &Bound, budget: Duration) -> Vec<Finding> {
    // The type check answers for noninterference, and the list of faults for safety.
    let rules: Vec<_> =
        bound.rules.iter().filter(|rule| matches!(rule.kind, Kind::Assert { .. } | Kind::WellFormed)).collect();
    if rules.is_empty() {
        return Vec::new();
    }
    let questions: Vec<_> =
        rules.iter().flat_map(|&rule| [Some(rule.clone()), never_applies(rule)]).flatten().collect();
    let options = Options { budget: budget / questions.len() as u32, ..Options::default() };
    let asked = Arc::new(Bound { rules: questions, assume: bound.assume.clone(), ..Bound::default() });
    let answers = Checker::new(State::new(program.clone()), asked, options).standing_for_any_entries();
    let problems = |name: &str| {
        answers.iter().filter(|it| it.rule == name).filter_map(|it| it.problem.as_ref()).collect::<Vec<_>>()
    };
    let finding = |rule: &&Rule| {
        let name = &rule.name;
        Some(match problems(name)[..] {
            [] if never_applies(rule).is_some_and(|stand_in| problems(&stand_in.name).is_empty()) => Finding::new(
                Severity::Warning,
                "rule_never_applies",
                format!("the rule `{name}` applies to no packet, whatever the entries"),
            ),
            [] => Finding::new(
                Severity::Note,
                "rule_never_fails",
                format!("the rule `{name}` holds whatever the entries"),
            ),
            [Refusal::Undecided { cause, .. }, ..] => Finding::new(
                Severity::Note,
                "incomplete",
                format!("whether the rule `{name}` can fail is undecided: {cause}"),
            ),
            _ => return None,
        })
    };
    rules.iter().filter_map(finding).collect()
}
