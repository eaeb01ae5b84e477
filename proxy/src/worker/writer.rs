//! The switch, the log and the clock, as one controller's Write meets them.

use super::Call;
use super::compare::Comparison;
use crate::Guard;
use crate::batch::{BatchIo, Reply, TimeLeft};
use crate::grpc::Framed;
use crate::link;
use crate::permit::Permit;
use crate::reader::Reader;
use crate::report::Attempt;
use crate::request::RawWrite;
use bytes::Bytes;
use p4gate_p4info::Update;
use p4gate_proto::v1::{entity::Entity, write_request::Atomicity};
use p4gate_verify::Refusal;
use std::time::{Duration, Instant};
use tonic::Status;

/// Results travel as metadata, of which many clients take only 8 KiB. Past this, a refusal names only its rule.
const FULL_MESSAGES_BYTES: usize = 2048;
/// Of a controller's deadline, this share is kept for the switch and the answer, and no more than this long.
const ANSWER_SHARE: u32 = 5;
const ANSWER_TIME: Duration = Duration::from_secs(3);
/// The share that is kept when many refusals have to be recorded too.
const RECORDING_SHARE: u32 = 3;

/// What a Write has come to, over all its attempts.
pub(super) struct WriteLog<'a> {
    guard: &'a Guard,
    pub(super) call: &'a Call,
    controller: &'a str,
    /// The controller's request without its updates.
    pub(super) envelope: RawWrite,
    /// When judging has to end, for the controller to hear the results.
    judge_until: Option<Instant>,
    message_bytes: usize,
    pub(super) has_lost_a_reply: bool,
    pub(super) waited_for_switch: Duration,
}

impl<'a> WriteLog<'a> {
    pub(super) fn new(guard: &'a Guard, call: &'a Call, controller: &'a str, envelope: RawWrite) -> Self {
        let judge_until = call.deadline.and_then(|(came, timeout)| {
            let margin = ANSWER_TIME.min(timeout / ANSWER_SHARE);
            // One that has spent its time in the queue still gets a try.
            Some(came.checked_add(timeout - margin)?.max(Instant::now() + margin / 2))
        });
        Self {
            guard,
            call,
            controller,
            envelope,
            judge_until,
            message_bytes: 0,
            has_lost_a_reply: false,
            waited_for_switch: Duration::ZERO,
        }
    }

    pub(super) fn refused(&mut self, update: &str, refusal: &Refusal) -> Status {
        let status = self.guard.reporter.refused(Attempt::new(self.controller, update), refusal);
        self.message_bytes += status.message().len();
        match refusal {
            Refusal::Violated(violation) if self.message_bytes > FULL_MESSAGES_BYTES => {
                Status::new(status.code(), format!("breaks {}", violation.rule))
            }
            _ => status,
        }
    }

    pub(super) fn refused_whole(&self, status: Status) -> Status {
        self.guard.reporter.refused_whole(Attempt::new(self.controller, "a Write"), status)
    }

    pub(super) fn time_left(&self) -> TimeLeft {
        if self.call.reply.is_closed() || self.guard.has_stopped() {
            return TimeLeft::None;
        }
        let is_late = self.judge_until.is_some_and(|until| Instant::now() >= until);
        if is_late { TimeLeft::ToAnswer } else { TimeLeft::ToJudge }
    }
}

pub(super) struct SwitchWriter<'a, 'w> {
    pub(super) log: &'a mut WriteLog<'w>,
    pub(super) reader: Reader<'a>,
    pub(super) comparison: &'a mut Comparison,
}

impl SwitchWriter<'_, '_> {
    fn timed<T>(&mut self, call: impl FnOnce(&Self) -> T) -> T {
        let (started, outcome) = (Instant::now(), call(self));
        self.log.waited_for_switch += started.elapsed();
        outcome
    }
}

impl BatchIo for SwitchWriter<'_, '_> {
    fn write(&mut self, updates: Vec<(Permit, Bytes)>, atomicity: Atomicity) -> Reply {
        let (count, updates) = (updates.len(), updates.into_iter().map(|(_, bytes)| bytes).collect());
        let request = Framed::of(&RawWrite { updates, atomicity: atomicity.into(), ..self.log.envelope.clone() });
        let outcome = self.timed(|this| this.reader.switch.call(link::WRITE, &this.log.call.headers, request));
        let reply = Reply::of(outcome, count, self.reader.facts);
        self.log.has_lost_a_reply |= matches!(reply, Reply::Lost(_));
        reply
    }

    fn read_back(&mut self, entities: Vec<Entity>) -> Result<Vec<Update>, String> {
        self.timed(|this| this.reader.read_entities(entities))
    }

    #[inline]
    fn applied(&mut self, update: &Update) {
        self.comparison.written(update);
    }

    fn refused(&mut self, update: &str, refusal: &Refusal) -> Status {
        self.log.refused(update, refusal)
    }

    fn overruled(&mut self, update: &str, objections: &[Refusal]) -> Result<(), Status> {
        self.log.guard.overruled(Attempt::new(self.log.controller, update), objections)
    }

    fn time_left(&self) -> TimeLeft {
        self.log.time_left()
    }

    fn keep_time_to_record(&mut self) {
        let sooner =
            self.log.call.deadline.and_then(|(came, timeout)| came.checked_add(timeout - timeout / RECORDING_SHARE));
        self.log.judge_until = self.log.judge_until.min(sooner);
    }
}
