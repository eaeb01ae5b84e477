//! The mirrors of all switches, and the order in which covers and searches are asked about them.

use super::covers::Covers;
use super::local::Local;
use super::search::{self, Finding};
use super::{Absence, Objections};
use crate::checker::MAX_REPEATS;
use crate::mirror::Mirror;
use crate::question::Setting;
use crate::verdict::{Refusal, Standing};
use p4gate_model::State;
use p4gate_model::exec::Gap;
use p4gate_p4info::Update;
use p4gate_policy::{Endpoint, Mode, Network, NetworkKind, SwitchId};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(super) enum Member {
    Running(Box<Running>),
    Absent(Absence),
}

pub(super) struct Running {
    pub(super) setting: Setting,
    pub(super) mirror: Mirror,
    /// Equal for switches that run the same program.
    pub(super) model: String,
    pub(super) local: Option<Local>,
}

/// What the threads need to know of each other.
#[derive(Clone, Default)]
pub(super) struct Place {
    pub(super) ticket: u64,
    pub(super) waiters: usize,
    pub(super) is_doubted: bool,
}

/// What a search is about.
#[derive(Clone, Copy)]
pub(super) enum Scope<'a> {
    /// The change that this switch's mirror has tried out.
    Change(SwitchId),
    /// This switch, in place of one that drops everything.
    Push(SwitchId),
    Packet(Endpoint, &'a [u8]),
    State,
}

pub(super) enum Attempt {
    Done(Objections),
    /// The answer depends on a switch that is in motion.
    Blocked(SwitchId),
}

pub(super) struct Fabric {
    pub(super) network: Arc<Network>,
    pub(super) members: Vec<Member>,
    pub(super) places: Vec<Place>,
    pub(super) budget: Duration,
    /// How many resubmits, recirculations and egress clones in a row the formulas follow.
    pub(super) repeats: usize,
    pub(super) covers: Covers,
    /// For each rule, a number of hops that none of its packets exceeds, if a search has shown one.
    depths: Vec<Option<usize>>,
    standing: Option<Vec<Standing>>,
    /// Unlike `standing`, this outlasts a change.
    pub(super) surveyed: Vec<Standing>,
    pub(super) owes_survey: bool,
    pub(super) searches: u64,
}

impl Running {
    pub(super) fn new(setting: &Setting, state: State, model: &str) -> Self {
        Self { setting: setting.clone(), mirror: Mirror::new(state), model: model.into(), local: None }
    }

    fn try_out(&mut self, updates: &[Update]) -> bool {
        let mirror = &mut self.mirror;
        let fits =
            updates.iter().all(|update| mirror.state().plan(update).map(|change| mirror.try_out(change)).is_ok());
        mirror.uncover();
        self.local.iter_mut().for_each(|local| local.prover.begin(&mirror.shifts));
        fits
    }

    fn conclude(&mut self, stages: bool) {
        self.local.iter_mut().for_each(|local| local.prover.conclude(stages));
        self.mirror.conclude(stages);
    }
}

impl Member {
    pub(super) fn running(&self) -> Option<&Running> {
        if let Self::Running(running) = self { Some(running) } else { None }
    }

    pub(super) fn running_mut(&mut self) -> Option<&mut Running> {
        if let Self::Running(running) = self { Some(running) } else { None }
    }
}

impl Attempt {
    fn passes(&self) -> bool {
        matches!(self, Self::Done(objections) if objections.iter().all(|(mode, _)| *mode == Mode::Audit))
    }
}

impl Fabric {
    pub(super) fn new(network: Arc<Network>, budget: Duration) -> Self {
        let (switches, rules) = (network.switches().len(), network.rules().len());
        Self {
            members: (0..switches).map(|_| Member::Absent(Absence::BeingRead)).collect(),
            places: vec![Place::default(); switches],
            covers: Covers::new(rules),
            depths: vec![None; rules],
            standing: None,
            surveyed: Vec::new(),
            owes_survey: false,
            searches: 0,
            repeats: 0,
            network,
            budget,
        }
    }

    pub(super) fn switches(&self) -> impl Iterator<Item = SwitchId> + use<> {
        (0..self.members.len()).map(SwitchId)
    }

    /// How many of a packet's first bytes the formulas carry from hop to hop: enough to shed all headers once.
    pub(super) fn window(&self) -> usize {
        let running = self.members.iter().filter_map(Member::running);
        running.map(|running| 2 * running.setting.program.parser_reach()).max().unwrap_or(0)
    }

    pub(super) fn is_unknown(&self, switch: SwitchId) -> bool {
        matches!(self.members[switch.0], Member::Absent(Absence::BeingRead | Absence::OutOfSync))
    }

    pub(super) fn has_staged(&self, switch: SwitchId) -> bool {
        self.members[switch.0].running().is_some_and(|running| running.mirror.staged_count() > 0)
    }

    /// Whether more will soon be known of the switch.
    pub(super) fn is_in_motion(&self, switch: SwitchId) -> bool {
        match &self.members[switch.0] {
            Member::Absent(Absence::OutOfSync) => false,
            Member::Absent(Absence::BeingRead) => true,
            _ => self.has_staged(switch) || self.places[switch.0].is_doubted,
        }
    }

    pub(super) fn is_at_rest(&self) -> bool {
        self.switches().all(|switch| !self.is_in_motion(switch) && !self.is_unknown(switch))
    }

    pub(super) fn cause_of_doubt(&self, switch: SwitchId) -> String {
        let state = if self.has_staged(switch) { "has a write under way" } else { "is not in sync" };
        format!("the proof needs {}, which {state}", self.network.switches()[switch.0])
    }

    pub(super) fn all_undecided(&self, cause: &str) -> Objections {
        (0..self.depths.len())
            .map(|rule| (self.network.rules()[rule].mode, self.undecided(rule, cause.into())))
            .collect()
    }

    fn undecided(&self, rule: usize, cause: String) -> Refusal {
        Refusal::Undecided { rule: Some(self.network.rules()[rule].name.clone()), cause }
    }

    pub(super) fn replace(&mut self, switch: SwitchId, member: Member) -> Member {
        self.places[switch.0].ticket += 1;
        self.places[switch.0].is_doubted = false;
        self.forget();
        std::mem::replace(&mut self.members[switch.0], member)
    }

    fn forget(&mut self) {
        self.covers = Covers::new(self.depths.len());
        self.depths.fill(None);
        self.standing = None;
    }

    pub(super) fn stage_unchecked(&mut self, switch: SwitchId, update: &Update) {
        let Some(running) = self.members[switch.0].running_mut() else { return };
        let fits = running.try_out(std::slice::from_ref(update));
        running.conclude(fits);
        self.covers.recheck(switch);
        self.depths.fill(None);
        self.standing = None;
    }

    pub(super) fn settle(&mut self, switch: SwitchId, applied: &[bool]) {
        self.members[switch.0].running_mut().into_iter().for_each(|running| running.mirror.settle(applied));
        self.standing = None;
    }

    /// What a check by `own` gets while some other switch may have been written to from elsewhere.
    fn held_up(&self, own: SwitchId, may_wait: bool) -> Option<Attempt> {
        let is_doubted = |&other: &SwitchId| other != own && self.places[other.0].is_doubted && !self.is_unknown(other);
        let other = self.switches().find(is_doubted)?;
        Some(if may_wait {
            Attempt::Blocked(other)
        } else {
            Attempt::Done(self.all_undecided(&self.cause_of_doubt(other)))
        })
    }

    pub(super) fn stage(&mut self, switch: SwitchId, updates: &[Update], may_wait: bool) -> Attempt {
        if let Some(attempt) = self.held_up(switch, may_wait) {
            if attempt.passes() {
                updates.iter().for_each(|update| self.stage_unchecked(switch, update));
            }
            return attempt;
        }
        self.refresh_covers();
        let attempt =
            match self.members[switch.0].running_mut().map(|it| (it.try_out(updates), it.mirror.shifts.is_empty())) {
                Some((true, true)) => Attempt::Done(Vec::new()),
                Some((true, false)) => self.judge_change(switch, may_wait),
                _ => Attempt::Done(self.all_undecided("the network's mirror cannot take the update")),
            };
        self.members[switch.0].running_mut().into_iter().for_each(|running| running.conclude(attempt.passes()));
        self.conclude_covers(attempt.passes());
        self.standing = None;
        attempt
    }

    fn judge_change(&mut self, switch: SwitchId, may_wait: bool) -> Attempt {
        self.cover_change(switch);
        let mut depths = Vec::new();
        let attempt = self.each_rule(may_wait, |fabric, rule| {
            if fabric.is_covered(rule) || fabric.spares(switch, rule) {
                return None;
            }
            let known = fabric.covers.depth_before(&fabric.network, rule).or(fabric.depths[rule]);
            let finding = fabric.search(rule, Scope::Change(switch), known);
            // A search for `reach` bounds only the paths of the state before.
            if let (Finding::Holds(depth), false) = (&finding, fabric.is_reach(rule)) {
                depths.push((rule, *depth));
            }
            Some(finding)
        });
        if attempt.passes() {
            self.depths.fill(None);
            depths.into_iter().for_each(|(rule, depth)| self.depths[rule] = Some(depth));
        }
        attempt
    }

    fn is_reach(&self, rule: usize) -> bool {
        matches!(self.network.rules()[rule].kind, NetworkKind::Reach { .. })
    }

    /// A cover shows what packets cannot do, and `reach` is about what they must.
    fn is_covered(&self, rule: usize) -> bool {
        self.covers.has(rule) && !self.is_reach(rule)
    }

    pub(super) fn judge_push(&mut self, switch: SwitchId, pushed: Running, commits: bool, may_wait: bool) -> Attempt {
        let old = std::mem::replace(&mut self.members[switch.0], Member::Running(Box::new(pushed)));
        let attempt = self.judge_alone(switch, Scope::Push(switch), may_wait);
        self.members[switch.0] = old;
        if commits && attempt.passes() {
            self.replace(switch, Member::Absent(Absence::BeingRead));
        }
        attempt
    }

    /// Judges a packet or a push. Neither can take away a path that there was before.
    pub(super) fn judge_alone(&mut self, own: SwitchId, scope: Scope, may_wait: bool) -> Attempt {
        self.held_up(own, may_wait).unwrap_or_else(|| {
            self.each_rule(may_wait, |fabric, rule| (!fabric.is_reach(rule)).then(|| fabric.search(rule, scope, None)))
        })
    }

    fn each_rule(&mut self, may_wait: bool, mut decide: impl FnMut(&mut Self, usize) -> Option<Finding>) -> Attempt {
        let (mut objections, mut blocked) = (Vec::new(), None);
        for rule in 0..self.depths.len() {
            let Some(finding) = decide(self, rule) else { continue };
            let mode = self.network.rules()[rule].mode;
            match finding {
                Finding::Needs(other) if may_wait && self.is_in_motion(other) => blocked = Some(other),
                Finding::Violated(violation) if mode == Mode::Enforce => {
                    return Attempt::Done(vec![(mode, Refusal::Violated(violation))]);
                }
                finding => objections.extend(self.objection(rule, finding).map(|objection| (mode, objection))),
            }
        }
        blocked.map_or(Attempt::Done(objections), Attempt::Blocked)
    }

    fn objection(&self, rule: usize, finding: Finding) -> Option<Refusal> {
        let cause = match finding {
            Finding::Holds(_) => return None,
            Finding::Violated(violation) => return Some(Refusal::Violated(violation)),
            Finding::Needs(other) => self.cause_of_doubt(other),
            Finding::Escapes(_, cause) | Finding::Undecided(cause) => cause,
        };
        Some(self.undecided(rule, cause))
    }

    fn search(&mut self, rule: usize, scope: Scope, depth: Option<usize>) -> Finding {
        let (deadline, repeats) = (Instant::now() + self.budget, self.repeats);
        self.searches += 1;
        loop {
            match search::run(self, rule, scope, depth, deadline) {
                Finding::Escapes(Gap::TooManyRepeats(_), _) if self.repeats < MAX_REPEATS => self.repeats += 1,
                finding @ Finding::Holds(_) => return finding,
                finding => {
                    self.repeats = repeats;
                    return finding;
                }
            }
        }
    }

    pub(super) fn standing(&mut self) -> Vec<Standing> {
        if let Some(known) = &self.standing {
            return known.clone();
        }
        self.refresh_covers();
        let rules = 0..self.depths.len();
        let judge = |rule| {
            let finding = (!self.is_covered(rule)).then(|| self.search(rule, Scope::State, None));
            let problem = finding.and_then(|finding| self.objection(rule, finding));
            Standing { rule: self.network.rules()[rule].name.clone(), problem }
        };
        let standing: Vec<_> = rules.map(judge).collect();
        self.standing.insert(standing).clone()
    }
}
