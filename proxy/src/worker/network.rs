//! Keeps the network's view of this switch as true as the mirror.

use super::pipelines::Pipelines;
use super::{Mirror, Worker};
use crate::networks::NetworkMember;
use crate::permit::decided;
use p4gate_verify::{Absence, Approved, Refusal};

impl Mirror {
    /// With `commits`, a pipeline that passes has to be sent at once: the network has forgotten the old one.
    pub(super) fn judge_pipeline(
        &mut self,
        member: Option<&NetworkMember>,
        commits: bool,
    ) -> Result<Approved, Refusal> {
        decided(match member {
            Some(member) => self.checker.judge_pipeline_in(&member.network, &self.code_hash(), commits),
            None => self.checker.judge_pipeline(),
        })
    }
}

impl Worker {
    pub(super) fn leave_network(&mut self) {
        self.pipelines.all_mut().for_each(|mirror| mirror.checker.leave());
    }

    /// Puts the pipeline that forwards packets into the network, unless it is there. The mirror has to be in sync.
    pub(super) fn join_network(&mut self) {
        let Some(NetworkMember { network, switch }) = &self.member else { return };
        let (live, absence) = match self.pipelines.forwarding() {
            Pipelines::Live(live) => (Some(live), None),
            // Its own updates are judged as if it were the one, and no other switch counts on that.
            Pipelines::Either { addressed, .. } => (Some(addressed), Some(Absence::OutOfSync)),
            Pipelines::Empty => (None, Some(Absence::NoPipeline)),
            Pipelines::Unknown | Pipelines::Saved { .. } => (None, Some(Absence::OutOfSync)),
        };
        if let Some(live) = live.filter(|live| !live.checker.is_joined()) {
            live.checker.join(network, &live.code_hash());
        }
        absence.into_iter().for_each(|absence| network.set_absent(*switch, absence));
    }

    /// Passes on what a read of the switch has shown.
    pub(super) fn tell_network(&mut self, is_in_sync: bool) {
        let Some(NetworkMember { network, switch }) = self.member.clone() else { return };
        if is_in_sync {
            self.join_network();
            return network.vouch(switch);
        }
        // A switch that was empty may have been pushed to since.
        let is_empty =
            matches!(self.pipelines, Pipelines::Empty) && self.trust.sync_state() == crate::SyncState::NoPipeline;
        network.set_absent(switch, if is_empty { Absence::NoPipeline } else { Absence::OutOfSync });
    }

    /// Whether other switches may be waiting for this one to be read.
    pub(super) fn is_awaited(&mut self) -> bool {
        let Some(NetworkMember { network, switch }) = &self.member else { return false };
        if network.is_doubted(*switch) {
            self.doubt_routinely();
            self.trust.retry_now();
        }
        self.trust.connection().is_none()
    }
}
