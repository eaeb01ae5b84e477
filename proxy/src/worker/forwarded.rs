//! Judges a Write that has been forwarded already, under a policy that only audits.

use super::compare::Comparison;
use super::trust::{Doubt, Trust, Unsynced};
use super::{Mirror, Worker, crashed};
use crate::Guard;
use crate::backlog::ForwardedWrite;
use crate::batch::{Batch, BatchIo, Items, Progress, Reply, TimeLeft};
use crate::permit::{Permit, decided};
use crate::report::{Attempt, refusal_of, status_of, undecided};
use crate::request::RawWrite;
use bytes::Bytes;
use p4gate_p4info::{Code, Update};
use p4gate_policy::ControllerId;
use p4gate_proto::v1::{entity::Entity, write_request::Atomicity};
use p4gate_verify::Refusal;
use std::time::{Duration, Instant};
use tonic::Status;

/// A read that takes longer than this holds up the switch's Writes, so after it comes a rest of this many times as long.
const LONG_READ: Duration = Duration::from_secs(1);
const REST_PER_READ: u32 = 10;

/// Stands for a switch that has applied every update of the batch.
struct Recorder<'a> {
    guard: &'a Guard,
    controller: &'a str,
    comparison: &'a mut Comparison,
}

impl BatchIo for Recorder<'_> {
    fn write(&mut self, _: Vec<(Permit, Bytes)>, _: Atomicity) -> Reply {
        Reply::AllApplied
    }

    fn read_back(&mut self, _: Vec<Entity>) -> Result<Vec<Update>, String> {
        Err("the switch has moved on".into())
    }

    fn applied(&mut self, update: &Update) {
        self.comparison.written(update);
    }

    fn refused(&mut self, update: &str, refusal: &Refusal) -> Status {
        _ = self.overruled(update, std::slice::from_ref(refusal));
        status_of(refusal)
    }

    fn overruled(&mut self, update: &str, objections: &[Refusal]) -> Result<(), Status> {
        self.guard.reporter.noted(Attempt::new(self.controller, update), objections);
        Ok(())
    }

    fn time_left(&self) -> TimeLeft {
        if self.guard.backlog.must_be_skipped() || self.guard.has_stopped() {
            TimeLeft::None
        } else {
            TimeLeft::ToJudge
        }
    }
}

impl Worker {
    /// The mirror misses these updates, so the switch is read again, and what they broke is reported as standing.
    pub(super) fn skip(&mut self, updates: u64) {
        if updates > 0 {
            self.guard.backlog.skip_updates(updates);
            self.distrust(Doubt::Wrong);
        }
    }

    pub(super) fn judge_forwarded(&mut self, write: ForwardedWrite) {
        let (guard, policy) = (self.guard.clone(), self.policy.clone());
        let (controller, objections) = (write.caller.name(&policy), guard.reporter.status().counters.would_reject);
        if let Err(refusal) =
            self.surviving(|worker| worker.follow(&write, controller)).unwrap_or_else(|| Err(crashed()))
        {
            guard.reporter.noted(Attempt::new(controller, "a Write"), &[refusal]);
        }
        self.after_write(true, objections);
    }

    fn follow(&mut self, write: &ForwardedWrite, controller: &str) -> Result<(), Refusal> {
        let Ok(request) = RawWrite::parse(write.message.clone()) else {
            // It has had its record.
            self.distrust(Doubt::Wrong);
            return Ok(());
        };
        let (count, last_read) = (request.updates.len(), self.device.last_read.clone());
        let read_time = last_read.end - last_read.start;
        let must_rest = matches!(self.trust, Trust::Doubted { .. })
            && read_time > LONG_READ
            && last_read.end.elapsed() < read_time * REST_PER_READ;
        if must_rest || self.guard.backlog.must_be_skipped() || self.guard.has_stopped() {
            self.skip(count as u64);
            return Ok(());
        }
        let who = write.caller.identify(&self.policy).ok().flatten();
        self.turn_to(request.device_id).map_err(|status| undecided(status.message()))?;
        match self.synchronise() {
            Ok(_) => self.device.is_settled = true,
            Err(Unsynced::NoPipeline(status)) => return Err(refusal_of(&status)),
            Err(Unsynced::Because(cause)) => return Err(undecided(format!("the mirror is not in sync: {cause}"))),
        }
        let reply = Reply::of(write.outcome.clone(), count, self.device.facts);
        let (mut applied, mut failed) = (request.updates.clone(), Vec::new());
        match &reply {
            Reply::AllApplied => {}
            Reply::Mixed(results, _) => {
                let mut results = results.iter();
                failed = applied.extract_if(.., |_| results.next().is_some_and(|it| !it.is_ok())).collect();
            }
            Reply::NoneApplied(_) | Reply::SomeApplied(_) | Reply::Lost(_) => failed = std::mem::take(&mut applied),
        }
        let (facts, is_overtaken) = (self.device.facts, write.sent_at < self.device.last_read.end);
        let io = &mut Recorder { guard: &self.guard, controller, comparison: &mut self.comparison };
        let mirror = self.pipelines.addressed_mut().expect("a switch in sync has a mirror");
        let (started, before, pipeline) = (Instant::now(), mirror.checker.statistics(), mirror.pipeline.clone());
        let (mut decoded, mut progress) = (Vec::new(), Progress::new(applied.len()));
        let mut unjudged = mirror.judge_singly(Items::new(&pipeline, facts, &failed, &mut decoded), who, io, false);
        let items = Items::new(&pipeline, facts, &applied, &mut decoded);
        if is_overtaken {
            unjudged += mirror.judge_singly(items, who, io, true);
        } else if !applied.is_empty() {
            let (checker, unread, audit_only) = (&mut mirror.checker, &mirror.unread, Permit::audit_only(&self.policy));
            Batch { checker, unread, facts, items, who, audit_only, io, progress: &mut progress }
                .run(request.atomicity());
            unjudged += progress.results.iter().filter(|result| result.is_none()).count();
        }
        self.guard.reporter.status().checks.add_write(before, mirror.checker.statistics(), started.elapsed());
        self.skip(unjudged as u64);
        if progress.stale.is_some() || matches!(reply, Reply::SomeApplied(_) | Reply::Lost(_)) {
            self.distrust(Doubt::Wrong);
        }
        Ok(())
    }
}

impl Mirror {
    /// Judges each update where it stands: those that the switch turned down, or, with `is_applied`, those that a read
    /// may have seen already. Gives how many there was no time for.
    fn judge_singly(
        &mut self,
        mut items: Items,
        who: Option<ControllerId>,
        io: &mut Recorder,
        is_applied: bool,
    ) -> usize {
        for index in 0..items.len() {
            if io.time_left() == TimeLeft::None {
                return items.len() - index;
            }
            items.prepare(index);
            let objections = match items.update(index) {
                Ok(update) => self.judge_one(update, who, io, is_applied),
                Err(invalid) => vec![Refusal::Invalid(invalid.clone())],
            };
            if !objections.is_empty() {
                _ = io.overruled(&items.describe(index), &objections);
            }
        }
        0
    }

    fn judge_one(
        &mut self,
        update: &Update,
        who: Option<ControllerId>,
        io: &mut Recorder,
        is_applied: bool,
    ) -> Vec<Refusal> {
        let is_seen = is_applied && !matches!(update, Update::Resource { .. }) && self.checker.state().holds(update);
        // An INSERT can be taken back. What any other update replaced is not known.
        if is_seen && !(update.is_insert() && self.checker.install(&update.removal()).is_ok()) {
            io.guard.backlog.skip_updates(1);
            return Vec::new();
        }
        // The read has seen a later update of this entity, which is still to come here.
        let exists = |update| self.checker.state().plan(update).is_err_and(|it| it.code == Code::AlreadyExists);
        let update = if is_applied && exists(update) { &update.clone().into_modify() } else { update };
        match decided(self.checker.stage(update, who)) {
            Ok(approved) => {
                self.checker.settle(&[is_applied && !self.unread.swallows(update)]);
                if is_applied {
                    io.applied(update);
                }
                approved.would_refuse().to_vec()
            }
            Err(Refusal::Invalid(_)) if is_applied => {
                io.guard.backlog.skip_updates(1);
                Vec::new()
            }
            Err(refusal) => vec![refusal],
        }
    }
}
