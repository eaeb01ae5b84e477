//! Whether a rule holds whatever a controller installs. Every lookup may give any result that an entry could, and a
//! solution is turned into those entries and replayed on them.

use crate::checker::MAX_REPEATS;
use crate::counterexample::Counterexample;
use crate::installable::{Installable, Wanted, install};
use crate::mirror::Mirror;
use crate::prover::{Answer, Inquiry, Prover};
use crate::question::{Question, Role, Setting, Subject};
use crate::results::Fanout;
use crate::symbolic::{Shape, pose};
use crate::verdict::{Refusal, Standing, out_of_time};
use crate::{replay, witness};
use p4gate_model::State;
use p4gate_model::circuit::Circuit;
use p4gate_model::exec::{Gap, Lookup};
use std::sync::Arc;
use std::time::{Duration, Instant};

struct AnyEntries {
    prover: Prover,
    lookups: Vec<(Role, Lookup)>,
}

impl AnyEntries {
    fn new(setting: &Setting, subject: Subject, repeats: usize) -> Self {
        let (question, shape) = (Question::absolute(subject), Shape { repeats, fanout: Fanout::Sampled, packet: None });
        let (mut circuit, mut tables) = (Circuit::default(), Installable::new(&setting.program));
        let mut posed = pose(setting, &mut circuit, &question, &shape, &mut tables);
        posed.watched = tables
            .lookups
            .iter()
            .flat_map(|(_, lookup, result)| [lookup.guard.into(), lookup.key.clone(), result.clone()])
            .collect();
        let lookups = tables.lookups.into_iter().map(|(role, lookup, _)| (role, lookup)).collect();

        Self { prover: Prover::of_formula(setting, question, shape, circuit, posed, Vec::new()), lookups }
    }
}

pub(crate) fn survey(setting: &Setting, budget: Duration) -> Vec<Standing> {
    let mut standing: Vec<Standing> =
        setting.policy.rules.iter().map(|rule| Standing { rule: rule.name.clone(), problem: None }).collect();
    let mirror = &mut Mirror::new(State::new(setting.program.clone()));
    let mut open = setting.goals();
    // A violation within a few repeats is a violation, even where entries could make a packet go round for ever.
    for repeats in 0..=MAX_REPEATS {
        let mut provers: Vec<(AnyEntries, Option<String>, bool)> = Vec::new();
        open.retain(|&(rule, subject, goal)| {
            let inquiry = &mut Inquiry { mirror, deadline: Instant::now() + budget, solver_calls: &mut 0 };
            let position =
                provers.iter().position(|(known, ..)| known.prover.question.subject == subject).unwrap_or_else(|| {
                    let mut new = AnyEntries::new(setting, subject, repeats);
                    let (escape, can_deepen) = match new.prover.anywhere(inquiry, new.prover.escape_goal()) {
                        Answer::Proved => (None, false),
                        Answer::OutOfTime => (Some(out_of_time(budget)), false),
                        Answer::Found(found) => (
                            Some(found.escape().describe(&setting.program)),
                            matches!(found.escape(), Gap::TooManyRepeats(_)),
                        ),
                    };
                    provers.push((new, escape, can_deepen));
                    provers.len() - 1
                });
            let ((formula, escape, can_deepen), name) = (&mut provers[position], standing[rule].rule.clone());
            let undecided = |cause| Refusal::Undecided { rule: Some(name.clone()), cause };
            let problem = match formula.prover.anywhere(inquiry, goal) {
                Answer::Proved if *can_deepen && repeats < MAX_REPEATS => return true,
                Answer::Proved => escape.clone().map(undecided),
                Answer::OutOfTime => Some(undecided(out_of_time(budget))),
                Answer::Found(found) => match confirm(setting, formula, goal, &name, &found) {
                    None if *can_deepen && repeats < MAX_REPEATS => return true,
                    confirmed => confirmed.or_else(|| Some(undecided(found.doubt(&setting.program)))),
                },
            };
            if !matches!(standing[rule].problem, Some(Refusal::Violated(_))) && problem.is_some() {
                standing[rule].problem = problem;
            }
            false
        });
    }
    standing
}

fn confirm(
    setting: &Setting,
    formula: &AnyEntries,
    goal: usize,
    rule: &str,
    found: &Counterexample,
) -> Option<Refusal> {
    let (program, question) = (&setting.program, &formula.prover.question);
    // Each of the solution's packets has keys of its own, and so needs entries of its own.
    found.watched.iter().find_map(|values| {
        let (mut found, mut wanted) = (found.clone(), Wanted::default());
        for ((role, lookup), [reached, key, result]) in formula.lookups.iter().zip(values.as_chunks().0) {
            if !reached.is_zero() {
                found.picks.push((*role, lookup.site.clone(), result.clone()));
                wanted.add(lookup.relation, key, result);
            }
        }
        let (state, entries) = install(program, &wanted);
        let mirror = &mut Mirror::new(state).flagging_keys();
        let confirmed = replay::confirm(setting, mirror, question, goal, &found)?;
        let mut violation = witness::tell(mirror, question, rule, &found, confirmed);
        let witness = violation.witness.as_mut()?;
        witness.entries = entries.iter().map(|update| program.schema.describe(update)).collect();
        witness.leans_on.clear();
        Some(Refusal::Violated(Arc::new(violation)))
    })
}
