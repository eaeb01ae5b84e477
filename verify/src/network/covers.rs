//! Keeps each rule's cover true: widens it where a switch goes beyond it, and gives it up when it proves nothing more.

use super::cover::Cover;
use super::fabric::{Fabric, Member};
use super::local::{Excess, Local, Outcome, Place};
use crate::mirror::Mirror;
use p4gate_p4info::Bits;
use p4gate_policy::{Endpoint, Network, SwitchId};
use std::collections::BTreeSet;
use std::time::Instant;

/// A cover that cannot be had is tried again after twice as many checks each time, up to this many.
const LONGEST_PAUSE: u32 = 256;

pub(super) struct Covers {
    /// By rule. Each holds whichever staged updates are applied, except at the switches in `unchecked`.
    all: Vec<Option<Cover>>,
    unchecked: BTreeSet<SwitchId>,
    /// As they were before the change being checked, if that has widened one.
    saved: Option<Vec<Option<Cover>>>,
    /// Set if more packets now come to the switch that changes. It has been checked for them only with its change.
    changed: Option<SwitchId>,
    steering: Bits,
    /// How often covers have been started. The first widen by prefixes, which takes fewer steps but is less exact.
    attempts: u64,
    checks_until_retry: u32,
    pause: u32,
}

impl Covers {
    pub(super) fn new(rules: usize) -> Self {
        let (unchecked, saved, changed, steering) = Default::default();
        Self {
            all: vec![None; rules],
            unchecked,
            saved,
            changed,
            steering,
            attempts: 0,
            checks_until_retry: 0,
            pause: 0,
        }
    }

    pub(super) fn has(&self, rule: usize) -> bool {
        self.all[rule].is_some()
    }

    pub(super) fn recheck(&mut self, switch: SwitchId) {
        self.unchecked.insert(switch);
    }

    /// The most hops that a packet of the rule made before the change being checked.
    pub(super) fn depth_before(&self, network: &Network, rule: usize) -> Option<usize> {
        self.saved.as_ref().unwrap_or(&self.all)[rule].as_ref()?.paths(network, &network.rules()[rule].kind).depth
    }
}

impl Fabric {
    /// Makes the covers true of the state, and tries for those that are missing when it is time.
    pub(super) fn refresh_covers(&mut self) {
        let is_missing = self.covers.all.iter().any(Option::is_none);
        if is_missing && self.covers.checks_until_retry > 0 {
            self.covers.checks_until_retry -= 1;
        } else if is_missing && !self.switches().any(|switch| self.is_unknown(switch)) {
            let window = self.window();
            self.covers.attempts += 1;
            for running in self.members.iter_mut().filter_map(Member::running_mut) {
                running.local.take_if(|local| !local.fits(window, self.repeats));
                let local = running.local.get_or_insert_with(|| Local::new(&running.setting, window, self.repeats));
                self.covers.steering = &self.covers.steering | &local.steering;
            }
            self.covers.all.iter_mut().for_each(|cover| _ = cover.get_or_insert_default());
            self.covers.unchecked = self.switches().collect();
            self.forget_goals();
            self.close(Instant::now() + self.budget);
            let is_whole = self.covers.all.iter().all(Option::is_some);
            self.covers.pause = if is_whole { 0 } else { (2 * self.covers.pause).clamp(1, LONGEST_PAUSE) };
            self.covers.checks_until_retry = self.covers.pause;
        }
        if !self.covers.unchecked.is_empty() {
            self.close(Instant::now() + self.budget);
        }
    }

    /// Makes the covers true of the change that this switch has tried out.
    pub(super) fn cover_change(&mut self, switch: SwitchId) {
        let deadline = Instant::now() + self.budget;
        loop {
            let outcome = self.ask(switch, true, deadline);
            if matches!(outcome, Outcome::Keeps) {
                break;
            }
            self.covers.saved.get_or_insert_with(|| self.covers.all.clone());
            self.widen(switch, outcome);
        }
        if self.covers.saved.is_some() && self.close(deadline).contains(&switch) {
            self.covers.changed = Some(switch);
        }
    }

    pub(super) fn conclude_covers(&mut self, staged: bool) {
        let (saved, changed) = (self.covers.saved.take(), self.covers.changed.take());
        if staged {
            self.covers.unchecked.extend(changed);
        } else if let Some(saved) = saved {
            self.covers.all = saved;
            self.forget_goals();
        }
    }

    /// Widens the covers until every switch keeps to them. Gives the switches that it asked.
    fn close(&mut self, deadline: Instant) -> Vec<SwitchId> {
        let mut asked = Vec::new();
        while let Some(switch) = self.covers.unchecked.pop_first() {
            asked.push(switch);
            loop {
                match self.ask(switch, false, deadline) {
                    Outcome::Keeps => break,
                    outcome => self.widen(switch, outcome),
                }
            }
        }
        asked
    }

    /// The switch's prover, unless it has none.
    fn local(&mut self, switch: SwitchId) -> Option<(&mut Local, Place<'_>, &mut Mirror)> {
        let running = self.members[switch.0].running_mut()?;
        let (local, Covers { all: covers, steering, .. }) = (running.local.as_mut()?, &self.covers);
        if local.is_overgrown() {
            *local = local.renewed(&running.setting);
        }
        Some((local, Place { network: &self.network, switch, covers, steering }, &mut running.mirror))
    }

    fn ask(&mut self, switch: SwitchId, about_change: bool, deadline: Instant) -> Outcome {
        if self.members[switch.0].running().is_none() || self.covers.all.iter().all(Option::is_none) {
            return Outcome::Keeps;
        }
        let Some((local, place, mirror)) = self.local(switch) else { return Outcome::Unknown };
        local.ask(place, mirror, about_change, deadline)
    }

    /// Whether the cover of a `reach` rule shows that none of its packets meets the change that this switch tries out.
    pub(super) fn spares(&mut self, switch: SwitchId, rule: usize) -> bool {
        let deadline = Instant::now() + self.budget;
        self.covers.has(rule)
            && self.local(switch).is_some_and(|(local, place, mirror)| local.is_spared(place, rule, mirror, deadline))
    }

    fn forget_goal(&mut self, switch: SwitchId) {
        self.members[switch.0].running_mut().into_iter().flat_map(|it| &mut it.local).for_each(Local::forget_goal);
    }

    fn forget_goals(&mut self) {
        self.switches().for_each(|switch| self.forget_goal(switch));
    }

    fn widen(&mut self, switch: SwitchId, outcome: Outcome) {
        let Outcome::Exceeds(excesses) = outcome else { return self.covers.all.fill(None) };
        let mut has_new_turn = BTreeSet::new();
        for Excess { rule, turn, sent } in excesses {
            let Some(cover) = &mut self.covers.all[rule] else { continue };
            has_new_turn.extend(cover.turns.insert(turn).then_some(rule));
            let peer = self.network.peer(Endpoint { switch, port: turn.to });
            let Some((peer, sent)) = peer.zip(sent) else { continue };
            let cubes = cover.arriving.entry(peer).or_default();
            let known = cubes.get(&sent.layout);
            if known.is_none_or(|known| !known.covers(&sent.cube)) {
                let wider = match known {
                    Some(known) if self.covers.attempts == 1 => sent.prefix_hull(known),
                    Some(known) => known.hull(&sent.cube),
                    None => sent.cube,
                };
                cubes.insert(sent.layout, wider);
                self.covers.unchecked.insert(peer.switch);
                self.forget_goal(peer.switch);
            }
        }
        self.members[switch.0].running_mut().into_iter().flat_map(|it| &mut it.local).for_each(Local::relax_goal);
        for rule in has_new_turn {
            let kind = &self.network.rules()[rule].kind;
            if self.covers.all[rule].take_if(|cover| !cover.is_of_use(&self.network, kind)).is_some() {
                self.forget_goals();
            }
        }
    }
}
