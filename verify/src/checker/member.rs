//! A checker as one switch of a network.

use super::{Checker, Objections};
use crate::network::{self, NetworkChecker, Seat};
use crate::verdict::Verdict;
use std::sync::Arc;

impl Checker {
    /// From now on, the rules about the network judge this switch's updates and packets too. `model` names the program:
    /// it is equal only for switches that run the same one. Nothing may be staged.
    pub fn join(&mut self, network: &Arc<NetworkChecker>, model: &str) {
        let setting = &self.decider.setting;
        let switch = setting.policy.membership.as_ref().map(|member| member.switch);
        self.seat = switch.map(|switch| network.join(switch, setting, self.mirror.state().clone(), model));
    }

    /// Whether the network takes this checker's state to be its switch's.
    pub fn is_joined(&self) -> bool {
        self.seat.as_ref().is_some_and(Seat::is_held)
    }

    /// Tells the network that the switch may not be as this checker has it. Until it joins again, it decides nothing.
    pub fn leave(&mut self) {
        self.seat.iter().for_each(Seat::leave);
    }

    /// [`Self::judge_pipeline`], for the network too. With `commits`, a switch whose pipeline passes counts as being
    /// read.
    pub fn judge_pipeline_in(&mut self, network: &NetworkChecker, model: &str, commits: bool) -> Verdict {
        let (verdict, setting) = (self.judge_pipeline(), &self.decider.setting);
        let Some(member) = &setting.policy.membership else { return verdict };
        also(verdict, || network.judge_push(member.switch, (setting, self.mirror.state(), model), commits))
    }

    /// Asks the network about what this switch's own rules have passed.
    #[inline]
    pub(super) fn and_in_network(
        &self,
        verdict: Verdict,
        ask: impl FnOnce(&Seat) -> Option<network::Objections>,
    ) -> Verdict {
        match &self.seat {
            Some(seat) => also(verdict, || ask(seat)),
            None => verdict,
        }
    }
}

fn also(verdict: Verdict, ask: impl FnOnce() -> Option<network::Objections>) -> Verdict {
    let Verdict::Safe(approved) = verdict else { return verdict };
    let Some(found) = ask() else { return Verdict::Wait };
    let mut objections = Objections { refusal: None, would_refuse: approved.would_refuse };
    found.into_iter().for_each(|(mode, objection)| objections.add(mode, objection));
    objections.verdict()
}
