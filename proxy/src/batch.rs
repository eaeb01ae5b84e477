//! Takes a batch to the switch so that no subset of what is sent together, in any order, creates a violation.
//!
//! Work goes in rounds. Each stages what it can, sends that, and settles it on the switch's word. An update that leans
//! on a staged one waits for the next round. One that is refused is set aside, and tried again if anything has changed
//! once the rest is done. Updates of one entity keep their order throughout.

mod items;
mod reply;
#[cfg(test)]
mod tests;
mod whole;

pub(crate) use items::{Item, Items};
pub(crate) use reply::Reply;

use crate::permit::{Permit, decided};
use bytes::Bytes;
use p4gate_policy::ControllerId;
use p4gate_proto::v1::{self, write_request::Atomicity};
use p4gate_verify::{Checker, Refusal, Replacement, Verdict};
use std::mem::take;
use tonic::Status;

/// All that a batch needs beyond the checker.
pub(crate) trait Outside {
    /// Sends one Write, and waits for the switch's word on it.
    fn write(&mut self, updates: Vec<(Permit, Bytes)>, atomicity: Atomicity) -> Reply;
    /// Records a refusal, and gives what the controller will hear.
    fn refused(&mut self, update: &str, refusal: &Refusal) -> Status;
    /// Records objections that audit mode overrules. If that fails, the update is refused with the error.
    fn overruled(&mut self, update: &str, objections: &[Refusal]) -> Result<(), Status>;
    /// Whether the controller has stopped waiting.
    fn is_abandoned(&self) -> bool;
}

/// What has become of a batch. It outlasts a new read of the switch in mid-batch.
pub(crate) struct Progress {
    pub(crate) results: Vec<Option<v1::Error>>,
    pub(crate) applied: u64,
    pub(crate) failed_at_switch: u64,
    /// The switch's message for a Write with failures.
    pub(crate) summary: Option<String>,
    /// Why nothing more can be sent.
    pub(crate) halt: Option<Status>,
    /// Why the mirror can no longer be trusted.
    pub(crate) stale: Option<&'static str>,
}

impl Progress {
    pub(crate) fn new(updates: usize) -> Self {
        Self { results: vec![None; updates], applied: 0, failed_at_switch: 0, summary: None, halt: None, stale: None }
    }

    /// Ends an all-or-none batch of which some update has been refused.
    pub(crate) fn abort_the_rest(&mut self) {
        for result in self.results.iter_mut().filter(|result| result.is_none()) {
            *result = Some(v1::Error::new(tonic::Code::Aborted, "another update of this batch was refused"));
        }
    }
}

pub(crate) struct Batch<'a, O> {
    pub(crate) checker: &'a mut Checker,
    pub(crate) items: Items<'a>,
    pub(crate) who: Option<ControllerId>,
    pub(crate) audit_only: Option<Permit>,
    pub(crate) outside: &'a mut O,
    pub(crate) progress: &'a mut Progress,
}

/// One update, or a DELETE with the INSERT that replaces its entity.
#[derive(Clone, Copy)]
struct Step {
    first: usize,
    insert: Option<usize>,
}

impl Step {
    fn indexes(self) -> impl Iterator<Item = usize> {
        [self.first].into_iter().chain(self.insert)
    }

    fn last(self) -> usize {
        self.insert.unwrap_or(self.first)
    }
}

struct SetAside {
    step: Step,
    /// `None` if only rules in audit mode object. They get the same second chance, so that their log is accurate.
    refusal: Option<Refusal>,
    /// How many updates had been applied; `None` if the refusal may rest on staged ones.
    as_of: Option<u64>,
}

/// An update on its way to the switch, which stands for the updates of a step.
struct Outgoing {
    step: Step,
    /// Its place among the staged updates. One without a proof has none.
    slot: Option<usize>,
    permit: Permit,
    as_modify: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    None,
    /// It goes into the queue when the update before it, of the same entity, has its result.
    Parked,
    /// Audit mode sends it whatever the objections.
    Insisted,
}

#[derive(Default)]
struct Round {
    staged: usize,
    outgoing: Vec<Outgoing>,
}

struct Planner<'a, O> {
    batch: Batch<'a, O>,
    marks: Vec<Mark>,
    queue: Vec<usize>,
    set_aside: Vec<SetAside>,
    round: Round,
}

impl<O: Outside> Batch<'_, O> {
    /// Gives every update its result, unless [`Progress::halt`] or [`Progress::stale`] stops it first.
    pub(crate) fn run(self, atomicity: Atomicity) {
        if atomicity != Atomicity::ContinueOnError {
            return self.run_whole(atomicity);
        }
        let count = self.progress.results.len();
        let (marks, queue) = (vec![Mark::None; count], (0..count).collect());
        Planner { batch: self, marks, queue, set_aside: Vec::new(), round: Round::default() }.run();
    }
}

impl<O: Outside> Planner<'_, O> {
    fn run(mut self) {
        while !self.must_stop() && self.refill() {
            for index in take(&mut self.queue) {
                if self.must_stop() {
                    break;
                }
                self.consider(index);
            }
            let answers = self.send();
            self.settle(answers);
        }
    }

    fn must_stop(&mut self) -> bool {
        let progress = &mut *self.batch.progress;
        if progress.halt.is_none() && self.batch.outside.is_abandoned() {
            progress.halt = Some(Status::cancelled("the controller stopped waiting"));
        }
        progress.halt.is_some() || progress.stale.is_some()
    }

    /// Whether there is another round.
    fn refill(&mut self) -> bool {
        while self.queue.is_empty() && !self.set_aside.is_empty() {
            let now = Some(self.batch.progress.applied);
            self.queue.extend(self.set_aside.extract_if(.., |aside| aside.as_of != now).map(|aside| aside.step.first));
            if !self.queue.is_empty() {
                break;
            }
            // Those that hold up later updates are given up first, since those updates may yet help the others.
            let items = &self.batch.items;
            let blocking: Vec<_> =
                self.set_aside.extract_if(.., |aside| items.after(aside.step.last()).is_some()).collect();
            for aside in if blocking.is_empty() { take(&mut self.set_aside) } else { blocking } {
                match aside.refusal {
                    Some(refusal) if self.batch.audit_only.is_none() => self.refuse(aside.step, &refusal),
                    _ => {
                        self.marks[aside.step.first] = Mark::Insisted;
                        self.queue.push(aside.step.first);
                    }
                }
            }
        }
        self.queue.sort_unstable();
        !self.queue.is_empty()
    }

    fn consider(&mut self, index: usize) {
        let Batch { checker, items, progress, who, .. } = &mut self.batch;
        if progress.results[index].is_some() {
            return;
        }
        items.prepare(index);
        if items.before(index).is_some_and(|before| progress.results[before].is_none()) {
            self.marks[index] = Mark::Parked;
            return;
        }
        // A DELETE that finds nothing to delete fails alone, and leaves an ordinary INSERT.
        let deletes = |index| items.update(index).is_ok_and(|delete| checker.state().plan(delete).is_ok());
        let insert = items.replacement(index).filter(|&insert| progress.results[insert].is_none() && deletes(index));
        let step = Step { first: index, insert };
        let (verdict, replacement) = match (items.update(index), insert.map(|insert| items.update(insert))) {
            (Ok(update), None) => (checker.stage(update, *who), Replacement::AsSent),
            (Ok(delete), Some(Ok(insert))) => checker.stage_replacement(delete, insert, *who),
            (Err(invalid), _) | (_, Some(Err(invalid))) => {
                let refusal = Refusal::Invalid(invalid.clone());
                return self.refuse_unless_auditing(step, &refusal);
            }
        };
        let is_last_chance = self.marks[index] == Mark::Insisted || self.marks.len() == step.indexes().count();
        if matches!(verdict, Verdict::Wait) && self.round.staged > 0 {
            self.batch.items.link();
            return self.queue.push(index);
        }
        match decided(verdict) {
            Ok(approved) => {
                let (slot, as_modify) = (self.round.staged, matches!(replacement, Replacement::AsModify));
                self.round.staged += if as_modify { 1 } else { step.indexes().count() };
                // What stays staged and unsent is settled as not applied.
                match approved.would_refuse() {
                    [] => {}
                    _ if !is_last_chance => return self.set_aside(step, None),
                    objections if self.overrule(step, objections) => {}
                    _ => return,
                }
                self.enqueue(step, Permit::proved(&approved), Some(slot), as_modify);
            }
            Err(refusal) if is_last_chance => self.refuse_unless_auditing(step, &refusal),
            Err(refusal) => self.set_aside(step, Some(refusal)),
        }
    }

    fn set_aside(&mut self, step: Step, refusal: Option<Refusal>) {
        self.batch.items.link();
        let as_of = (refusal.is_none() || self.round.staged == 0).then_some(self.batch.progress.applied);
        self.set_aside.push(SetAside { step, refusal, as_of });
    }

    fn refuse_unless_auditing(&mut self, step: Step, refusal: &Refusal) {
        let Some(permit) = self.batch.audit_only else { return self.refuse(step, refusal) };
        if self.overrule(step, std::slice::from_ref(refusal)) {
            self.enqueue(step, permit, None, false);
        }
    }

    fn refuse(&mut self, step: Step, refusal: &Refusal) {
        for index in step.indexes() {
            let status = self.batch.outside.refused(&self.batch.items.describe(index), refusal);
            self.finish(index, result_of(&status));
        }
    }

    /// Whether the step may go. If not, it has its result.
    fn overrule(&mut self, step: Step, objections: &[Refusal]) -> bool {
        let recorded = self.batch.outside.overruled(&self.batch.items.describe(step.last()), objections);
        recorded.inspect_err(|status| step.indexes().for_each(|index| self.finish(index, result_of(status)))).is_ok()
    }

    fn enqueue(&mut self, step: Step, permit: Permit, slot: Option<usize>, as_modify: bool) {
        if as_modify {
            return self.round.outgoing.push(Outgoing { step, slot, permit, as_modify });
        }
        for (offset, first) in step.indexes().enumerate() {
            let (step, slot) = (Step { first, insert: None }, slot.map(|slot| slot + offset));
            self.round.outgoing.push(Outgoing { step, slot, permit, as_modify });
        }
    }

    /// The switch's word on each outgoing update. Nothing, if they are not sent.
    fn send(&mut self) -> Vec<v1::Error> {
        if self.round.outgoing.is_empty() || self.must_stop() {
            return Vec::new();
        }
        let items = &self.batch.items;
        let update = |&Outgoing { step, permit, as_modify, .. }| {
            (permit, if as_modify { items.as_modify(step.last()) } else { items.bytes(step.first) })
        };
        let updates = self.round.outgoing.iter().map(update).collect();
        let reply = self.batch.outside.write(updates, Atomicity::ContinueOnError);
        let progress = &mut *self.batch.progress;
        let answers = reply.into_results(self.round.outgoing.len(), progress);
        for (outgoing, answer) in self.round.outgoing.iter().zip(&answers) {
            if answer.is_ok() && outgoing.slot.is_none() {
                progress.stale = Some("the switch took an update that the mirror cannot hold");
            } else if !answer.is_ok() && outgoing.slot.is_some() && progress.halt.is_none() {
                let update = self.batch.items.update(outgoing.step.last());
                progress.stale = progress.stale.or(update.ok().and_then(|update| reply::doubt(update, answer)));
            }
        }
        answers
    }

    fn settle(&mut self, answers: Vec<v1::Error>) {
        let Round { staged, outgoing, .. } = take(&mut self.round);
        let mut applied = vec![false; staged];
        for (Outgoing { step, slot, .. }, answer) in outgoing.into_iter().zip(answers) {
            // A mirror that is wrong is about to be replaced, and might not take the changes.
            if let Some(slot) = slot {
                applied[slot] = answer.is_ok() && self.batch.progress.stale.is_none();
            }
            for index in step.indexes() {
                self.batch.progress.count(&answer);
                self.finish(index, answer.clone());
            }
        }
        if self.batch.progress.stale.is_some() {
            self.batch.checker.leave();
        }
        self.batch.checker.settle(&applied);
    }

    fn finish(&mut self, index: usize, result: v1::Error) {
        self.batch.progress.results[index] = Some(result);
        if let Some(next) = self.batch.items.after(index).filter(|&next| self.marks[next] == Mark::Parked) {
            self.marks[next] = Mark::None;
            self.queue.push(next);
        }
    }
}

pub(crate) fn result_of(status: &Status) -> v1::Error {
    v1::Error::new(status.code(), status.message())
}
