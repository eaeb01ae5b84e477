//! A controller's Write, from the queue to its answer.

use super::trust::{Doubt, Unsynced};
use super::writer::{SwitchWriter, WriteLog};
use super::{Call, Mirror, Worker, crashed};
use crate::batch::{Batch, Item, Items, Progress, TimeLeft, result_of};
use crate::client::SwitchClient;
use crate::reader::Reader;
use crate::report::undecided;
use crate::request::RawWrite;
use bytes::Bytes;
use p4gate_p4info::{Code, Op, Update};
use p4gate_policy::ControllerId;
use p4gate_proto::v1::{self, write_request::Atomicity};
use p4gate_proto::write_status;
use p4gate_verify::{Refusal, Verdict};
use std::sync::Arc;
use std::time::Instant;
use tonic::Status;

/// How often a batch goes on after the switch has contradicted the mirror and been read again.
const ATTEMPTS: usize = 4;

/// A batch on its way, with its decoded updates, which are freed only once the controller has its answer.
struct Work {
    updates: Arc<[Bytes]>,
    decoded: Vec<Item>,
    progress: Progress,
}

impl Worker {
    pub(super) fn write(&mut self, call: Call, mut envelope: RawWrite) {
        let updates: Arc<[Bytes]> = std::mem::take(&mut envelope.updates).into();
        let mut work = Work { progress: Progress::new(updates.len()), updates, decoded: Vec::new() };
        let (guard, policy) = (self.guard.clone(), self.policy.clone());
        let mut log = WriteLog::new(&guard, &call, call.caller.name(&policy), envelope);
        let objections = guard.reporter.status().counters.would_reject;
        match self
            .surviving(|worker| worker.write_in_attempts(&mut log, &mut work))
            .unwrap_or_else(|| Ok(Some(crashed())))
        {
            Ok(None) => {}
            Ok(Some(refusal)) => {
                // One record for them all.
                let result = result_of(&log.refused("a Write", &refusal));
                work.progress.results.iter_mut().for_each(|open| _ = open.get_or_insert_with(|| result.clone()));
            }
            Err(status) => work.progress.halt = Some(log.refused_whole(status)),
        }
        if log.has_lost_a_reply {
            self.distrust(Doubt::StillChanging);
        }
        let mut status = guard.reporter.status();
        status.counters.accepted += work.progress.applied;
        status.counters.failed_at_switch += work.progress.failed_at_switch;
        drop(status);
        self.after_write(work.progress.applied > 0, objections);
        _ = call.reply.send(answer(work.progress));
    }

    /// `objections` is how many audit mode had overruled before it.
    pub(super) fn after_write(&mut self, has_changed: bool, objections: u64) {
        let mut status = self.guard.reporter.status();
        status.entries = self.pipelines.addressed().map_or(0, |mirror| mirror.checker.state().entry_count());
        let may_stand =
            status.counters.would_reject > objections || status.standing.iter().any(|it| it.problem.is_some());
        if has_changed && may_stand {
            self.survey.fall_due();
        }
    }

    /// Gives why the updates that have no result yet cannot be judged, if there are any.
    fn write_in_attempts(&mut self, log: &mut WriteLog, work: &mut Work) -> Result<Option<Refusal>, Status> {
        let who = log.call.caller.identify(&self.policy)?;
        self.turn_to(log.envelope.device_id)?;
        for _ in 0..ATTEMPTS {
            match self.synchronise() {
                Ok(switch) => self.attempt(&switch, who, log, work),
                Err(Unsynced::NoPipeline(status)) => return Err(status),
                Err(Unsynced::Because(cause)) => {
                    return Ok(Some(undecided(format!("the mirror is not in sync: {cause}"))));
                }
            }
            let progress = &mut work.progress;
            self.hidden.half_replicated.append(&mut progress.half_replicated);
            if let Some(cause) = progress.stale.take() {
                tracing::warn!("{cause}, so the switch is read again");
                self.distrust(Doubt::Wrong);
            }
            let open = progress.results.iter().filter(|result| result.is_none()).count();
            if open == 0 || progress.halt.is_some() {
                return Ok(None);
            }
            if log.time_left() != TimeLeft::ToJudge {
                return Ok(Some(undecided(format!("the deadline left no time for {open} updates"))));
            }
        }
        Ok(Some(undecided("the switch keeps contradicting what is read from it")))
    }

    fn attempt(&mut self, switch: &SwitchClient, who: Option<ControllerId>, log: &mut WriteLog, work: &mut Work) {
        self.device.is_settled = true;
        let (facts, atomicity, progress) = (self.device.facts, log.envelope.atomicity(), &mut work.progress);
        let mut mirrors = self.pipelines.all_mut();
        let Mirror { pipeline, checker, unread, .. } = mirrors.next().expect("a switch in sync has a mirror");
        let (started, before) = (Instant::now(), checker.statistics());
        let mut items = Items::with_help(&self.guard.runtime, pipeline, facts, &work.updates, &mut work.decoded);
        let shared = mirrors.next().map(|live| (live.stage_replication(&mut items, log, progress), live));
        if atomicity == Atomicity::ContinueOnError || progress.results.iter().all(Option::is_none) {
            let io =
                &mut SwitchWriter { log, reader: Reader { switch, facts, pipeline }, comparison: &mut self.comparison };
            Batch { checker, unread, facts, items, who, audit_only: None, io, progress }.run(atomicity);
        } else {
            progress.abort_the_rest();
        }
        let time = started.elapsed().saturating_sub(std::mem::take(&mut log.waited_for_switch));
        self.guard.reporter.status().checks.add_write(before, checker.statistics(), time);
        if let Some((staged, live)) = shared {
            if progress.stale.is_some() {
                live.checker.leave();
            }
            let is_applied = |(index, update): &(usize, Update)| match &progress.results[*index] {
                Some(result) => result.is_ok() || (!update.is_delete() && checker.state().holds(update)),
                None => false,
            };
            live.checker.settle(&staged.iter().map(is_applied).collect::<Vec<_>>());
        }
    }
}

impl Mirror {
    /// A switch has one replication engine, so replicas written for a saved pipeline act on the live one too.
    /// Refuses those that would harm it, and gives the updates that it staged.
    fn stage_replication(
        &mut self,
        items: &mut Items,
        log: &mut WriteLog,
        progress: &mut Progress,
    ) -> Vec<(usize, Update)> {
        let mut staged = Vec::new();
        for index in 0..progress.results.len() {
            items.prepare(index);
            let (Ok(update @ Update::Replication { engine, id, op }), None) =
                (items.update(index), &progress.results[index])
            else {
                continue;
            };
            // The saved pipeline starts with none, so it disagrees with the live one on what exists.
            let ops = op.value().map_or(vec![Op::Delete], |it| vec![Op::Insert(it.clone()), Op::Modify(it.clone())]);
            let mut verdicts = ops
                .into_iter()
                .map(|op| self.checker.stage(&Update::Replication { engine: *engine, id: *id, op }, None));
            let is_about_existence = |verdict: &Verdict| matches!(verdict, Verdict::Refused(Refusal::Invalid(it)) if matches!(it.code, Code::AlreadyExists | Code::NotFound));
            let refusal = match verdicts.find(|verdict| !is_about_existence(verdict)) {
                None => continue,
                Some(Verdict::Safe(_)) => {
                    staged.push((index, update.clone()));
                    continue;
                }
                Some(Verdict::Wait) => undecided("while a pipeline is saved, this update needs a Write of its own"),
                Some(Verdict::Refused(refusal)) => refusal,
            };
            progress.results[index] = Some(result_of(&log.refused(&items.describe(index), &refusal)));
        }
        staged
    }
}

fn answer(progress: Progress) -> Result<(), Status> {
    // The usual answer needs no second list of results.
    if progress.halt.is_none() && progress.results.iter().all(|result| result.as_ref().is_some_and(v1::Error::is_ok)) {
        return Ok(());
    }
    let untried = match progress.halt {
        Some(status) if progress.applied == 0 => return Err(status),
        Some(status) => v1::Error::new(status.code(), format!("not sent: {}", status.message())),
        None => v1::Error::new(tonic::Code::Internal, "p4gate gave this update no result"),
    };
    let results: Vec<_> =
        progress.results.into_iter().map(|result| result.unwrap_or_else(|| untried.clone())).collect();
    write_status(&results, progress.summary.as_deref().unwrap_or("One or more updates failed"))
}
