//! The order in which provers are asked.
//!
//! First, whether any violation at all passes through what changed: that formula has one run and cached proofs. Only if
//! one does, and its replay shows nothing new, is the formula asked that runs the same input on both states.

use super::provers::Provers;
use super::{Objections, Statistics};
use crate::counterexample::Counterexample;
use crate::mirror::Mirror;
use crate::prover::{Answer, Inquiry};
use crate::question::{Baseline, Question, Selection, Setting, Subject};
use crate::verdict::{Refusal, out_of_time};
use crate::{replay, witness};
use p4gate_model::exec::Gap;
use p4gate_p4info::Update;
use p4gate_policy::{ControllerId, Mode};
use rustc_hash::FxHashMap;
use std::cell::OnceCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The most resubmits, recirculations and egress clones in a row that a proof follows.
pub(crate) const MAX_REPEATS: usize = 6;
const MAX_RECENT_REFUSALS: usize = 4096;

pub(super) struct Decider {
    pub(super) setting: Setting,
    pub(super) budget: Duration,
    pub(super) statistics: Statistics,
    pub(super) provers: Provers,
    /// They share one budget, so the enforced ones come first, and the slowest kind last.
    pub(super) tasks: Vec<Task>,
    /// Controllers send a refused update again and again. Its last counterexample usually still works.
    pub(super) recent: FxHashMap<(Update, Option<ControllerId>), Recent>,
    /// Counts the changes to the state.
    pub(super) epoch: u64,
    /// Whether some state has been shown to stay within the current bound on repeats.
    pub(super) was_bounded: bool,
}

/// One goal of one rule.
#[derive(Clone, Copy)]
pub(super) struct Task {
    owner: Owner,
    subject: Subject,
    goal: usize,
    /// Whether a change has been safe although a violation passed through it.
    has_standing: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Owner {
    Rule(usize),
    Controller(ControllerId),
}

pub(super) struct Recent {
    task: Task,
    counterexample: Box<Counterexample>,
    /// The refusal, and the epoch in which it was given.
    told: Option<(Refusal, u64)>,
}

pub(super) enum Decision {
    Made,
    Wait,
}

enum Finding {
    Holds,
    Objection(Refusal, Option<Box<Counterexample>>),
    /// Possible only if some staged update is, or is not, applied.
    Maybe(Box<Counterexample>),
}

/// The budget runs from the first question.
struct Check<'a> {
    mirror: &'a mut Mirror,
    deadline: OnceCell<Instant>,
}

impl Decider {
    pub(super) fn new(setting: Setting, budget: Duration, mirror: &Mirror) -> Self {
        let task = |(rule, subject, goal)| Task { owner: Owner::Rule(rule), subject, goal, has_standing: false };
        let mut tasks: Vec<Task> = setting.goals().into_iter().map(task).collect();
        tasks.sort_by_key(|task| {
            let is_audited = matches!(task.owner, Owner::Rule(rule) if setting.policy.rules[rule].mode == Mode::Audit);
            (is_audited, task.subject == Subject::Rules(Selection::ParsingAgain))
        });
        let (statistics, recent) = Default::default();
        Self { setting, budget, statistics, provers: Provers::new(mirror), tasks, recent, epoch: 0, was_bounded: false }
    }

    pub(super) fn begin(&mut self, mirror: &Mirror) {
        self.provers.begin(mirror);
    }

    pub(super) fn conclude(&mut self, staged: bool) {
        self.epoch += u64::from(staged);
        self.provers.conclude(staged);
    }

    fn name_and_mode(&self, task: &Task) -> (&str, Mode) {
        let policy = &self.setting.policy;
        match task.owner {
            Owner::Rule(rule) => (&policy.rules[rule].name, policy.rules[rule].mode),
            Owner::Controller(controller) => (&policy.controllers[controller.0].name, policy.mode),
        }
    }

    fn undecided(&self, task: &Task, cause: String) -> Finding {
        Finding::Objection(Refusal::Undecided { rule: Some(self.name_and_mode(task).0.into()), cause }, None)
    }

    /// For each rule about packets, in order, what speaks against it in the whole state.
    pub(super) fn survey(&mut self, mirror: &mut Mirror, baseline: &Baseline) -> Vec<(usize, Option<Refusal>)> {
        let mut problems: Vec<(usize, Option<Refusal>)> =
            (0..self.setting.policy.rules.len()).map(|rule| (rule, None)).collect();
        let unbounded = (!self.tasks.is_empty())
            .then(|| self.bound_repeats(&mut Check { mirror, deadline: OnceCell::new() }))
            .flatten();
        for task in self.tasks.clone() {
            let Owner::Rule(rule) = task.owner else { continue };
            let finding = match (
                self.decide(&mut Check { mirror, deadline: OnceCell::new() }, &task, Some(baseline)).0,
                &unbounded,
            ) {
                (Finding::Holds, Some(cause)) => self.undecided(&task, cause.clone()),
                (Finding::Maybe(_), _) => self.undecided(&task, "a write is under way".into()),
                (finding, _) => finding,
            };
            if let (Finding::Objection(objection, _), None | Some(Refusal::Undecided { .. })) =
                (finding, &problems[rule].1)
            {
                problems[rule].1 = Some(objection);
            }
        }
        self.conclude(false);
        problems
    }

    /// Judges the change that the mirror has tried out.
    pub(super) fn judge_change(
        &mut self,
        mirror: &mut Mirror,
        updates: &[Update],
        controller: Option<ControllerId>,
        objections: &mut Objections,
    ) -> Decision {
        let calls_before = self.statistics.solver_calls;
        self.begin(mirror);
        let decision =
            self.judge_tasks(&mut Check { mirror, deadline: OnceCell::new() }, updates, controller, objections);
        self.statistics.checks += 1;
        self.statistics.cache_hits += u64::from(self.statistics.solver_calls == calls_before);
        decision
    }

    fn judge_tasks(
        &mut self,
        check: &mut Check,
        updates: &[Update],
        controller: Option<ControllerId>,
        objections: &mut Objections,
    ) -> Decision {
        let labels = &self.setting.policy.labels;
        let clearance = controller.and_then(|id| {
            Some((id, self.setting.policy.controllers[id.0].clearance.filter(|&label| label != labels.lowest())?))
        });
        let clearance = clearance.map(|(id, label)| Task {
            owner: Owner::Controller(id),
            subject: Subject::Clearance(label),
            goal: 0,
            has_standing: true,
        });
        if check.mirror.shifts.is_empty() || (self.tasks.is_empty() && clearance.is_none()) {
            return Decision::Made;
        }
        if clearance.is_none() && self.is_proved_already(check.mirror) {
            return Decision::Made;
        }
        if let Some(decision) = self.recall(check, updates, controller, objections) {
            return decision;
        }
        let repeats_before = self.provers.repeats();
        let unbounded = self.bound_repeats(check);
        if unbounded.is_some() && self.was_bounded {
            self.provers.set_repeats(repeats_before);
        }
        if unbounded.is_some() && check.mirror.is_uncertain() {
            return Decision::Wait;
        }
        for position in 0..=self.tasks.len() {
            let Some(task) = self.tasks.get(position).copied().or(clearance) else { continue };
            let (finding, stood) = match &unbounded {
                Some(cause) => (self.undecided(&task, cause.clone()), false),
                None => self.decide(check, &task, None),
            };
            self.tasks.get_mut(position).into_iter().for_each(|task| task.has_standing |= stood);
            let mode = self.name_and_mode(&task).1;
            let (counterexample, told) = match finding {
                Finding::Holds => continue,
                Finding::Maybe(counterexample) => (Some(counterexample), None),
                Finding::Objection(objection, counterexample) => (counterexample, Some(objection)),
            };
            if let (Some(counterexample), [update], Mode::Enforce) = (counterexample, updates, mode) {
                if self.recent.len() >= MAX_RECENT_REFUSALS {
                    self.recent.clear();
                }
                let told = told.clone().map(|refusal| (refusal, self.epoch));
                self.recent.insert((update.clone(), controller), Recent { task, counterexample, told });
            }
            let Some(objection) = told else { return Decision::Wait };
            objections.add(mode, objection);
            if objections.is_final() {
                break;
            }
        }
        Decision::Made
    }

    /// Whether cached proofs alone settle the change. That is the usual case, and far quicker than asking task by task.
    fn is_proved_already(&mut self, mirror: &Mirror) -> bool {
        let (provers, setting) = (&mut self.provers, &self.setting);
        let is_proved = |tasks: &[Task]| {
            let subject = tasks[0].subject;
            let prover = subject.is_about_one_run().then(|| Question::absolute(subject));
            let prover = prover.and_then(|question| provers.get(setting, mirror, &question, false));
            prover.is_some_and(|it| tasks.iter().all(|task| it.has_proofs_for(&mirror.shifts, task.goal)))
        };
        self.was_bounded
            && self.tasks.chunk_by(|a, b| a.subject == b.subject).all(is_proved)
            && provers
                .get(setting, mirror, &Question::absolute(Subject::PLAIN_RULES), false)
                .is_some_and(|prover| prover.is_known_to_hold(prover.escape_goal()))
    }

    /// Refuses an update again, if what refused it last time still does.
    fn recall(
        &mut self,
        check: &mut Check,
        updates: &[Update],
        controller: Option<ControllerId>,
        objections: &mut Objections,
    ) -> Option<Decision> {
        let ([update], false) = (updates, self.recent.is_empty()) else { return None };
        let key = (update.clone(), controller);
        let recent = self.recent.get(&key)?;
        if check.mirror.is_uncertain() {
            return Some(Decision::Wait);
        }
        let refusal = match &recent.told {
            Some((refusal, epoch)) if *epoch == self.epoch => Some(refusal.clone()),
            _ => self.confirm(check.mirror, &recent.task, &before(check.mirror), &recent.counterexample),
        };
        let Some(refusal) = refusal else { return self.recent.remove(&key).and(None) };
        self.recent.get_mut(&key)?.told = Some((refusal.clone(), self.epoch));
        objections.add(Mode::Enforce, refusal);
        Some(Decision::Made)
    }

    /// Asks a prover, about the change or about the whole state. `None` if there can be no such prover.
    fn ask(
        &mut self,
        check: &mut Check,
        question: &Question,
        exact: bool,
        goal: Option<usize>,
        about_change: bool,
    ) -> Option<Answer> {
        let deadline = *check.deadline.get_or_init(|| Instant::now() + self.budget);
        let prover = self.provers.get(&self.setting, check.mirror, question, exact)?;
        let inquiry = &mut Inquiry { mirror: check.mirror, deadline, solver_calls: &mut self.statistics.solver_calls };
        let goal = goal.unwrap_or(prover.escape_goal());
        Some(if about_change { prover.through_change(inquiry, goal) } else { prover.anywhere(inquiry, goal) })
    }

    /// Deepens the formulas until no packet goes further than they follow it. If one always does, says why.
    fn bound_repeats(&mut self, check: &mut Check) -> Option<String> {
        loop {
            let gap = match self.ask(check, &Question::absolute(Subject::PLAIN_RULES), false, None, false) {
                Some(Answer::Proved) => {
                    self.was_bounded = true;
                    return None;
                }
                Some(Answer::Found(counterexample)) => counterexample.escape(),
                Some(Answer::OutOfTime) | None => return Some(out_of_time(self.budget)),
            };
            match gap {
                Gap::TooManyRepeats(repeats) if repeats < MAX_REPEATS => self.provers.set_repeats(repeats + 1),
                gap => return Some(gap.describe(&self.setting.program)),
            }
        }
    }

    /// Decides one task: for the whole state against `baseline`, or without one for the change being checked.
    /// Also says whether it took the second formula to clear it.
    fn decide(&mut self, check: &mut Check, task: &Task, baseline: Option<&Baseline>) -> (Finding, bool) {
        let (about_change, is_uncertain) = (baseline.is_none(), check.mirror.is_uncertain());
        let baseline = |mirror: &Mirror| baseline.cloned().unwrap_or_else(|| before(mirror));
        for is_second in [false, true] {
            let question = match (is_second, task.subject) {
                (false, Subject::Clearance(_)) => continue,
                (false, subject) => Question::absolute(subject),
                (true, subject) => Question { subject, baseline: baseline(check.mirror) },
            };
            let exact = is_second || !task.subject.is_about_one_run();
            let mut counterexample =
                match self.ask(check, &question, exact, Some(task.goal), about_change && !is_second) {
                    Some(Answer::Proved) => return (Finding::Holds, is_second),
                    Some(Answer::Found(counterexample)) => counterexample,
                    Some(Answer::OutOfTime) => return (self.undecided(task, out_of_time(self.budget)), false),
                    None => {
                        return (
                            self.undecided(
                                task,
                                "a multicast group has too many combinations of backup replicas".into(),
                            ),
                            false,
                        );
                    }
                };
            // What the first formula finds often does not replay, and then the second is asked.
            if !is_second {
                counterexample.last_resorts.clear();
            }
            if is_uncertain {
                if is_second || !task.has_standing {
                    return (Finding::Maybe(counterexample), false);
                }
            } else if let Some(refusal) = self.confirm(check.mirror, task, &baseline(check.mirror), &counterexample) {
                return (Finding::Objection(refusal, Some(counterexample)), false);
            } else if is_second {
                return (self.undecided(task, counterexample.doubt(&self.setting.program)), false);
            }
        }
        (self.undecided(task, "no prover could be asked".into()), false)
    }

    fn confirm(
        &self,
        mirror: &mut Mirror,
        task: &Task,
        baseline: &Baseline,
        counterexample: &Counterexample,
    ) -> Option<Refusal> {
        let question = Question { subject: task.subject, baseline: baseline.clone() };
        let confirmed = replay::confirm(&self.setting, mirror, &question, task.goal, counterexample)?;
        Some(Refusal::Violated(Arc::new(witness::tell(
            mirror,
            &question,
            self.name_and_mode(task).0,
            counterexample,
            confirmed,
        ))))
    }
}

fn before(mirror: &Mirror) -> Baseline {
    let mut relations: Vec<_> = mirror.shifts.iter().map(|shift| shift.relation).collect();
    relations.sort_by_key(|&relation| mirror.state().program().position(relation));
    relations.dedup();
    Baseline::Before(relations)
}
