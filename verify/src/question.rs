//! What it means to break the policy, as conditions on runs. The same code judges a formula and a replay.

mod assertion;
mod blame;
mod breach;
mod observation;

use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{self, Corners, Fault, Input, Point, Run, Watch, World};
use p4gate_model::program::PlaceId;
use p4gate_model::state::Relation;
use p4gate_model::{PORT_WIDTH, Program};
use p4gate_policy::{At, Bound, Condition, FurtherHazard, Kind, Label, Rule};
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Question {
    pub(crate) subject: Subject,
    pub(crate) baseline: Baseline,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Subject {
    /// The rules about one packet. Each is a goal, at its position in the policy. One that is left out has no solution.
    Rules(Selection),
    /// Whether two inputs that look the same at this label have outcomes that do not. One goal.
    Leak(Label),
    /// Whether the change alters anything that is not at or above this label. One goal.
    Clearance(Label),
}

/// The formula of a second parse dwarfs all others, and would slow every rule that shared a solver with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Selection {
    All,
    ParsingOnce,
    ParsingAgain,
}

impl Subject {
    pub(crate) const ALL_RULES: Self = Self::Rules(Selection::All);
    pub(crate) const PLAIN_RULES: Self = Self::Rules(Selection::ParsingOnce);

    fn of_rule(kind: &Kind) -> Self {
        if matches!(kind, Kind::WellFormed) { Self::Rules(Selection::ParsingAgain) } else { Self::PLAIN_RULES }
    }

    fn includes(self, kind: &Kind) -> bool {
        self == Self::ALL_RULES || self == Self::of_rule(kind)
    }

    pub(crate) fn is_about_one_run(self) -> bool {
        matches!(self, Self::Rules(_))
    }
}

/// The violations that are no reason to refuse.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Baseline {
    Nothing,
    /// Those of a switch that drops everything.
    Blackhole,
    /// Those of the state before a change to these relations.
    Before(Vec<Relation>),
}

/// The state on one side of the change being checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum View {
    Before,
    After,
}

/// One of the runs that a question compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Role {
    pub(crate) view: View,
    /// Whether this is the second input of a pair, which differs in the secrets.
    pub(crate) is_twin: bool,
}

impl Question {
    pub(crate) fn absolute(subject: Subject) -> Self {
        Self { subject, baseline: Baseline::Nothing }
    }

    pub(crate) fn roles(&self) -> Vec<Role> {
        let views: &[View] =
            if matches!(self.baseline, Baseline::Before(_)) { &[View::After, View::Before] } else { &[View::After] };
        let twins: &[bool] = if matches!(self.subject, Subject::Leak(_)) { &[false, true] } else { &[false] };
        views.iter().flat_map(|&view| twins.iter().map(move |&is_twin| Role { view, is_twin })).collect()
    }

    pub(crate) fn changed(&self) -> &[Relation] {
        if let Baseline::Before(relations) = &self.baseline { relations } else { &[] }
    }
}

/// A program under a policy.
#[derive(Clone)]
pub(crate) struct Setting {
    pub(crate) program: Arc<Program>,
    pub(crate) policy: Arc<Bound>,
    pub(crate) cpu_port: Option<u32>,
    /// False for a PacketOut, which no assumption excuses.
    pub(crate) trusts_assumptions: bool,
}

/// A run, and what the policy makes of it.
pub(crate) struct Observed {
    pub(crate) run: Run,
    /// Whether the input is one that the policy speaks of.
    admitted: Bit,
    /// By rule.
    breaches: Vec<Vec<Breach>>,
    /// Whether a breach rests on a guess about replicas that the run does not follow.
    pub(crate) guessed: Bit,
    /// False for values of a loop summary's unknowns that stand for no second parse of a copy.
    pub(crate) reparsed: Bit,
}

/// One way to break a rule.
#[derive(Clone, Debug)]
pub(crate) struct Breach {
    pub(crate) when: Bit,
    pub(crate) cause: Cause,
    /// In a run on constants: what the copy leaves with or without, as far as that breaks the rule.
    pub(crate) outputs: Vec<Output>,
}

impl Breach {
    fn new(when: Bit, cause: Cause) -> Self {
        Self { when, cause, outputs: Vec::new() }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Output {
    /// A header's name, or a field's with its value.
    With(String),
    Without(String),
}

/// Two breaches of a rule by one input are the same violation if their causes are equal.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cause {
    /// An outcome on this port.
    Outcome(Word),
    Fault(Fault, PlaceId),
    Hazard(FurtherHazard, PlaceId),
    Difference,
}

impl Setting {
    /// For each goal that a rule needs: the rule, the goal's subject, and its position there.
    pub(crate) fn goals(&self) -> Vec<(usize, Subject, usize)> {
        let (labels, mut goals) = (&self.policy.labels, Vec::new());
        for (position, rule) in self.policy.rules.iter().enumerate() {
            match rule.kind {
                // What passes the type check cannot leak, whatever the entries.
                Kind::Noninterference if self.policy.label_flows(&self.program, None).is_empty() => {}
                Kind::Noninterference => {
                    let observers =
                        labels.all().filter(|&observer| labels.all().any(|label| !labels.at_or_below(label, observer)));
                    goals.extend(observers.map(|observer| (position, Subject::Leak(observer), 0)));
                }
                _ => goals.push((position, Subject::of_rule(&rule.kind), position)),
            }
        }
        goals
    }

    pub(crate) fn goal_count(&self, subject: Subject) -> usize {
        if subject.is_about_one_run() { self.policy.rules.len() } else { 1 }
    }

    pub(crate) fn watch(&self, question: &Question, repeats: usize) -> Watch {
        let mut watch = Watch { repeats, extractions: true, ..Watch::default() };
        watch.bytes = question.changed().iter().any(|relation| matches!(relation, Relation::ValueSet(_)));
        for rule in self.policy.rules.iter().filter(|rule| question.subject.includes(&rule.kind)) {
            match rule.kind {
                Kind::Assert { at: Some(at), .. } => watch.points.push(point(at)),
                Kind::Safety(_) => watch.hazards = true,
                Kind::WellFormed => watch.bytes = true,
                Kind::Assert { at: None, .. } | Kind::ProgramAssert(_) | Kind::Noninterference => {}
            }
        }
        watch
    }

    /// `elsewhere` allows guesses about what other replicas pass, for a run that is tied to one particular replica.
    pub(crate) fn observe(
        &self,
        circuit: &mut Circuit,
        world: &mut dyn World,
        subject: Subject,
        watch: &Watch,
        (port, input): (&Word, Input),
        elsewhere: Bit,
    ) -> Observed {
        let (run, remarks) =
            exec::run_with_remarks(&self.program, circuit, world, (watch, Corners::Ignored), port, input);
        let mut judge = assertion::Judge::new(self, circuit, &run);
        let admitted = self.admitted(&mut judge);
        let breaches = |rule: &Rule| match subject.includes(&rule.kind) {
            true => judge.breaches(world, rule, &remarks, elsewhere),
            false => Vec::new(),
        };
        let breaches = self.policy.rules.iter().map(breaches).collect();
        let (guessed, reparsed) = (judge.guessed, judge.reparsed);
        Observed { run, admitted, breaches, guessed, reparsed }
    }

    /// Whether the input is one that the policy speaks of, and meets this condition too.
    pub(crate) fn admits(&self, circuit: &mut Circuit, run: &Run, condition: &Condition) -> Bit {
        let mut judge = assertion::Judge::new(self, circuit, run);
        let (admitted, meets) = (self.admitted(&mut judge), judge.of_input(condition));
        circuit.and(admitted, meets)
    }

    fn admitted(&self, judge: &mut assertion::Judge) -> Bit {
        if !self.trusts_assumptions {
            return Bit::TRUE;
        }
        let assumed: Vec<Bit> = self.policy.assume.iter().map(|condition| judge.of_input(condition)).collect();
        let cpu = self.cpu_port.map(|cpu| Word::number(cpu.into(), PORT_WIDTH.max(32)));
        let from_cpu = cpu.map_or(Bit::FALSE, |cpu| judge.circuit.equal(&judge.run.port, &cpu));
        judge.circuit.all(assumed.into_iter().chain([!from_cpu, judge.run.assumed]))
    }

    /// The violations of one goal that the baseline does not have. `runs` follows [`Question::roles`].
    pub(crate) fn violations(
        &self,
        circuit: &mut Circuit,
        question: &Question,
        goal: usize,
        runs: &[Observed],
    ) -> Vec<Breach> {
        let difference = |when| vec![Breach::new(when, Cause::Difference)];
        let (found, excused) = match (question.subject, runs) {
            (Subject::Rules(_), [after, before @ ..]) => {
                let excused = match (&question.baseline, &self.policy.rules[goal].kind, before) {
                    (Baseline::Blackhole, kind @ Kind::Assert { .. }, _) => {
                        assertion::Judge::of_blackhole(self, circuit, &after.run, kind)
                    }
                    (_, _, [before]) => before.admitted_breaches(circuit, goal),
                    _ => Vec::new(),
                };
                (after.admitted_breaches(circuit, goal), excused)
            }
            (Subject::Leak(label), _) => {
                // A leak is an excuse only where the formula is sure of it.
                let mut leaks = runs.chunks_exact(2).zip([true, false]).map(|(pair, is_after)| {
                    let leaks = observation::leaks(self, circuit, label, [&pair[0], &pair[1]], is_after);
                    let escaped = pair
                        .iter()
                        .filter(|_| !is_after)
                        .map(|observed| escapes(circuit, &observed.run))
                        .collect::<Vec<_>>();
                    difference(circuit.all(escaped.into_iter().map(|escaped| !escaped).chain([leaks])))
                });
                (leaks.next().unwrap_or_default(), leaks.next().unwrap_or_default())
            }
            (Subject::Clearance(label), [after, before]) => {
                (difference(observation::oversteps(self, circuit, label, after, before)), Vec::new())
            }
            // A question without its runs proves nothing.
            (Subject::Rules(_) | Subject::Clearance(_), _) => (difference(Bit::TRUE), Vec::new()),
        };
        let feasible = circuit.all(runs.iter().map(|observed| observed.run.feasible));
        let new = |breach: Breach| {
            let mut when = circuit.and(breach.when, feasible);
            for old in &excused {
                let same = match (&breach.cause, &old.cause) {
                    (Cause::Outcome(port), Cause::Outcome(old_port)) => circuit.equal(port, old_port),
                    (cause, old_cause) => Bit::from(cause == old_cause),
                };
                let stood = circuit.and(old.when, same);
                when = circuit.and(when, !stood);
            }
            Breach { when, ..breach }
        };
        found.into_iter().map(new).collect()
    }
}

impl Observed {
    fn admitted_breaches(&self, circuit: &mut Circuit, goal: usize) -> Vec<Breach> {
        let admitted = |breach: &Breach| Breach { when: circuit.and(breach.when, self.admitted), ..breach.clone() };
        self.breaches[goal].iter().map(admitted).collect()
    }

    /// Whether the packet goes where the run does not follow it.
    pub(crate) fn escapes(&self, circuit: &mut Circuit) -> Bit {
        let escapes = escapes(circuit, &self.run);
        circuit.all([escapes, self.admitted, self.run.feasible])
    }
}

fn escapes(circuit: &mut Circuit, run: &Run) -> Bit {
    circuit.any(run.gaps().filter(|(_, gap)| !gap.is_covered()).map(|(guard, _)| guard))
}

fn point(at: At) -> Point {
    match at {
        At::Action(action) => Point::Action(action),
        At::Table(table) => Point::Table(table),
    }
}
