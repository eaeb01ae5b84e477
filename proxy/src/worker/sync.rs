//! Knows when the mirror may be wrong, and has the switch read before the next verdict.

use super::Worker;
use super::trust::{Doubt, Trust, Unsynced};
use crate::audit::Event;
use crate::client::SwitchClient;
use crate::kind::Facts;
use crate::locked;
use crate::status::SyncState;
use std::ops::Range;
use std::time::Instant;
use tonic::Status;

/// The device that the gate guards.
pub(super) struct Device {
    pub(super) id: u64,
    /// Set once a controller has worked with its pipeline. BMv2 is one switch under every id.
    pub(super) is_settled: bool,
    pub(super) facts: &'static Facts,
    /// The connection on which its kind was detected, and whether it had a pipeline then.
    pub(super) detected_on: Option<(u64, bool)>,
    /// From the start to the end of the last whole read.
    pub(super) last_read: Range<Instant>,
}

impl Device {
    pub(super) fn new(id: u64, facts: &'static Facts) -> Self {
        Self { id, is_settled: false, facts, detected_on: None, last_read: Instant::now()..Instant::now() }
    }
}

impl Worker {
    pub(super) fn distrust(&mut self, doubt: Doubt) {
        self.trust.distrust(doubt);
        self.comparison.cancel();
        self.guard.reporter.status().sync = self.trust.sync_state();
        if doubt > Doubt::Routine {
            self.leave_network();
        }
    }

    pub(super) fn elected(&mut self, device: u64) {
        // The controller before may have written through another gate, to any switch of the network.
        self.member.iter().for_each(|member| member.network.doubt_all());
        if device == self.device.id {
            self.doubt_routinely();
        }
        if self.turn_to(device).is_ok() {
            self.trust.retry_now();
            // Its PacketOuts wait for a screen.
            if self.trust.read_on().is_none() {
                _ = self.synchronise();
            }
        }
    }

    /// Under a policy that only audits, Writes do not wait for a read, and those that it overlapped could not be judged.
    pub(super) fn doubt_routinely(&mut self) {
        match self.policy.only_audits() && self.member.is_none() {
            true => self.comparison.fall_due(),
            false => self.distrust(Doubt::Routine),
        }
    }

    /// A gate guards one device: the one in its settings, or else the first whose pipeline a controller works with.
    pub(super) fn turn_to(&mut self, device: u64) -> Result<(), Status> {
        if device == self.device.id {
            return Ok(());
        }
        if self.device.is_settled && self.trust.connection().is_none() {
            _ = self.synchronise();
        }
        if self.device.is_settled || self.guard.settings.device_id.is_some() {
            return Err(Status::not_found(format!("this p4gate guards device {}, not {device}", self.device.id)));
        }
        self.device = Device::new(device, self.device.facts);
        self.forget_pipelines();
        self.distrust(Doubt::Wrong);
        self.trust.retry_now();
        self.publish();
        Ok(())
    }

    /// Reads ahead of need when there is time, and compares when that is due.
    pub(super) fn keep_fresh(&mut self, is_quiet: bool) {
        if (self.is_awaited() || is_quiet) && self.trust.is_read_due(Instant::now()) {
            _ = self.synchronise();
        } else if is_quiet && self.trust.connection().is_some() {
            self.join_network();
        }
        self.compare_if_due();
    }

    /// The switch, on the connection on which the mirror is right, after a new read if there is any doubt.
    pub(super) fn synchronise(&mut self) -> Result<SwitchClient, Unsynced> {
        if let Some(connection) = self.trust.connection().cloned() {
            self.join_network();
            return Ok(SwitchClient::new(&self.guard, connection, self.device.id));
        }
        if self.trust.read_on().is_none() {
            self.leave_network();
        }
        let (started, before) = (Instant::now(), self.trust.sync_state());
        if let Some(cause) = self.trust.recent_failure(started) {
            return Err(cause.clone());
        }
        self.distrust(Doubt::Routine);
        let switch = SwitchClient::connect(&self.guard, self.device.id);
        let connection = switch.as_ref().ok().map(|switch| switch.connection.clone());
        let switch = switch.map_err(|status| Unsynced::Because(status.message().into()));
        let outcome = switch.and_then(|switch| self.read_switch(&switch).map(|()| switch));
        match &outcome {
            Ok(switch) => {
                (self.trust, self.device.last_read) =
                    (Trust::InSync(switch.connection.clone()), started..Instant::now());
                self.comparison.schedule(self.guard.settings.compare_every, started);
            }
            Err(cause) => self.trust.failed(cause.clone(), connection, Instant::now()),
        }
        self.tell_network(outcome.is_ok());
        self.publish();
        match (&before, &self.trust.sync_state()) {
            (before, now @ SyncState::OutOfSync(cause)) if before != now => {
                tracing::warn!("out of sync, so no write can be judged: {cause}");
            }
            (SyncState::OutOfSync(_), SyncState::InSync) => tracing::info!("in sync again"),
            (_, sync) => tracing::debug!(?sync, "read the switch in {:.1?}", started.elapsed()),
        }
        outcome
    }

    pub(super) fn forget_pipelines(&mut self) {
        self.hidden.outlive(std::mem::take(&mut self.pipelines).addressed());
        self.guard.reporter.status().standing.clear();
    }

    /// The facts of the switch's kind, if it were to run this device config.
    pub(super) fn facts_with(&self, device_config: &[u8]) -> &'static Facts {
        Facts::of(locked(&self.guard.server).kind(device_config))
    }

    pub(super) fn drifted(&self, what: &str) {
        self.guard.reporter.status().counters.drifts += 1;
        self.guard.reporter.event(Event::Drift, &format!("the switch was changed behind the gate: {what}"), None);
    }
}
