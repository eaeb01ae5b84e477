//! Keeps the mirror equal to the switch, and knows when it may not be.

use super::mirror::{Mirror, Snapshot};
use super::{Screen, Worker};
use crate::audit::Event;
use crate::link::{self, Connection, Failure};
use crate::pipeline::Pipeline;
use crate::report::plain;
use crate::status::SyncState;
use p4gate_model::State;
use p4gate_model::state::Relation;
use p4gate_policy::Bound;
use p4gate_proto::v1;
use prost::Message;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tonic::{Code, Status};

/// A switch that lost its caller may still be applying the batch. It is read until it stays the same for this long.
const SETTLING: Duration = Duration::from_millis(200);
const SETTLING_READS: usize = 10;
/// A read that failed is not tried again sooner, however many Writes ask.
const SHORTEST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(30);
/// Comparisons hold up Writes, so they get at most this share of the time.
const COMPARE_SHARE: u32 = 20;

/// Why the switch must be read before the next verdict. A greater doubt includes the lesser.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Doubt {
    None,
    /// The mirror should be right, so a difference is news.
    Routine,
    Wrong,
    /// A Write may be under way that nobody waits for: a lost one, or one of the gate that ran before this.
    #[default]
    StillChanging,
}

#[derive(Default)]
pub(super) struct Trust {
    doubt: Doubt,
    /// On which the switch was last read.
    read_on: Option<Connection>,
    compare_at: Option<Instant>,
    /// The last attempt on a connection that is still open, if it failed.
    failure: Option<(Instant, Connection, Unsynced)>,
    failures: u32,
    retry_at: Option<Instant>,
    /// Set if a push that ended in an error may have left its pipeline saved but not live.
    pub(super) may_be_half_pushed: bool,
}

#[derive(Clone)]
pub(super) enum Unsynced {
    /// The switch's own answer for a device without a pipeline, or one that it does not have.
    NoPipeline(Status),
    Because(String),
}

impl Trust {
    /// The connection on which the mirror is right.
    pub(super) fn connection(&self) -> Option<&Connection> {
        self.read_on.as_ref().filter(|connection| self.doubt == Doubt::None && connection.is_open())
    }

    pub(super) fn back_off(&mut self) {
        self.retry_at = Some(Instant::now() + LONGEST_BACKOFF.min(SHORTEST_BACKOFF * (1 << self.failures.min(8))));
        self.failures += 1;
    }

    pub(super) fn forget_connection(&mut self) {
        self.read_on = None;
    }

    pub(super) fn forget_failure(&mut self) {
        (self.failure, self.failures, self.retry_at) = (None, 0, None);
    }
}

impl Worker {
    pub(super) fn distrust(&mut self, doubt: Doubt) {
        self.trust.doubt = self.trust.doubt.max(doubt);
        if doubt > Doubt::Routine {
            self.leave_network();
        }
        self.guard.reporter.status().sync = SyncState::Reading;
    }

    pub(super) fn elected(&mut self, device: u64) {
        // The controller before may have written through another gate, to any switch of the network.
        self.member.iter().for_each(|member| member.network.doubt_all());
        if device == self.device {
            self.distrust(Doubt::Routine);
        }
        if self.turn_to(device).is_ok() {
            self.trust.forget_failure();
        }
    }

    /// A gate guards one device: the one in its settings, or else the first whose pipeline a controller works with.
    pub(super) fn turn_to(&mut self, device: u64) -> Result<(), Status> {
        if device == self.device {
            return Ok(());
        }
        if self.is_device_settled && self.trust.connection().is_none() {
            _ = self.synchronise();
        }
        if self.is_device_settled || self.guard.settings.device_id.is_some() {
            return Err(Status::not_found(format!("this p4gate guards device {}, not {device}", self.device)));
        }
        self.device = device;
        self.forget_pipeline();
        self.distrust(Doubt::Wrong);
        self.trust.forget_failure();
        self.publish();
        Ok(())
    }

    /// Reads ahead of need when there is time, and compares when that is due.
    pub(super) fn keep_fresh(&mut self, is_quiet: bool) {
        let (now, period) = (Instant::now(), self.guard.settings.compare_every);
        if self.trust.compare_at.is_some_and(|due| now >= if is_quiet { due } else { due + period }) {
            self.trust.compare_at = None;
            self.distrust(Doubt::Routine);
        }
        if (self.is_awaited() || is_quiet) && self.trust.retry_at.is_none_or(|retry_at| now >= retry_at) {
            _ = self.synchronise();
        }
    }

    /// The connection on which the mirror is right, after a new read if there is any doubt.
    pub(super) fn synchronise(&mut self) -> Result<Connection, Unsynced> {
        if let Some(connection) = self.trust.connection().cloned() {
            self.join_network();
            return Ok(connection);
        }
        if !self.trust.read_on.as_ref().is_some_and(Connection::is_open) {
            self.leave_network();
        }
        if let Some((when, connection, cause @ Unsynced::Because(_))) = &self.trust.failure
            && when.elapsed() < SHORTEST_BACKOFF
            && connection.is_open()
        {
            return Err(cause.clone());
        }
        self.trust.doubt = self.trust.doubt.max(Doubt::Routine);
        let started = Instant::now();
        let outcome =
            self.connect().map_err(|status| Unsynced::Because(status.message().into())).and_then(|connection| {
                let outcome = self.read_switch(&connection);
                self.trust.failure = outcome.clone().err().map(|cause| (Instant::now(), connection.clone(), cause));
                outcome.map(|()| connection)
            });
        self.tell_network(outcome.as_ref().err());
        let sync = match &outcome {
            Ok(connection) => {
                let period = self.guard.settings.compare_every;
                let compare_at =
                    (!period.is_zero()).then(|| Instant::now() + period.max(started.elapsed() * COMPARE_SHARE));
                self.trust =
                    Trust { doubt: Doubt::None, read_on: Some(connection.clone()), compare_at, ..Trust::default() };
                SyncState::InSync
            }
            Err(cause) => {
                self.trust.read_on = None;
                self.trust.back_off();
                match cause {
                    Unsynced::NoPipeline(_) => SyncState::NoPipeline,
                    Unsynced::Because(cause) => SyncState::OutOfSync(plain(cause, 1000)),
                }
            }
        };
        self.publish();
        let before = std::mem::replace(&mut self.guard.reporter.status().sync, sync.clone());
        let is_out_of_sync = matches!(sync, SyncState::OutOfSync(_));
        match (std::mem::replace(&mut self.was_out_of_sync, is_out_of_sync), &sync) {
            _ if sync == before => {}
            (_, SyncState::OutOfSync(cause)) => tracing::warn!("out of sync, so no write can be judged: {cause}"),
            (true, _) => tracing::info!("in sync again"),
            (false, _) => tracing::debug!(?sync, "read the switch in {:.1?}", started.elapsed()),
        }
        outcome
    }

    /// Shows the mirror to the status, and to the streams that screen packets.
    pub(super) fn publish(&self) {
        let mut status = self.guard.reporter.status();
        status.device = self.device;
        status.pipeline = self.mirror.as_ref().map(|mirror| mirror.pipeline.hash.clone());
        (status.program, status.bound) =
            self.mirror.as_ref().map(|it| (it.pipeline.program.clone(), it.bound.clone())).unzip();
        status.entries = self.mirror.as_ref().map_or(0, |mirror| mirror.checker.state().entry_count());
        self.guard.reports.show(self.behind.as_ref().or(self.mirror.as_ref()).map(|live| live.pipeline.clone()));
        let live = self.mirror.as_ref().filter(|_| !self.is_saved && self.behind.is_none());
        let screen =
            live.zip(self.trust.read_on.as_ref()).map(|(mirror, read_on)| Screen::new(self.device, read_on, mirror));
        self.guard.screen.send_if_modified(|shown| {
            let is_new = shown.as_deref() != screen.as_ref();
            if is_new {
                *shown = screen.map(Arc::new);
            }
            is_new
        });
    }

    pub(super) fn last_state(&self) -> Option<&State> {
        self.mirror.as_ref().map(|mirror| mirror.checker.state()).or(self.remains.as_ref())
    }

    fn forget_pipeline(&mut self) {
        self.remains = self.mirror.take().map(|mirror| mirror.remains()).or(self.remains.take());
        (self.is_saved, self.behind) = (false, None);
        self.guard.reporter.status().standing.clear();
    }

    fn fetch_config(&mut self, connection: &Connection) -> Result<v1::ForwardingPipelineConfig, Unsynced> {
        let request = v1::GetForwardingPipelineConfigRequest { device_id: self.device, ..Default::default() };
        let absent = match self.ask(connection, link::GET_PIPELINE, &request) {
            Ok(mut responses) => {
                let response = v1::GetForwardingPipelineConfigResponse::decode(responses.pop().unwrap_or_default());
                let response =
                    response.map_err(|cause| Unsynced::Because(format!("cannot get the pipeline: {cause}")))?;
                match response.config.filter(|config| *config != v1::ForwardingPipelineConfig::default()) {
                    Some(config) => return Ok(config),
                    // finsy knows this error by its words.
                    None => Status::failed_precondition("No forwarding pipeline config set for this device"),
                }
            }
            Err(Failure::Answered(status)) if matches!(status.code(), Code::FailedPrecondition | Code::NotFound) => {
                status
            }
            Err(Failure::Answered(status) | Failure::Lost(status)) => {
                return Err(Unsynced::Because(format!("cannot get the pipeline: {}", status.message())));
            }
        };
        // A switch loses its pipeline only by a restart, which clears its replication engine too.
        if self.mirror.is_some() {
            self.forget_pipeline();
            self.remains = None;
            self.guard.reporter.event(Event::Drift, "the switch has lost its pipeline", None);
        }
        (self.is_device_settled, self.trust.doubt) = (false, Doubt::Routine);
        Err(Unsynced::NoPipeline(absent))
    }

    fn read_switch(&mut self, connection: &Connection) -> Result<(), Unsynced> {
        let config = self.fetch_config(connection)?;
        let known = self.mirror.as_ref().map(|mirror| mirror.pipeline.clone()).filter(|known| known.is(&config));
        let (is_known, is_routine) = (known.is_some(), self.trust.doubt == Doubt::Routine);
        if !is_known && is_routine && self.mirror.is_some() {
            self.drifted("the pipeline is another");
        }
        let pipeline = match known {
            Some(pipeline) => pipeline,
            None => Arc::new(Pipeline::load(config, &self.models).map_err(|cause| {
                self.forget_pipeline();
                Unsynced::Because(format!("the switch's pipeline cannot be modelled: {cause}"))
            })?),
        };
        let bound = pipeline.bind(&self.policy);
        let mut snapshot =
            self.read_steadily(connection, &pipeline, bound.as_deref().ok()).map_err(Unsynced::Because)?;
        let state = &mut snapshot.state;
        self.guard.reporter.status().counters.reads += 1;
        let shows_replicas = state.rows(Relation::Replicas).count() > 0;
        self.last_state().into_iter().for_each(|old| state.inherit_replication(old));
        if let Some(mirror) = self.mirror.as_ref().filter(|_| is_known && is_routine) {
            let mut differences = mirror.checker.state().differences(state);
            // A switch that has not restarted is taken to hold what the mirror does in a table that it cannot read.
            let is_same_run = self.trust.read_on.as_ref().is_some_and(|read_on| read_on.id == connection.id);
            let is_unread = |line: &str| {
                snapshot.unread.iter().any(|table| {
                    line.strip_prefix(table).is_some_and(|rest| rest.starts_with(": ") && rest.contains("entries"))
                })
            };
            differences.retain(|line| !is_unread(line));
            match differences[..] {
                [] if is_same_run || snapshot.unread.is_empty() => return Ok(()),
                [] => {}
                _ => self.drifted(&differences.join("; ")),
            }
        }
        if let [table, ..] = &snapshot.unread[..] {
            return Err(Unsynced::Because(format!("the switch cannot read {table}, which has a masked key")));
        }
        // A switch that shows no replicas may have been pushed to.
        if let Some(old) = self.last_state().filter(|_| !is_known || !shows_replicas) {
            state.pushed_over(old);
        }
        if !is_known {
            let live =
                self.trust.may_be_half_pushed.then(|| self.behind.take().or_else(|| self.mirror.take())).flatten();
            self.forget_pipeline();
            self.behind = live;
        }
        let options = self.guard.settings.check_options();
        match bound {
            Ok(bound) => (self.mirror, self.remains) = (Some(Mirror::new(pipeline, bound, snapshot, options)), None),
            Err(cause) => {
                self.remains = Some(snapshot.state);
                return Err(Unsynced::Because(cause));
            }
        }
        self.mirror_replaced();
        Ok(())
    }

    fn read_steadily(
        &self,
        connection: &Connection,
        pipeline: &Pipeline,
        bound: Option<&Bound>,
    ) -> Result<Snapshot, String> {
        let read = || {
            let mut snapshot = Snapshot::new(pipeline, bound);
            snapshot.unread =
                self.read_back(connection, pipeline, |entity| snapshot.add(pipeline.decode_entity(entity)?))?;
            Ok::<_, String>(snapshot)
        };
        let mut latest = read()?;
        if self.trust.doubt < Doubt::StillChanging {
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

    fn drifted(&self, what: &str) {
        self.guard.reporter.status().counters.drifts += 1;
        self.guard.reporter.event(Event::Drift, &format!("the switch was changed behind the gate: {what}"), None);
    }
}
