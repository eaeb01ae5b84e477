//! Takes a batch to the switch so that no subset of what is sent together, in any order, creates a violation.

mod aftermath;
mod items;
mod planner;
mod reply;
#[cfg(test)]
mod tests;
mod whole;

pub(crate) use items::{Item, Items};
pub(crate) use reply::Reply;

use crate::kind::Facts;
use crate::permit::Permit;
use crate::unread::Unread;
use bytes::Bytes;
use p4gate_p4info::Update;
use p4gate_policy::ControllerId;
use p4gate_proto::v1::{self, entity::Entity, write_request::Atomicity};
use p4gate_verify::{Checker, Refusal};
use tonic::Status;

/// The switch, the log and the clock, as a batch needs them.
pub(crate) trait BatchIo {
    /// Sends one Write, and waits for the switch's word on it.
    fn write(&mut self, updates: Vec<(Permit, Bytes)>, atomicity: Atomicity) -> Reply;
    /// Those of the entities that the switch holds, and perhaps others.
    fn read_back(&mut self, entities: Vec<Entity>) -> Result<Vec<Update>, String>;
    /// Hears of each update that the mirror takes.
    fn applied(&mut self, update: &Update);
    /// Records a refusal, and gives what the controller will hear.
    fn refused(&mut self, update: &str, refusal: &Refusal) -> Status;
    /// Records objections that audit mode overrules. If that fails, the update is refused with the error.
    fn overruled(&mut self, update: &str, objections: &[Refusal]) -> Result<(), Status>;
    fn time_left(&self) -> TimeLeft;
    /// Many refusals wait for the end of the batch, and recording them will take a while.
    fn keep_time_to_record(&mut self) {}
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TimeLeft {
    ToJudge,
    /// Just enough to send what has been judged, and to answer.
    ToAnswer,
    /// Nobody waits for the answer.
    None,
}

/// What has become of a batch. It outlasts a new read of the switch in mid-batch.
#[derive(Default)]
pub(crate) struct Progress {
    pub(crate) results: Vec<Option<v1::Error>>,
    pub(crate) applied: u64,
    pub(crate) failed_at_switch: u64,
    /// The switch's message for a Write with failures.
    pub(crate) summary: Option<String>,
    /// Why nothing more can be sent.
    pub(crate) halt: Option<Status>,
    /// Why the mirror can no longer be trusted.
    pub(crate) stale: Option<String>,
    /// Changes of replicas that may have got further than any Read shows.
    pub(crate) half_replicated: Vec<Update>,
}

impl Progress {
    pub(crate) fn new(updates: usize) -> Self {
        Self { results: vec![None; updates], ..Self::default() }
    }

    /// Ends an all-or-none batch of which some update has been refused.
    pub(crate) fn abort_the_rest(&mut self) {
        for result in self.results.iter_mut().filter(|result| result.is_none()) {
            *result = Some(v1::Error::new(tonic::Code::Aborted, "another update of this batch was refused"));
        }
    }

    pub(crate) fn count(&mut self, answer: &v1::Error) {
        *if answer.is_ok() { &mut self.applied } else { &mut self.failed_at_switch } += 1;
    }

    fn distrust(&mut self, cause: impl Into<String>) {
        self.stale.get_or_insert_with(|| cause.into());
    }
}

pub(crate) struct Batch<'a, Io> {
    pub(crate) checker: &'a mut Checker,
    pub(crate) unread: &'a Unread,
    pub(crate) facts: &'static Facts,
    pub(crate) items: Items<'a>,
    pub(crate) who: Option<ControllerId>,
    /// Set for a batch that the switch has applied already.
    pub(crate) audit_only: Option<Permit>,
    pub(crate) io: &'a mut Io,
    pub(crate) progress: &'a mut Progress,
}

impl<Io: BatchIo> Batch<'_, Io> {
    /// Gives every update its result, unless time runs out, or [`Progress::halt`] or [`Progress::stale`] stops it.
    pub(crate) fn run(self, atomicity: Atomicity) {
        match atomicity {
            Atomicity::ContinueOnError => planner::run(self),
            _ => self.run_whole(atomicity),
        }
    }

    fn refuse(&mut self, index: usize, refusal: &Refusal) -> v1::Error {
        result_of(&self.io.refused(&self.items.describe(index), &self.unread.explain(refusal.clone())))
    }

    fn overrule(&mut self, index: usize, objections: &[Refusal]) -> Result<(), v1::Error> {
        let objections: Vec<_> = objections.iter().map(|refusal| self.unread.explain(refusal.clone())).collect();
        self.io.overruled(&self.items.describe(index), &objections).map_err(|status| result_of(&status))
    }
}

pub(crate) fn result_of(status: &Status) -> v1::Error {
    v1::Error::new(status.code(), status.message())
}
