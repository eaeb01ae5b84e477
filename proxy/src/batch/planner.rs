//! Batches whose updates stand or fall one by one.
//!
//! Work goes in rounds. Each stages what it can, sends that, and settles it on the switch's word. An update that leans
//! on a staged one waits for the next round. One that is refused is set aside, and tried again if anything has changed
//! once the rest is done. Updates of one entity keep their order throughout.

use super::aftermath::Sent;
use super::{Batch, BatchIo, TimeLeft};
use crate::permit::{Permit, decided};
use p4gate_p4info::Update;
use p4gate_proto::v1::{self, write_request::Atomicity};
use p4gate_verify::{Refusal, Replacement, Verdict};
use std::mem::take;
use std::ops::Range;
use std::time::{Duration, Instant};

/// Safe updates are sent once they have waited for this many searches that brought no proof, or for this long.
const VAIN_SEARCHES_PER_ROUND: usize = 16;
const ROUND_TIME: Duration = Duration::from_secs(2);
/// Behind the switch, objections are recorded once there are this many, without a look at the rest of the batch.
const OBJECTIONS_HELD_BACK: usize = 4;
const MANY_REFUSALS: usize = 256;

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
    /// How often the state had changed; `None` if the refusal may rest on staged ones.
    as_of: Option<u64>,
}

/// An update on its way to the switch, which stands for the updates of a step.
struct Outgoing {
    step: Step,
    /// Its place among the staged updates. One without a proof has none.
    slot: Option<usize>,
    permit: Permit,
    modify: Option<Box<Update>>,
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
    /// Since when an update has been ready to go, and for how many vain searches it has waited.
    waiting: Option<(Instant, usize)>,
}

struct Planner<'a, Io> {
    batch: Batch<'a, Io>,
    marks: Vec<Mark>,
    /// The updates that have not been looked at, and before them those to look at again.
    fresh: Range<usize>,
    queue: Vec<usize>,
    set_aside: Vec<SetAside>,
    round: Round,
    /// How many rounds have changed the state.
    changes: u64,
    strings_freed_as_of: Option<u64>,
}

pub(super) fn run(batch: Batch<impl BatchIo>) {
    let count = batch.progress.results.len();
    let (queue, set_aside, round) = Default::default();
    Planner {
        batch,
        marks: vec![Mark::None; count],
        fresh: 0..count,
        queue,
        set_aside,
        round,
        changes: 0,
        strings_freed_as_of: None,
    }
    .run();
}

impl<Io: BatchIo> Planner<'_, Io> {
    fn run(mut self) {
        while !self.must_stop() && self.refill() {
            let mut again = take(&mut self.queue).into_iter();
            while !self.must_stop()
                && !self.is_round_due()
                && let Some(index) = again.next().or_else(|| self.next_fresh())
            {
                self.consider(index);
            }
            self.queue.extend(again);
            self.send_and_settle();
        }
        // With a new mirror they get another chance. Otherwise they stand as they were reached.
        if self.batch.progress.stale.is_none() || self.batch.progress.halt.is_some() {
            for SetAside { step, refusal, .. } in take(&mut self.set_aside) {
                refusal.filter(|_| self.batch.audit_only.is_none()).inspect(|refusal| self.refuse(step, refusal));
            }
        }
    }

    fn must_stop(&self) -> bool {
        let Batch { progress, io, .. } = &self.batch;
        progress.halt.is_some() || progress.stale.is_some() || io.time_left() != TimeLeft::ToJudge
    }

    fn is_round_due(&self) -> bool {
        self.round
            .waiting
            .is_some_and(|(since, searches)| searches >= VAIN_SEARCHES_PER_ROUND || since.elapsed() >= ROUND_TIME)
    }

    fn takes_fresh(&self) -> bool {
        !self.fresh.is_empty() && (self.batch.audit_only.is_none() || self.set_aside.len() < OBJECTIONS_HELD_BACK)
    }

    fn next_fresh(&mut self) -> Option<usize> {
        self.takes_fresh().then(|| self.fresh.next())?
    }

    /// Whether there is another round.
    fn refill(&mut self) -> bool {
        while self.queue.is_empty() && !self.takes_fresh() && !self.set_aside.is_empty() {
            let now = Some(self.changes);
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
        !self.queue.is_empty() || self.takes_fresh()
    }

    fn consider(&mut self, index: usize) {
        let Batch { checker, items, progress, who, unread, .. } = &mut self.batch;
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
        if let Some(refusal) = items.update(index).ok().and_then(|update| unread.objection(update)) {
            return self.refuse_unless_auditing(step, &refusal);
        }
        let solver_calls = checker.statistics().solver_calls;
        let (verdict, replacement) = match (items.update(index), insert.map(|insert| items.update(insert))) {
            (Ok(update), None) => (checker.stage(update, *who), Replacement::AsSent),
            (Ok(delete), Some(Ok(insert))) => checker.stage_replacement(delete, insert, *who),
            (Err(invalid), _) | (_, Some(Err(invalid))) => {
                let refusal = Refusal::Invalid(invalid.clone());
                return self.refuse_unless_auditing(step, &refusal);
            }
        };
        if !matches!(verdict, Verdict::Safe(_)) && checker.statistics().solver_calls > solver_calls {
            self.round.waiting.iter_mut().for_each(|(_, searches)| *searches += 1);
        }
        let is_last_chance = self.marks[index] == Mark::Insisted || self.marks.len() == step.indexes().count();
        let lacks_a_number = matches!(verdict, Verdict::Refused(Refusal::Invalid(_))) && self.must_free_strings();
        if (matches!(verdict, Verdict::Wait) || lacks_a_number) && self.round.staged > 0 {
            self.batch.items.link();
            return self.queue.push(index);
        }
        if lacks_a_number {
            self.batch.checker.state().free_unused_strings();
            self.strings_freed_as_of = Some(self.changes);
            return self.consider(index);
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

    fn must_free_strings(&self) -> bool {
        self.strings_freed_as_of != Some(self.changes)
            && self.batch.checker.state().program().schema.numbering.has_run_out()
    }

    fn set_aside(&mut self, step: Step, refusal: Option<Refusal>) {
        self.batch.items.link();
        let as_of = (refusal.is_none() || self.round.staged == 0).then_some(self.changes);
        self.set_aside.push(SetAside { step, refusal, as_of });
        if self.set_aside.len() == MANY_REFUSALS {
            self.batch.io.keep_time_to_record();
        }
    }

    fn refuse_unless_auditing(&mut self, step: Step, refusal: &Refusal) {
        let Some(permit) = self.batch.audit_only else { return self.refuse(step, refusal) };
        if self.overrule(step, std::slice::from_ref(refusal)) {
            self.enqueue(step, permit, None, false);
        }
    }

    fn refuse(&mut self, step: Step, refusal: &Refusal) {
        for index in step.indexes() {
            let result = self.batch.refuse(index, refusal);
            self.finish(index, result);
        }
    }

    /// Whether the step may go. If not, it has its result.
    fn overrule(&mut self, step: Step, objections: &[Refusal]) -> bool {
        let recorded = self.batch.overrule(step.last(), objections);
        recorded.inspect_err(|result| step.indexes().for_each(|index| self.finish(index, result.clone()))).is_ok()
    }

    fn enqueue(&mut self, step: Step, permit: Permit, slot: Option<usize>, as_modify: bool) {
        self.round.waiting.get_or_insert_with(|| (Instant::now(), 0));
        if as_modify {
            let modify = self.batch.items.update(step.last()).ok().map(|insert| insert.clone().into_modify().into());
            return self.round.outgoing.push(Outgoing { step, slot, permit, modify });
        }
        for (offset, first) in step.indexes().enumerate() {
            let (step, slot) = (Step { first, insert: None }, slot.map(|slot| slot + offset));
            self.round.outgoing.push(Outgoing { step, slot, permit, modify: None });
        }
    }

    fn send_and_settle(&mut self) {
        let Round { staged, mut outgoing, .. } = take(&mut self.round);
        if self.batch.io.time_left() == TimeLeft::None && self.batch.audit_only.is_none() {
            outgoing.clear();
        }
        if outgoing.is_empty() {
            return self.batch.checker.settle(&vec![false; staged]);
        }
        let items = &self.batch.items;
        let update = |Outgoing { step, permit, modify, .. }: &Outgoing| {
            (*permit, if modify.is_some() { items.as_modify(step.last()) } else { items.bytes(step.first) })
        };
        let reply = self.batch.io.write(outgoing.iter().map(update).collect(), Atomicity::ContinueOnError);
        let sent: Vec<_> = outgoing
            .iter()
            .map(|it| Sent { index: it.step.last(), slot: it.slot, modify: it.modify.as_deref() })
            .collect();
        let (answers, has_changed) = self.batch.settle(reply, &sent, staged);
        self.changes += u64::from(has_changed);
        for (Outgoing { step, .. }, answer) in outgoing.into_iter().zip(answers) {
            for index in step.indexes() {
                self.batch.progress.count(&answer);
                self.finish(index, answer.clone());
            }
        }
    }

    fn finish(&mut self, index: usize, result: v1::Error) {
        self.batch.progress.results[index] = Some(result);
        if let Some(next) = self.batch.items.after(index).filter(|&next| self.marks[next] == Mark::Parked) {
            self.marks[next] = Mark::None;
            self.queue.push(next);
        }
    }
}
