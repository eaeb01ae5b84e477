//! Keeps each rule's cover true: widens it where a switch goes beyond it, and gives it up when it proves nothing more.

use super::cover::Cover;
use super::fabric::{Fabric, Member};
use super::local::{Excess, Local, Outcome};
use p4gate_model::state::Cube;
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
    /// The bits of a packet that some switch looks at. Cubes speak of no others.
    steering: Bits,
    checks_until_retry: u32,
    pause: u32,
}

impl Covers {
    pub(super) fn new(rules: usize) -> Self {
        let (unchecked, saved, changed, steering) = Default::default();
        Self { all: vec![None; rules], unchecked, saved, changed, steering, checks_until_retry: 0, pause: 0 }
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

    fn ask(&mut self, switch: SwitchId, about_change: bool, deadline: Instant) -> Outcome {
        let covers = &self.covers.all;
        let Some(running) = self.members[switch.0].running_mut().filter(|_| covers.iter().any(Option::is_some)) else {
            return Outcome::Keeps;
        };
        let Some(local) = &mut running.local else { return Outcome::Unknown };
        if local.is_overgrown() {
            *local = local.renewed(&running.setting);
        }
        local.ask((&self.network, switch), covers, &mut running.mirror, about_change, deadline)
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
        for Excess { rule, turn, layout, sent } in excesses {
            let Some(cover) = &mut self.covers.all[rule] else { continue };
            has_new_turn.extend(cover.turns.insert(turn).then_some(rule));
            let Some(peer) = self.network.peer(Endpoint { switch, port: turn.to }) else { continue };
            let sent = Cube::new(&sent.value, &sent.mask & &self.covers.steering);
            let cubes = cover.arriving.entry(peer).or_default();
            let known = cubes.get(&layout);
            if known.is_none_or(|known| !known.covers(&sent)) {
                let wider = known.map_or(sent.clone(), |known| known.hull(&sent));
                cubes.insert(layout, wider);
                self.covers.unchecked.insert(peer.switch);
                self.forget_goal(peer.switch);
            }
        }
        self.forget_goal(switch);
        for rule in has_new_turn {
            let kind = &self.network.rules()[rule].kind;
            if self.covers.all[rule].take_if(|cover| !cover.is_of_use(&self.network, kind)).is_some() {
                self.forget_goals();
            }
        }
    }
}
