//! The proof that a pipeline with monitors woven in does what the policy asks of them, and nothing else.
//!
//! A monitor reacts only in its alarms. The *quiet* program is the woven one with those alarms emptied that change a
//! packet, so the two run alike on every packet that raises none. Three things are proved, for any entries:
//!
//! 1. The quiet program gives every input the copies, digests and register writes that the original does.
//! 2. In the quiet program, an alarm is raised only by a packet that breaks its rule; and, for a monitor that only
//!    watches, by every packet that does.
//! 3. The woven program keeps each rule whose monitor prevents breaches.

mod link_tag;
mod world;

pub use link_tag::LinkTag;

use crate::any_entries;
use crate::assignment::Assignment;
use crate::checker::{MAX_REPEATS, Options};
use crate::likeness::outcomes::{Comparison, Detail, Differences};
use crate::question::{Observed, Question, Setting, Subject};
use crate::sat::Sat;
use crate::verdict::{Refusal, out_of_time};
use p4gate_model::circuit::{Bit, Circuit};
use p4gate_model::exec::{self, Event, Gap, Input, LENGTH_WIDTH, Machine, Run};
use p4gate_model::{PORT_WIDTH, Program};
use p4gate_policy::{Bound, Condition, Kind, Mode, Rule};
use std::sync::Arc;
use std::time::Instant;
use world::Common;

/// What one monitor is said to do.
#[derive(Clone, Debug)]
pub struct MonitorClaim {
    pub rule: String,
    /// Whether it lets no breach leave. If not, it changes no packet.
    pub prevents: bool,
    /// The tables in which it reacts.
    pub alarms: Vec<String>,
    /// What a packet that raises an alarm has broken.
    pub broken: Kind,
    /// What no packet breaks without raising one. It is `broken`, or as much of that as a switch can check.
    pub checked: Kind,
}

pub struct MonitorProof<'a> {
    pub original: &'a Program,
    /// Has the original's headers, in their order, before any others.
    pub woven: &'a Arc<Program>,
    pub assume: &'a [Condition],
    pub claims: &'a [MonitorClaim],
    pub tag: Option<LinkTag<'a>>,
}

/// Something that no input may do, and what it means if one does.
struct Obligation {
    counterexample: Bit,
    rule: Option<String>,
    cause: String,
}

fn setting(program: Arc<Program>, rules: impl Iterator<Item = (String, Kind)>, assume: &[Condition]) -> Setting {
    let rules = rules.map(|(name, kind)| Rule { name, description: None, mode: Mode::Enforce, kind }).collect();
    let policy = Arc::new(Bound { rules, assume: assume.to_vec(), ..Bound::default() });
    Setting { program, policy, cpu_port: None, trusts_assumptions: false }
}

fn happens(circuit: &mut Circuit, run: &Run, is_wanted: impl Fn(&Event) -> bool) -> Bit {
    circuit.any(run.steps.iter().filter(|step| is_wanted(&step.event)).map(|step| step.guard))
}

/// The input of a solution, as far as it helps to find the cause.
fn sketch(program: &Program, run: &Run, mut solution: Assignment) -> String {
    let port = solution.word(&run.port).word(0);
    let copy = run.copies.iter().find(|copy| solution.value(copy.leaves));
    let mut headers = |machine: &Machine| {
        let valid = program.deparser.order.iter().filter(|&&header| solution.value(machine.is_valid(header)));
        valid.map(|&header| program.header(header).name.as_str()).collect::<Vec<_>>().join(" ")
    };
    let fate = copy.map_or("is dropped".into(), |copy| format!("leaves as [{}]", headers(&copy.machine)));
    format!("one that comes from port {port} as [{}] and {fate}", headers(&run.parsed))
}

impl MonitorProof<'_> {
    /// Each question to the solver has the whole budget.
    pub fn check(&self, options: Options) -> Result<(), Refusal> {
        match self.tag.map(|tag| tag.cases(self.original, self.woven)) {
            None => self.check_quiet_program(options)?,
            Some(None) => return Err(Refusal::Undecided { rule: None, cause: "the program might see the tag".into() }),
            Some(Some(cases)) => cases.into_iter().try_for_each(|[original, woven]| {
                MonitorProof { original: &original, woven: &Arc::new(woven), ..*self }.check_quiet_program(options)
            })?,
        }
        let rules = self.claims.iter().filter(|claim| claim.prevents).map(|it| (it.rule.clone(), it.checked.clone()));
        let woven = setting(self.woven.clone(), rules, self.assume);
        let woven = Setting { cpu_port: options.cpu_port, trusts_assumptions: true, ..woven };
        any_entries::survey(&woven, options.budget).into_iter().find_map(|rule| rule.problem).map_or(Ok(()), Err)
    }

    fn quiet_program(&self) -> Program {
        let alarms: Vec<_> = self.claims.iter().filter(|claim| claim.prevents).flat_map(|it| &it.alarms).collect();
        self.woven.edited(|quiet| {
            for table in quiet.tables.iter_mut().filter(|table| alarms.contains(&&table.name)) {
                table.actions.iter_mut().for_each(|action| action.body = Arc::new([]));
            }
        })
    }

    fn check_quiet_program(&self, options: Options) -> Result<(), Refusal> {
        let kinds =
            self.claims.iter().flat_map(|it| [&it.broken, &it.checked].map(|kind| (it.rule.clone(), kind.clone())));
        let quiet = setting(Arc::new(self.quiet_program()), kinds, &[]);
        for repeats in 0..=MAX_REPEATS {
            let (mut circuit, mut sat) = (Circuit::default(), Sat::new());
            let (before, goes_on, obligations) = self.pose(&quiet, &mut circuit, repeats);
            let is_possible = |sat: &mut Sat, bit: Bit, rule: Option<String>| {
                let literal = sat.literal(&circuit, bit);
                let cause = out_of_time(options.budget);
                sat.solve([literal], Instant::now() + options.budget).ok_or(Refusal::Undecided { rule, cause })
            };
            if is_possible(&mut sat, goes_on, None)? {
                continue;
            }
            for Obligation { counterexample, rule, cause } in obligations {
                if is_possible(&mut sat, counterexample, rule.clone())? {
                    let packet = sketch(self.original, &before, Assignment::new(&circuit, Some(&sat)));
                    return Err(Refusal::Undecided { rule, cause: format!("{cause}: {packet}") });
                }
            }
            return Ok(());
        }
        let cause = format!("with some entries, {}", Gap::TooManyRepeats(MAX_REPEATS).describe(self.original));
        Err(Refusal::Undecided { rule: None, cause })
    }

    /// The original's run, whether a packet repeats more often than this, and the first two steps of the proof.
    fn pose(&self, quiet: &Setting, circuit: &mut Circuit, repeats: usize) -> (Run, Bit, Vec<Obligation>) {
        let watch = quiet.watch(&Question::absolute(Subject::ALL_RULES), repeats);
        let (port, length) = (circuit.input_word(PORT_WIDTH), circuit.input_word(16).resized(LENGTH_WIDTH));
        let (mut common, input) = (Common::default(), Input::Any { length });
        let before = exec::run(self.original, circuit, &mut common.world(self.original), &watch, &port, input.clone());
        let mut world = common.world(&quiet.program);
        let after = quiet.observe(circuit, &mut world, Subject::ALL_RULES, &watch, (&port, input), Bit::FALSE);

        let [repeated, lost] = [true, false].map(|wanted| {
            let is_wanted = |event: &Event| match event {
                Event::Gap(Gap::TooManyRepeats(_)) => wanted,
                Event::Gap(Gap::EmptyGroup(_)) => false,
                Event::Gap(gap) => !wanted && !gap.is_covered(),
                _ => false,
            };
            let either = [&before, &after.run].map(|run| happens(circuit, run, is_wanted));
            circuit.any(either)
        });
        let mut obligations = vec![Obligation {
            counterexample: lost,
            rule: None,
            cause: "a packet has too many copies or rounds to follow".into(),
        }];
        let differences = self.differences(circuit, &quiet.program, [&before, &after.run]);
        obligations.extend(differences.into_iter().map(|(counterexample, what)| Obligation {
            counterexample,
            rule: None,
            cause: format!("for a packet that keeps every rule, the monitors might change {what}"),
        }));
        obligations.extend(self.alarm_obligations(quiet, circuit, after, world.replicated));
        obligations.iter_mut().for_each(|it| it.counterexample = circuit.and(it.counterexample, before.feasible));
        let goes_on = circuit.and(repeated, before.feasible);
        (before, goes_on, obligations)
    }

    /// The woven program's own headers must not leave. A tag in front of a copy is no difference.
    fn differences(&self, circuit: &mut Circuit, woven: &Program, runs: [&Run; 2]) -> Differences {
        let untagged = woven.deparser.order.iter().filter(|&&header| Some(header) != self.tag.map(|tag| tag.header));
        let order: Vec<_> =
            untagged.map(|&it| [(it.0 < self.original.headers.len()).then_some(it), Some(it)]).collect();
        let is_in_order = order.iter().filter_map(|[original, _]| original.as_ref()).eq(&self.original.deparser.order);
        let programs = [self.original, woven];
        let registers = programs.map(|program| program.registers.iter().map(|register| &*register.name).collect());
        let mut found = vec![(Bit::from(!is_in_order), "the order of its headers".to_owned())];
        found.extend(
            Comparison { programs, order: &order, registers, detail: Detail::Headers, parses_alike: true }
                .differences(circuit, runs),
        );
        found
    }

    /// `replicated` is whether the packet reaches a multicast group or a clone session.
    fn alarm_obligations(
        &self,
        quiet: &Setting,
        circuit: &mut Circuit,
        observed: Observed,
        replicated: Bit,
    ) -> Vec<Obligation> {
        let (run, reparsed) = (&observed.run, observed.reparsed);
        // The run follows one replica, so it is sure that no copy leaves only if there are none.
        let dropped = happens(circuit, run, |event| matches!(event, Event::Dropped));
        let lost_alone = circuit.and(dropped, !replicated);
        let has_sure_outcome = circuit.any(run.copies.iter().map(|copy| copy.leaves).chain([lost_alone]));
        // BMv2 itself stops on these.
        let runs_on =
            !happens(circuit, run, |event| matches!(event, Event::Fault(..) | Event::Gap(Gap::EmptyGroup(_))));
        let mut obligations = Vec::new();
        for (position, claim) in self.claims.iter().enumerate() {
            let is_own = |table| claim.alarms.contains(&quiet.program.table(table).name);
            let is_alarm = |event: &Event| matches!(*event, Event::Action { table, .. } if is_own(table));
            let alarm = happens(circuit, run, is_alarm);
            let [broken, checked] = [0, 1].map(|kind| {
                let (question, runs) = (Question::absolute(Subject::ALL_RULES), std::slice::from_ref(&observed));
                let breaches = quiet.violations(circuit, &question, 2 * position + kind, runs);
                let breached = circuit.any(breaches.into_iter().map(|breach| breach.when));
                circuit.and(breached, has_sure_outcome)
            });
            let mut require = |never: [Bit; 2], cause: &str| {
                let counterexample = circuit.all(never.into_iter().chain([runs_on, reparsed]));
                obligations.push(Obligation { counterexample, rule: Some(claim.rule.clone()), cause: cause.into() });
            };
            require([alarm, !broken], "its monitor might react to a packet that keeps the rule");
            if !claim.prevents {
                require([checked, !alarm], "its monitor might miss a packet that breaks the rule");
            }
        }
        obligations
    }
}
