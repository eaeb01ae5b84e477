//! A controller's Write, from the queue to its answer.

use super::sync::{Doubt, Unsynced};
use super::{Call, Mirror, Worker, crashed, wait};
use crate::Guard;
use crate::batch::{Batch, Item, Items, Outside, Progress, Reply, result_of};
use crate::grpc::{self, Framed};
use crate::link::{self, Connection};
use crate::permit::Permit;
use crate::report::{Matter, undecided};
use crate::request::RawWrite;
use bytes::Bytes;
use p4gate_p4info::{Code, Op, Update};
use p4gate_proto::v1::{self, write_request::Atomicity};
use p4gate_proto::write_status;
use p4gate_verify::{Refusal, Verdict};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::runtime::Handle;
use tonic::Status;

/// How often a batch goes on after the switch has contradicted the mirror and been read again.
const ATTEMPTS: usize = 4;
/// Results travel as metadata, of which many clients take only 8 KiB. Past this, a refusal names only its rule.
const FULL_MESSAGES_BYTES: usize = 2048;

/// The switch and the log, as one Write sees them.
struct Courier<'a> {
    guard: Arc<Guard>,
    runtime: Handle,
    call: &'a Call,
    controller: &'a str,
    /// The controller's request without its updates.
    envelope: RawWrite,
    connection: Option<Connection>,
    has_lost_a_reply: bool,
    message_bytes: usize,
    waited_for_switch: Duration,
}

impl Outside for Courier<'_> {
    fn write(&mut self, updates: Vec<(Permit, Bytes)>, atomicity: Atomicity) -> Reply {
        let connection = self.connection.clone().expect("a batch runs on a connection");
        let updates: Vec<_> = updates.into_iter().map(|(_, bytes)| bytes).collect();
        let count = updates.len();
        let request = Framed::of(&RawWrite { updates, atomicity: atomicity.into(), ..self.envelope.clone() });
        // The controller may give up sooner. The gate waits on, because it has to learn the outcome.
        let patience = self.guard.settings.switch_timeout.max(grpc::timeout(&self.call.headers).unwrap_or_default());
        let task = self.runtime.spawn(connection.call(link::WRITE, self.call.headers.clone(), request, patience));
        let started = Instant::now();
        let reply = Reply::of(wait(&self.runtime, task), count);
        self.waited_for_switch += started.elapsed();
        self.has_lost_a_reply |= matches!(reply, Reply::Unknown(_));
        reply
    }

    fn refused(&mut self, update: &str, refusal: &Refusal) -> Status {
        let status =
            self.guard.reporter.refused(Matter { controller: self.controller, update, pipeline: None }, refusal);
        self.message_bytes += status.message().len();
        match refusal {
            Refusal::Violated(violation) if self.message_bytes > FULL_MESSAGES_BYTES => {
                Status::new(status.code(), format!("breaks {}", violation.rule))
            }
            _ => status,
        }
    }

    fn overruled(&mut self, update: &str, objections: &[Refusal]) -> Result<(), Status> {
        self.guard.reporter.overruled(Matter { controller: self.controller, update, pipeline: None }, objections)
    }

    fn is_abandoned(&self) -> bool {
        self.call.reply.is_closed()
    }
}

impl Worker {
    pub(super) fn write(&mut self, call: Call, mut envelope: RawWrite) {
        let updates: Arc<[Bytes]> = std::mem::take(&mut envelope.updates).into();
        let (mut progress, mut decoded) = (Progress::new(updates.len()), Vec::new());
        let policy = self.policy.clone();
        let mut courier = Courier {
            guard: self.guard.clone(),
            runtime: self.runtime.clone(),
            call: &call,
            controller: call.caller.name(&policy),
            envelope,
            connection: None,
            has_lost_a_reply: false,
            message_bytes: 0,
            waited_for_switch: Duration::ZERO,
        };
        let objections = self.guard.reporter.status().counters.would_reject;
        let done = self.surviving(|worker| worker.carry_out(&mut courier, &updates, &mut decoded, &mut progress));
        match done {
            Some(Ok(())) => {}
            Some(Err(status)) => progress.halt = Some(status),
            None => self.cannot_judge(&mut courier, &updates, &mut progress, &crashed()),
        }
        if courier.has_lost_a_reply {
            self.distrust(Doubt::StillChanging);
        }
        drop(courier);

        let mut status = self.guard.reporter.status();
        status.counters.accepted += progress.applied;
        status.counters.failed_at_switch += progress.failed_at_switch;
        status.entries = self.mirror.as_ref().map_or(0, |mirror| mirror.checker.state().entry_count());
        let may_have_changed =
            status.counters.would_reject > objections || status.standing.iter().any(|it| it.problem.is_some());
        if progress.applied > 0 && may_have_changed {
            self.survey_due_since.get_or_insert_with(Instant::now);
        }
        drop(status);
        _ = call.reply.send(answer(progress));
    }

    fn carry_out(
        &mut self,
        courier: &mut Courier,
        updates: &Arc<[Bytes]>,
        decoded: &mut Vec<Item>,
        progress: &mut Progress,
    ) -> Result<(), Status> {
        let who = courier.call.caller.identify(&self.policy)?;
        self.turn_to(courier.envelope.device_id)?;
        for _ in 0..ATTEMPTS {
            match self.synchronise() {
                Ok(connection) => courier.connection = Some(connection),
                Err(Unsynced::NoPipeline(status)) => return Err(status),
                Err(Unsynced::Because(cause)) => {
                    self.cannot_judge(
                        courier,
                        updates,
                        progress,
                        &undecided(format!("the mirror is not in sync: {cause}")),
                    );
                    return Ok(());
                }
            }
            self.is_device_settled = true;
            let Mirror { pipeline, checker, .. } = self.mirror.as_mut().expect("a switch in sync has a mirror");
            let (started, before) = (Instant::now(), checker.statistics());
            let mut items = Items::with_help(&courier.runtime, pipeline, updates, decoded);
            let audit_only = Permit::audit_only(&self.policy);
            let behind = self.behind.as_mut().filter(|_| audit_only.is_none());
            let shared = behind.map(|live| (live.stage_replication(&mut items, courier, progress), live));
            let atomicity = courier.envelope.atomicity();
            if atomicity == Atomicity::ContinueOnError || progress.results.iter().all(Option::is_none) {
                Batch { checker, items, who, audit_only, outside: courier, progress }.run(atomicity);
            } else {
                progress.abort_the_rest();
            }
            let time = started.elapsed().saturating_sub(std::mem::take(&mut courier.waited_for_switch));
            self.guard.reporter.status().checks.add_write(before, checker.statistics(), time);
            if let Some((staged, live)) = shared {
                if progress.stale.is_some() {
                    live.checker.leave();
                }
                let is_applied = |&index: &usize| progress.results[index].as_ref().is_some_and(v1::Error::is_ok);
                live.checker.settle(&staged.iter().map(is_applied).collect::<Vec<_>>());
            }
            if let Some(cause) = progress.stale.take() {
                tracing::warn!("{cause}, so the switch is read again");
                self.distrust(Doubt::Wrong);
            }
            if progress.halt.is_some() || progress.results.iter().all(Option::is_some) {
                return Ok(());
            }
        }
        self.cannot_judge(
            courier,
            updates,
            progress,
            &undecided("the switch keeps contradicting what is read from it"),
        );
        Ok(())
    }

    /// Ends the updates that have no result yet, with one record for them all.
    fn cannot_judge(&mut self, courier: &mut Courier, updates: &[Bytes], progress: &mut Progress, refusal: &Refusal) {
        let open: Vec<usize> = (0..updates.len()).filter(|&index| progress.results[index].is_none()).collect();
        let matter = "a Write";
        let results = match Permit::audit_only(&self.policy) {
            None => vec![result_of(&courier.refused(matter, refusal)); open.len()],
            Some(permit) => {
                match courier.overruled(matter, std::slice::from_ref(refusal)).and_then(|()| self.connect()) {
                    Err(status) => return progress.halt = Some(status),
                    Ok(connection) => {
                        courier.connection = Some(connection);
                        let reply = courier.write(
                            open.iter().map(|&index| (permit, updates[index].clone())).collect(),
                            courier.envelope.atomicity(),
                        );
                        self.distrust(Doubt::Wrong);
                        let results = reply.into_results(open.len(), progress);
                        results.iter().for_each(|result| progress.count(result));
                        results
                    }
                }
            }
        };
        open.into_iter().zip(results).for_each(|(index, result)| progress.results[index] = Some(result));
    }
}

impl Mirror {
    /// A switch has one replication engine, so replicas written for a saved pipeline act on the live one too.
    /// Refuses those that would harm it, and gives the updates that it staged.
    fn stage_replication(&mut self, items: &mut Items, courier: &mut Courier, progress: &mut Progress) -> Vec<usize> {
        let mut staged = Vec::new();
        for index in 0..progress.results.len() {
            items.prepare(index);
            let (Ok(Update::Replication { engine, id, op }), None) = (items.update(index), &progress.results[index])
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
                    staged.push(index);
                    continue;
                }
                Some(Verdict::Wait) => undecided("while a pipeline is saved, this update needs a Write of its own"),
                Some(Verdict::Refused(refusal)) => refusal,
            };
            progress.results[index] = Some(result_of(&courier.refused(&items.describe(index), &refusal)));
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
