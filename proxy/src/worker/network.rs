//! Keeps the network's view of this switch as true as the mirror.

use super::sync::{Doubt, Unsynced};
use super::{Mirror, Worker};
use crate::networks::Member;
use crate::permit::decided;
use p4gate_verify::{Absence, Approved, Refusal};
use tonic::Code;

impl Mirror {
    /// With `commits`, a pipeline that passes has to be sent at once: the network has forgotten the old one.
    pub(super) fn judge_pipeline(&mut self, member: Option<&Member>, commits: bool) -> Result<Approved, Refusal> {
        decided(match member {
            Some(member) => self.checker.judge_pipeline_in(&member.network, &self.pipeline.code_hash(), commits),
            None => self.checker.judge_pipeline(),
        })
    }
}

impl Worker {
    pub(super) fn leave_network(&mut self) {
        self.mirror.iter_mut().chain(&mut self.behind).for_each(|mirror| mirror.checker.leave());
    }

    /// Puts the pipeline that forwards packets into the network, unless it is there. The mirror has to be in sync.
    pub(super) fn join_network(&mut self) {
        let Some(Member { network, switch }) = &self.member else { return };
        let live = if self.is_saved { &mut self.behind } else { &mut self.mirror };
        let Some(live) = live else {
            return network.set_absent(*switch, if self.was_empty { Absence::NoPipeline } else { Absence::OutOfSync });
        };
        self.was_empty = false;
        if !live.checker.is_joined() {
            live.checker.join(network, &live.pipeline.code_hash());
        }
        // After a push that failed halfway, either of two pipelines may be the one.
        if !self.is_saved && self.behind.is_some() {
            network.set_absent(*switch, Absence::OutOfSync);
        }
    }

    /// Passes on what a read of the switch has shown.
    pub(super) fn tell_network(&mut self, failure: Option<&Unsynced>) {
        let Some(Member { network, switch }) = self.member.clone() else { return };
        let Some(failure) = failure else {
            self.join_network();
            return network.vouch(switch);
        };
        // A switch that does not know the device's id may well forward packets under another.
        self.was_empty = matches!(failure, Unsynced::NoPipeline(status) if status.code() != Code::NotFound);
        network.set_absent(switch, if self.was_empty { Absence::NoPipeline } else { Absence::OutOfSync });
    }

    /// Whether other switches may be waiting for this one to be read.
    pub(super) fn is_awaited(&mut self) -> bool {
        let Some(Member { network, switch }) = &self.member else { return false };
        if network.is_doubted(*switch) {
            self.distrust(Doubt::Routine);
            self.trust.forget_failure();
        }
        self.trust.connection().is_none()
    }
}
