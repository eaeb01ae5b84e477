//! The worker's chores for a woven pipeline: the session for its reports, and reading what its monitors counted.

use super::trust::Doubt;
use super::{Call, Worker};
use crate::audit::Event;
use crate::client::SwitchClient;
use crate::grpc::Framed;
use crate::link;
use crate::monitors::{COUNTER_ID, Seal};
use crate::permit::{Permit, decided};
use crate::request::{RawWrite, Sender};
use p4gate_p4info::{Destination, Engine, Op, Replica, Replication, Update};
use p4gate_policy::Bound;
use p4gate_proto::v1::{self, entity::Entity};
use p4gate_weave::{REPORT_SESSION, ReportKey};
use prost::Message;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

const READ_EVERY: Duration = Duration::from_secs(1);
/// A monitor that keeps firing gets one record in this time, with the sum.
const RECORD_EVERY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Tally {
    /// Tells the push that `cells` are of.
    key: ReportKey,
    cells: Vec<Cell>,
    read_at: Option<Instant>,
    /// The binding whose monitors were last held against the pipeline's.
    compared: Weak<Bound>,
}

#[derive(Clone, Default)]
struct Cell {
    rule: String,
    reaction: String,
    /// What the switch last said.
    count: u64,
    unrecorded: u64,
    recorded_at: Option<Instant>,
}

fn send_own(_: Permit, switch: &SwitchClient, call: &Call, write: &RawWrite) -> Result<(), String> {
    let outcome = switch.call(link::WRITE, &call.headers, Framed::of(write));
    outcome.map(drop).map_err(|failure| tonic::Status::from(failure).message().into())
}

impl Worker {
    /// Makes or removes the clone session for reports, in the name of a controller that pushes. It is removed before
    /// each push because BMv2 would keep its replica unseen, and then send every report twice.
    pub(super) fn set_report_session(&mut self, is_wanted: bool, call: &Call, sender: &Sender) {
        let seal = self.pipelines.addressed().and_then(|mirror| mirror.pipeline.seal.as_ref());
        if seal.is_some_and(Seal::reports)
            && !self.pipelines.is_saved()
            && let Err(cause) = self.write_report_session(is_wanted, call, sender)
            && is_wanted
        {
            let message =
                format!("monitors will count but not report, for want of clone session {REPORT_SESSION}: {cause}");
            self.guard.reporter.event(Event::MonitorsIncomplete, &message, None);
        }
    }

    fn write_report_session(&mut self, is_wanted: bool, call: &Call, sender: &Sender) -> Result<(), String> {
        let switch = self.synchronise().map_err(|_| "the switch cannot be read")?;
        let mirror = self.pipelines.addressed_mut().ok_or("the switch has lost the pipeline")?;
        let port = mirror.pipeline.cpu_ports(self.guard.settings.cpu_port.as_ref())[0];
        let replicas =
            [Replica { primary: Destination { port, instance: 1 }, backups: Vec::new() }].into_iter().collect();
        let op = if is_wanted { Op::Insert(Replication { replicas, truncate_to: 0 }) } else { Op::Delete };
        let update = Update::Replication { engine: Engine::Clone, id: REPORT_SESSION, op };
        let encoded = mirror.pipeline.wire.encode(&update).ok_or("it cannot be encoded")?.encode_to_vec().into();
        // The program may clone to this session too, so it is judged like any other.
        let approved = decided(mirror.checker.stage(&update, None)).map_err(|refusal| refusal.to_string())?;
        let sent = send_own(Permit::proved(&approved), &switch, call, &sender.write(vec![encoded]));
        if sent.is_err() {
            self.leave_network();
        }
        self.pipelines.addressed_mut().into_iter().for_each(|mirror| mirror.checker.settle(&[sent.is_ok()]));
        // The session is no news to a comparison that is under way.
        self.comparison.written(&update);
        sent.inspect_err(|_| self.distrust(Doubt::StillChanging))
    }

    /// With `is_last`, the counts are about to be lost, so nothing waits.
    pub(super) fn tally_monitors(&mut self, is_last: bool) {
        self.compare_monitors();
        if is_last || self.tally.read_at.is_none_or(|read_at| read_at.elapsed() >= READ_EVERY) {
            self.read_hits();
            self.tally.read_at = Some(Instant::now());
            self.record_hits(is_last);
        }
    }

    fn compare_monitors(&mut self) {
        let Some(mirror) = self.pipelines.addressed() else { return };
        let compared = std::mem::replace(&mut self.tally.compared, Arc::downgrade(&mirror.bound));
        if compared.ptr_eq(&self.tally.compared) {
            return;
        }
        let are_outdated = !Seal::fits(mirror.pipeline.seal.as_ref(), &mirror.bound);
        let were = std::mem::replace(&mut self.guard.reporter.status().monitors_outdated, are_outdated);
        if are_outdated && !were {
            let message =
                "the switch's pipeline has other monitors than the policy, until a controller pushes it again";
            self.guard.reporter.event(Event::MonitorsIncomplete, message, None);
        }
    }

    /// A read that fails loses nothing: the switch goes on counting.
    fn read_hits(&mut self) -> Option<()> {
        let pipeline = self.pipelines.addressed().filter(|_| !self.pipelines.is_saved())?.pipeline.clone();
        let seal = pipeline.seal.as_ref()?;
        let filter = Entity::CounterEntry(v1::CounterEntry { counter_id: COUNTER_ID, ..Default::default() });
        let switch = SwitchClient::new(&self.guard, self.trust.connection()?.clone(), self.device.id);
        let responses = switch.ask(link::READ, &switch.read_request(vec![filter])).ok()?;
        if self.tally.key != seal.key {
            self.record_hits(true);
            let cells = seal.monitors.iter().map(|it| Cell {
                rule: it.rule.clone(),
                reaction: it.reaction.clone(),
                ..Cell::default()
            });
            (self.tally.key, self.tally.cells) = (seal.key, cells.collect());
        }
        let entities = responses.into_iter().flat_map(v1::ReadResponse::decode).flat_map(|response| response.entities);
        for entity in entities {
            let Some(Entity::CounterEntry(entry)) = entity.entity else { continue };
            let cell = self.tally.cells.get_mut(usize::try_from(entry.index.unwrap_or_default().index).ok()?)?;
            let count = entry.data.unwrap_or_default().packet_count.cast_unsigned();
            let new = count.checked_sub(std::mem::replace(&mut cell.count, count)).unwrap_or(count);
            cell.unrecorded = cell.unrecorded.saturating_add(new);
            let mut status = self.guard.reporter.status();
            let hits = status.monitor_hits.entry(cell.rule.clone()).or_default();
            *hits = hits.saturating_add(new);
        }
        Some(())
    }

    fn record_hits(&mut self, even_if_early: bool) {
        for cell in self.tally.cells.iter_mut().filter(|cell| cell.unrecorded > 0) {
            if even_if_early || cell.recorded_at.is_none_or(|recorded_at| recorded_at.elapsed() >= RECORD_EVERY) {
                let (hits, reaction) = (std::mem::take(&mut cell.unrecorded), &cell.reaction);
                let message =
                    format!("{hits} more {} for `monitor: {reaction}`", if hits == 1 { "hit" } else { "hits" });
                self.guard.reporter.monitor_event(Event::MonitorHits, &cell.rule, &message);
                cell.recorded_at = Some(Instant::now());
            }
        }
    }
}
