//! The rules that span switches. The checkers of a network's switches share one [`NetworkChecker`].
//!
//! It keeps its own mirror of every switch, so an update that one switch has staged is a doubt in the proofs of all.
//! Most updates are settled by a `cover`, which asks only the switch that changes. The rest go to `search`, which
//! follows one packet from hop to hop, and whose findings `replay` runs on the real tables.

mod cover;
mod covers;
mod fabric;
mod hop;
mod local;
mod replay;
mod search;
mod trail;
mod wire;
mod witness;
mod world;

use crate::question::Setting;
use crate::verdict::{Refusal, Standing};
use fabric::{Attempt, Fabric, Member, Running, Scope};
use p4gate_model::State;
use p4gate_p4info::Update;
use p4gate_policy::{Endpoint, Mode, Network, SwitchId};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

pub(crate) type Objections = Vec<(Mode, Refusal)>;

/// Every switch starts as [`Absence::BeingRead`], until its checker joins with [`crate::Checker::join`].
pub struct NetworkChecker {
    fabric: Mutex<Fabric>,
    /// Signalled when something that a check may wait for has happened.
    changed: Condvar,
    budget: Duration,
}

/// Why a switch has no checker in the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Absence {
    /// It drops everything.
    NoPipeline,
    /// It may do anything, and a proof that needs it waits.
    BeingRead,
    /// It may do anything, and a proof that needs it is undecided.
    OutOfSync,
}

/// A checker's place in the network. It lapses when the switch is declared absent, or another checker joins for it.
pub(crate) struct Seat {
    network: Arc<NetworkChecker>,
    switch: SwitchId,
    ticket: u64,
}

impl NetworkChecker {
    /// `budget` bounds each proof, and also each wait for another switch.
    pub fn new(network: Arc<Network>, budget: Duration) -> Arc<Self> {
        Arc::new(Self { fabric: Mutex::new(Fabric::new(network, budget)), changed: Condvar::new(), budget })
    }

    /// A panic may have left any mirror half-changed, so every switch has to join again.
    fn recovered<'a>(&self, mut fabric: MutexGuard<'a, Fabric>) -> MutexGuard<'a, Fabric> {
        self.fabric.clear_poison();
        for switch in fabric.switches() {
            fabric.replace(switch, Member::Absent(Absence::BeingRead));
            fabric.places[switch.0].waiters = 0;
        }
        fabric
    }

    fn lock(&self) -> MutexGuard<'_, Fabric> {
        self.fabric.lock().unwrap_or_else(|poisoned| self.recovered(poisoned.into_inner()))
    }

    pub fn set_absent(&self, switch: SwitchId, why: Absence) {
        let mut fabric = self.lock();
        fabric.places[switch.0].is_doubted = false;
        if !matches!(fabric.members[switch.0], Member::Absent(known) if known == why) {
            fabric.replace(switch, Member::Absent(why));
        }
        self.changed.notify_all();
    }

    /// Says that any switch may have been written to from elsewhere. Checks wait until each is [`Self::vouch`]ed for.
    pub fn doubt_all(&self) {
        self.lock().places.iter_mut().for_each(|place| place.is_doubted = true);
    }

    pub fn is_doubted(&self, switch: SwitchId) -> bool {
        self.lock().places[switch.0].is_doubted
    }

    /// Says that the switch has been read, and is as the network knows it.
    pub fn vouch(&self, switch: SwitchId) {
        self.lock().places[switch.0].is_doubted = false;
        self.changed.notify_all();
    }

    /// Whether each rule about the network holds now.
    pub fn standing(&self) -> Vec<Standing> {
        self.lock().standing()
    }

    /// What [`crate::Checker::standing`] last found for any switch. If one asked while some switch was in doubt, and
    /// none is now, the rules are checked first.
    pub fn latest_standing(&self) -> Vec<Standing> {
        let mut fabric = self.lock();
        if fabric.owes_survey && fabric.is_at_rest() {
            (fabric.surveyed, fabric.owes_survey) = (fabric.standing(), false);
        }
        fabric.surveyed.clone()
    }

    /// How many checks the covers could not settle, so that a packet was followed through the network.
    pub fn searches(&self) -> u64 {
        self.lock().searches
    }

    pub(crate) fn join(self: &Arc<Self>, switch: SwitchId, setting: &Setting, state: State, model: &str) -> Seat {
        let mut fabric = self.lock();
        fabric.replace(switch, Member::Running(Box::new(Running::new(setting, state, model))));
        self.changed.notify_all();
        Seat { network: self.clone(), switch, ticket: fabric.places[switch.0].ticket }
    }

    /// With `commits`, a pipeline that passes leaves the switch as being read, so that no proof rests on the old one.
    pub(crate) fn judge_push(
        &self,
        switch: SwitchId,
        pushed: (&Setting, &State, &str),
        commits: bool,
    ) -> Option<Objections> {
        let (setting, state, model) = pushed;
        self.patiently(switch, |fabric, may_wait| {
            fabric.judge_push(switch, Running::new(setting, state.clone(), model), commits, may_wait)
        })
    }

    /// Tries again each time that the switch in the way has moved on. `None` if this one has to settle first, which
    /// also rules out that two wait for each other.
    fn patiently(&self, own: SwitchId, mut attempt: impl FnMut(&mut Fabric, bool) -> Attempt) -> Option<Objections> {
        let (mut fabric, mut deadline, mut held) = (self.lock(), None, Vec::new());
        // A switch that is being written to through this checker is not written to from elsewhere.
        if std::mem::take(&mut fabric.places[own.0].is_doubted) {
            self.changed.notify_all();
        }
        let mut time_left =
            || deadline.get_or_insert_with(|| Instant::now() + self.budget).checked_duration_since(Instant::now());
        // A busy switch would never be seen at rest, so it gives way between its rounds.
        while fabric.places[own.0].waiters > 0 && !fabric.has_staged(own) {
            let Some(left) = time_left() else { break };
            fabric = self.wait(fabric, left);
        }
        let mut may_wait = true;
        let outcome = loop {
            let other = match attempt(&mut fabric, may_wait) {
                Attempt::Done(objections) => break Some(objections),
                Attempt::Blocked(_) if fabric.has_staged(own) => break None,
                Attempt::Blocked(other) => other,
            };
            fabric.places[other.0].waiters += 1;
            held.push(other);
            while may_wait && fabric.is_in_motion(other) {
                match time_left() {
                    Some(left) => fabric = self.wait(fabric, left),
                    None => may_wait = false,
                }
            }
        };
        for other in held {
            fabric.places[other.0].waiters = fabric.places[other.0].waiters.saturating_sub(1);
            self.changed.notify_all();
        }
        outcome
    }

    fn wait<'a>(&self, fabric: MutexGuard<'a, Fabric>, at_most: Duration) -> MutexGuard<'a, Fabric> {
        let woken = self.changed.wait_timeout(fabric, at_most);
        woken.map_or_else(|poisoned| self.recovered(poisoned.into_inner().0), |(fabric, _)| fabric)
    }
}

impl Seat {
    fn is_held_in(&self, fabric: &Fabric) -> bool {
        fabric.places[self.switch.0].ticket == self.ticket
    }

    pub(crate) fn is_held(&self) -> bool {
        self.is_held_in(&self.network.lock())
    }

    fn judge(&self, mut attempt: impl FnMut(&mut Fabric, bool) -> Attempt) -> Option<Objections> {
        self.network.patiently(self.switch, |fabric, may_wait| match self.is_held_in(fabric) {
            true => attempt(fabric, may_wait),
            false => Attempt::Done(fabric.all_undecided(&fabric.cause_of_doubt(self.switch))),
        })
    }

    /// Stages the updates unless an enforced rule objects.
    pub(crate) fn stage(&self, updates: &[Update]) -> Option<Objections> {
        self.judge(|fabric, may_wait| fabric.stage(self.switch, updates, may_wait))
    }

    pub(crate) fn judge_packet(&self, port: u32, packet: &[u8]) -> Option<Objections> {
        let scope = Scope::Packet(Endpoint { switch: self.switch, port }, packet);
        self.judge(|fabric, may_wait| fabric.judge_alone(self.switch, scope, may_wait))
    }

    fn with(&self, work: impl FnOnce(&mut Fabric)) {
        let mut fabric = self.network.lock();
        if self.is_held_in(&fabric) {
            work(&mut fabric);
        }
        if fabric.places[self.switch.0].waiters > 0 {
            self.network.changed.notify_all();
        }
    }

    pub(crate) fn stage_unchecked(&self, update: &Update) {
        self.with(|fabric| fabric.stage_unchecked(self.switch, update));
    }

    pub(crate) fn settle(&self, applied: &[bool]) {
        self.with(|fabric| fabric.settle(self.switch, applied));
    }

    pub(crate) fn leave(&self) {
        self.with(|fabric| _ = fabric.replace(self.switch, Member::Absent(Absence::BeingRead)));
    }

    /// While some switch is in doubt, what was found last.
    pub(crate) fn standing(&self) -> Vec<Standing> {
        self.network.lock().owes_survey = true;
        self.network.latest_standing()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.leave();
    }
}
