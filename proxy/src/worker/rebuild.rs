//! Reads the whole switch while Writes wait, and makes a new mirror unless the old one proves right.

use super::mirror::{Mirror, Snapshot, holds_entities};
use super::pipelines::Pipelines;
use super::trust::{Doubt, Unsynced};
use super::{Screen, Worker};
use crate::audit::Event;
use crate::client::SwitchClient;
use crate::kind::{Reboot, Server};
use crate::locked;
use crate::pipeline::Pipeline;
use crate::reader::Reader;
use p4gate_policy::Bound;
use p4gate_proto::v1;
use std::sync::Arc;
use std::time::Duration;
use tonic::{Code, Status};

/// A switch that lost its caller may still be applying the batch. It is read until it stays the same for this long.
const SETTLING: Duration = Duration::from_millis(200);
const SETTLING_READS: usize = 10;

impl Worker {
    fn detect(&mut self, switch: &SwitchClient, config: Option<&v1::ForwardingPipelineConfig>) -> Result<(), Unsynced> {
        let now = Some((switch.connection.id, config.is_some()));
        if self.guard.settings.switch_kind.is_none() && self.device.detected_on != now {
            let cannot = |failure| {
                Unsynced::Because(format!("cannot tell the kind of switch: {}", Status::from(failure).message()))
            };
            let server = Server::detect(switch, config.is_some()).map_err(cannot)?;
            (*locked(&self.guard.server), self.device.detected_on) = (server, now);
        }
        let facts = config.map_or(self.device.facts, |config| self.facts_with(&config.p4_device_config));
        if std::mem::replace(&mut self.device.facts, facts).kind != facts.kind {
            tracing::info!("the switch is {}", facts.kind);
        }
        Ok(())
    }

    /// A switch loses its pipeline only by a restart, which clears its replication engine too.
    fn lost_pipeline(&mut self, answer: Status) -> Unsynced {
        if self.pipelines.addressed().is_some() {
            self.forget_pipelines();
            self.hidden = Default::default();
            self.guard.reporter.event(Event::Drift, "the switch has lost its pipeline", None);
        }
        // A switch that does not know the device's id may well forward packets under another.
        self.pipelines = if answer.code() == Code::NotFound { Pipelines::Unknown } else { Pipelines::Empty };
        self.device.is_settled = false;
        Unsynced::NoPipeline(answer)
    }

    pub(super) fn read_switch(&mut self, switch: &SwitchClient) -> Result<(), Unsynced> {
        let config = switch.get_pipeline().map_err(Unsynced::Because)?;
        self.detect(switch, config.as_ref().ok())?;
        let config = config.map_err(|answer| self.lost_pipeline(answer))?;
        let known = self.pipelines.addressed().map(|mirror| mirror.pipeline.clone()).filter(|known| known.is(&config));
        let (is_known, is_routine) = (known.is_some(), self.trust.doubt() == Doubt::Routine);
        if !is_known && is_routine && self.pipelines.addressed().is_some() {
            self.drifted("the pipeline is another");
        }
        let pipeline = match known {
            Some(pipeline) => pipeline,
            None => Arc::new(Pipeline::load(config, &self.models).map_err(|cause| {
                self.forget_pipelines();
                Unsynced::Because(format!("the switch's pipeline cannot be modelled: {cause}"))
            })?),
        };
        let bound = pipeline.bind(&self.policy);
        let mut snapshot = self.read_steadily(switch, &pipeline, bound.as_ref().ok()).map_err(Unsynced::Because)?;
        self.guard.reporter.status().counters.reads += 1;
        if is_known && self.reconcile_with(&snapshot, switch, is_routine) {
            return Ok(());
        }
        self.hidden.pass_on(self.device.facts, self.pipelines.addressed(), is_known, &mut snapshot.state);
        let bound = bound.map_err(|cause| {
            self.forget_pipelines();
            self.hidden.keep(&snapshot.state);
            Unsynced::Because(cause)
        })?;
        let mut mirror = Mirror::new(pipeline, bound, snapshot, self.guard.settings.check_options());
        mirror.read_on = Some(switch.connection.id);
        if let Some(summary) = &mirror.unread.summary {
            self.guard.reporter.event(
                Event::TableUnread,
                &format!("{summary}, so it is taken to hold any entries"),
                None,
            );
        }
        let hidden = std::mem::take(&mut self.hidden);
        match self.pipelines.addressed_mut().filter(|_| is_known) {
            Some(old) => *old = mirror,
            None => self.pipelines.found_another(mirror, hidden.may_be_half_pushed),
        }
        self.mirror_replaced();
        Ok(())
    }

    /// Draws the conclusions from a new read of the addressed pipeline. True if its mirror stays.
    fn reconcile_with(&mut self, snapshot: &Snapshot, switch: &SwitchClient, is_routine: bool) -> bool {
        let Some(mirror) = self.pipelines.addressed_mut() else { return false };
        let is_reconnected =
            mirror.read_on.replace(switch.connection.id).is_some_and(|old| old != switch.connection.id);
        let reboot = self.device.facts.reboot;
        let differences = if is_routine { mirror.checker.state().differences(&snapshot.state) } else { Vec::new() };
        let is_readable = snapshot.unread.is_empty() && mirror.unread.tables.is_empty();
        // A push behind the gate would empty the switch too, but would not break the gate's connection.
        let has_rebooted = is_reconnected
            && is_routine
            && is_readable
            && holds_entities(mirror.checker.state())
            && !holds_entities(&snapshot.state);
        if has_rebooted && reboot == Reboot::ReloadsPipeline {
            (self.pipelines, self.hidden) = Default::default();
            self.guard.reporter.event(Event::Drift, "the switch has rebooted, with its pipeline and no entries", None);
            return false;
        }
        if is_reconnected && reboot != Reboot::LosesPipeline {
            self.pipelines.may_have_rebooted();
        }
        // A Write that waits to be judged is no change behind the gate.
        if !differences.is_empty() && is_readable && (!self.policy.only_audits() || self.guard.backlog.is_empty()) {
            self.drifted(&differences.join("; "));
        }
        let stays = is_routine && is_readable && differences.is_empty();
        self.hidden.may_be_half_pushed &= !stays;
        stays
    }

    fn read_steadily(
        &self,
        switch: &SwitchClient,
        pipeline: &Arc<Pipeline>,
        bound: Option<&Arc<Bound>>,
    ) -> Result<Snapshot, String> {
        let reader = Reader { switch, facts: self.device.facts, pipeline };
        // After a push, only a whole read shows that the switch has loaded the program.
        let is_live = match &self.pipelines {
            Pipelines::Live(mirror) => mirror.read_on.is_some() && !self.hidden.may_be_half_pushed,
            other => other.addressed().is_none(),
        };
        let read = || {
            let mut snapshot = Snapshot::new(pipeline, bound.map(|bound| &**bound));
            reader.read_all_but_entries(&mut |entity| Ok(snapshot.add(pipeline.decode_entity(entity)?)?))?;
            // The entries may take long, and most PacketOuts do not depend on them.
            if let Some(bound) = bound.filter(|_| is_live) {
                self.show_screen(Some(Screen::new(switch.device, &switch.connection, pipeline.clone(), bound.clone())));
            }
            let unread = reader
                .read_entries(&reader.tables(), &mut |entity| Ok(snapshot.add(pipeline.decode_entity(entity)?)?))?;
            snapshot.leave_unread(unread);
            Ok::<_, String>(snapshot)
        };
        let mut latest = read()?;
        if self.trust.doubt() < Doubt::StillChanging || self.policy.only_audits() {
            return Ok(latest);
        }
        for _ in 0..SETTLING_READS {
            std::thread::sleep(SETTLING);
            let earlier = std::mem::replace(&mut latest, read()?);
            if earlier.state.differences(&latest.state).is_empty() {
                return Ok(latest);
            }
        }
        Err("the switch keeps changing".into())
    }
}
