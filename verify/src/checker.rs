//! Judges updates against a mirror of the switch.

mod decide;
mod entry_checks;
mod member;
mod provers;

pub(crate) use decide::MAX_REPEATS;
pub(crate) use provers::exact_fanout;

use crate::any_entries;
use crate::mirror::Mirror;
use crate::network::Seat;
use crate::packet_out;
use crate::question::{Baseline, Setting};
use crate::verdict::{Approved, Refusal, Standing, Verdict};
use decide::{Decider, Decision};
use entry_checks::EntryChecks;
use p4gate_model::State;
use p4gate_model::state::Change;
use p4gate_p4info::{Code, Invalid, Op, Update};
use p4gate_policy::{Bound, ControllerId, Mode};
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Packets from this port are PacketOuts, which are judged one by one.
    pub cpu_port: Option<u32>,
    /// How long one check may take before it is undecided.
    pub budget: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self { cpu_port: None, budget: Duration::from_secs(10) }
    }
}

#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Statistics {
    pub checks: u64,
    /// The checks that needed no solver.
    pub cache_hits: u64,
    pub solver_calls: u64,
}

/// How a DELETE and an INSERT of one key have been staged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replacement {
    /// As two updates.
    AsSent,
    /// As one, because the gap between them is not safe. The switch has to get a MODIFY.
    AsModify,
}

/// Updates are staged, sent to the switch, and then settled on its word. A staged update is safe together with any
/// subset of those staged before it.
pub struct Checker {
    mirror: Mirror,
    decider: Decider,
    entry_checks: EntryChecks,
    seat: Option<Seat>,
}

/// The objections to one change, sorted by whether they refuse it.
#[derive(Default)]
struct Objections {
    refusal: Option<Refusal>,
    would_refuse: Vec<Refusal>,
}

impl Objections {
    /// A violation says more than "undecided" does, so it takes that one's place.
    fn add(&mut self, mode: Mode, objection: Refusal) {
        match mode {
            Mode::Audit => self.would_refuse.push(objection),
            Mode::Enforce
                if self.is_final() || (self.refusal.is_some() && matches!(objection, Refusal::Undecided { .. })) => {}
            Mode::Enforce => self.refusal = Some(objection),
        }
    }

    fn is_final(&self) -> bool {
        matches!(self.refusal, Some(Refusal::Violated(_) | Refusal::Invalid(_)))
    }

    fn verdict(self) -> Verdict {
        self.refusal.map_or(Verdict::Safe(Approved { would_refuse: self.would_refuse }), Verdict::Refused)
    }
}

impl Checker {
    /// `state` has to be fresh from a push if the program declares references; [`Self::install`] then fills both.
    pub fn new(state: State, policy: Arc<Bound>, options: Options) -> Self {
        let setting =
            Setting { program: state.program().clone(), policy, cpu_port: options.cpu_port, trusts_assumptions: true };
        let mirror = Mirror::new(state).under(&setting.policy);
        Self {
            entry_checks: EntryChecks::new(&setting),
            decider: Decider::new(setting, options.budget, &mirror),
            mirror,
            seat: None,
        }
    }

    /// Judges by another policy from now on. A switch of a network has to [`Self::join`] again.
    pub fn set_policy(&mut self, policy: Arc<Bound>) {
        let setting = Setting { policy, ..self.decider.setting.clone() };
        self.entry_checks.set_policy(&setting);
        self.mirror.set_policy(&setting.policy);
        self.seat = None;
        self.decider =
            Decider { statistics: self.decider.statistics, ..Decider::new(setting, self.decider.budget, &self.mirror) };
    }

    /// The state with every staged update applied.
    pub fn state(&self) -> &State {
        self.mirror.state()
    }

    pub fn statistics(&self) -> Statistics {
        self.decider.statistics
    }

    /// Judges the state as an update to a switch that drops everything.
    pub fn judge_pipeline(&mut self) -> Verdict {
        let mut objections = Objections::default();
        for (rule, problem) in self.decider.survey(&mut self.mirror, &Baseline::Blackhole) {
            problem
                .into_iter()
                .for_each(|problem| objections.add(self.decider.setting.policy.rules[rule].mode, problem));
        }
        objections.verdict()
    }

    /// Whether each rule about packets holds now.
    pub fn standing(&mut self) -> Vec<Standing> {
        let survey = self.decider.survey(&mut self.mirror, &Baseline::Nothing);
        survey
            .into_iter()
            .map(|(rule, problem)| Standing { rule: self.decider.setting.policy.rules[rule].name.clone(), problem })
            .chain(self.seat.iter().flat_map(Seat::standing))
            .collect()
    }

    /// Whether each rule about packets holds whatever a controller installs.
    pub fn standing_for_any_entries(&mut self) -> Vec<Standing> {
        any_entries::survey(&self.decider.setting, self.decider.budget)
    }

    /// Judges a packet that a controller sends in on this port, for every subset of the staged updates.
    pub fn judge_packet_out(&mut self, port: u32, packet: &[u8]) -> Verdict {
        let mut objections = Objections::default();
        let Some(found) = packet_out::judge(&self.decider.setting, &mut self.mirror, self.decider.budget, port, packet)
        else {
            return Verdict::Wait;
        };
        found.into_iter().for_each(|(mode, objection)| objections.add(mode, objection));
        self.and_in_network(objections.verdict(), |seat| seat.judge_packet(port, packet))
    }

    /// Stages the update if it is safe. Otherwise nothing changes.
    pub fn stage(&mut self, update: &Update, controller: Option<ControllerId>) -> Verdict {
        let verdict = self.judge(std::slice::from_ref(update), controller);
        let verdict = self.and_in_network(verdict, |seat| seat.stage(std::slice::from_ref(update)));
        self.conclude(std::slice::from_ref(update), matches!(verdict, Verdict::Safe(_)));
        verdict
    }

    /// Stages all of the updates or none, for a switch that shows packets only the state before and the state after.
    pub fn stage_atomic(&mut self, updates: &[Update], controller: Option<ControllerId>) -> Verdict {
        if self.mirror.staged_count() > 0 {
            return Verdict::Wait;
        }
        let verdict = self.judge(updates, controller);
        let verdict = self.and_in_network(verdict, |seat| seat.stage(updates));
        self.conclude(updates, matches!(verdict, Verdict::Safe(_)));
        verdict
    }

    /// Judges a DELETE and an INSERT of one key as one change.
    pub fn stage_replacement(
        &mut self,
        delete: &Update,
        insert: &Update,
        controller: Option<ControllerId>,
    ) -> (Verdict, Replacement) {
        let modify = [as_modify(insert)];
        if self.seat.is_some() {
            // Another switch's update could be staged between the two.
            return (self.stage(&modify[0], controller), Replacement::AsModify);
        }
        let verdict = self.judge(&modify, controller);
        self.conclude(&modify, false);
        if !matches!(verdict, Verdict::Safe(_)) {
            return (verdict, Replacement::AsSent);
        }
        let (rest, replacement) = match self.stage(delete, controller) {
            Verdict::Safe(_) => (insert, Replacement::AsSent),
            Verdict::Wait | Verdict::Refused(_) => (&modify[0], Replacement::AsModify),
        };
        // Either way the state ends as the MODIFY leaves it, and that has its proof.
        match self.stage_unchecked(rest) {
            Ok(()) => (verdict, replacement),
            Err(invalid) => (Verdict::Refused(Refusal::Invalid(invalid)), replacement),
        }
    }

    /// Stages an update without judging it.
    pub(crate) fn stage_unchecked(&mut self, update: &Update) -> Result<(), Invalid> {
        let change = self.mirror.state().plan(update)?;
        self.mirror.try_out(change);
        self.decider.begin(&self.mirror);
        self.seat.iter().for_each(|seat| seat.stage_unchecked(update));
        self.conclude(std::slice::from_ref(update), true);
        Ok(())
    }

    /// Records an update that the switch already holds. Nothing may be staged.
    pub fn install(&mut self, update: &Update) -> Result<(), Invalid> {
        self.stage_unchecked(update)?;
        self.settle(&[true]);
        Ok(())
    }

    /// Takes the switch's word on each staged update, in the order in which they were staged.
    pub fn settle(&mut self, applied: &[bool]) {
        self.entry_checks.settle(applied);
        self.mirror.settle(applied);
        self.seat.iter().for_each(|seat| seat.settle(applied));
    }

    /// Tries the updates out and judges them. [`Self::conclude`] has to follow.
    fn judge(&mut self, updates: &[Update], controller: Option<ControllerId>) -> Verdict {
        let mut objections = Objections::default();
        if self.entry_checks.judge(updates, controller, &mut objections).is_none() {
            return Verdict::Wait;
        }
        for update in updates {
            match self.plan(update) {
                _ if objections.is_final() => return objections.verdict(),
                Ok(Some(change)) => self.mirror.try_out(change),
                Ok(None) => return Verdict::Wait,
                Err(invalid) => return Verdict::Refused(Refusal::Invalid(invalid)),
            }
        }
        self.mirror.uncover();
        match self.decider.judge_change(&mut self.mirror, updates, controller, &mut objections) {
            Decision::Wait => Verdict::Wait,
            Decision::Made => objections.verdict(),
        }
    }

    /// `None` if what the update does depends on the staged ones.
    fn plan(&self, update: &Update) -> Result<Option<Change>, Invalid> {
        let is_uncertain = self.mirror.is_uncertain();
        match self.mirror.state().plan(update) {
            Err(Invalid { code: Code::AlreadyExists | Code::NotFound | Code::FailedPrecondition, .. })
                if is_uncertain =>
            {
                Ok(None)
            }
            Ok(change) if is_uncertain && change.is_empty() && !matches!(update, Update::Resource { .. }) => Ok(None),
            Ok(change) if is_uncertain && self.mirror.clashes(&change) => Ok(None),
            planned => planned.map(Some),
        }
    }

    fn conclude(&mut self, updates: &[Update], stages: bool) {
        if stages {
            self.entry_checks.stage(updates, self.mirror.staged_count());
        }
        self.decider.conclude(stages);
        self.mirror.conclude(stages);
    }
}

fn as_modify(insert: &Update) -> Update {
    fn turn<T>(op: &mut Op<T>) {
        *op = match std::mem::replace(op, Op::Delete) {
            Op::Insert(value) => Op::Modify(value),
            other => other,
        };
    }
    let mut modify = insert.clone();
    match &mut modify {
        Update::Entry { op, .. } => turn(op),
        Update::Member { op, .. } => turn(op),
        Update::Group { op, .. } => turn(op),
        Update::Replication { op, .. } => turn(op),
        Update::Default { .. } | Update::ValueSet { .. } | Update::Resource { .. } => {}
    }
    modify
}
