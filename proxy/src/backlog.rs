//! Under a policy that only audits, Writes go straight to the switch and are judged behind it.

use crate::caller::Caller;
use crate::link::Failure;
use crate::report::Reporter;
use crate::worker::Job;
use crate::{Guard, limits, locked};
use bytes::Bytes;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::sync::{OwnedMutexGuard, OwnedSemaphorePermit, Semaphore};

/// How long a push, a new policy or a shutdown waits for the judging of the Writes before it.
const PATIENCE: Duration = Duration::from_secs(3);
const RECORD_EVERY: Duration = Duration::from_millis(500);

pub(crate) struct Backlog {
    /// Held while a Write is at the switch, so that the queue has the switch's order.
    turn: Arc<tokio::sync::Mutex<Gap>>,
    room: Arc<Semaphore>,
    skipped: Mutex<Skipped>,
    /// Set while something waits behind the backlog.
    skip_from: Arc<Mutex<Option<Instant>>>,
}

#[derive(Default)]
struct Skipped {
    updates: u64,
    packets: u64,
    recorded_at: Option<Instant>,
}

/// Counts the updates that found no room, one after another. The worker meets it at their place in the queue.
pub(crate) type Gap = Arc<AtomicU64>;

/// A Write that the switch has had.
pub(crate) struct ForwardedWrite {
    pub(crate) caller: Arc<Caller>,
    pub(crate) message: Bytes,
    pub(crate) sent_at: Instant,
    pub(crate) outcome: Result<(), Failure>,
    _room: OwnedSemaphorePermit,
}

/// While it is held, no other Write goes straight to the switch.
pub(crate) struct Turn {
    gap: OwnedMutexGuard<Gap>,
    skip_from: Arc<Mutex<Option<Instant>>>,
}

impl Default for Backlog {
    fn default() -> Self {
        let (turn, skipped, skip_from) = Default::default();
        Self { turn, room: Semaphore::new(limits::BACKLOG_BYTES).into(), skipped, skip_from }
    }
}

impl Backlog {
    pub(crate) async fn turn(&self) -> Turn {
        Turn { gap: self.turn.clone().lock_owned().await, skip_from: self.skip_from.clone() }
    }

    /// For a job that must not wait long behind the backlog.
    pub(crate) async fn hurried_turn(&self) -> Turn {
        let turn = self.turn().await;
        *locked(&self.skip_from) = Some(Instant::now() + PATIENCE);
        turn
    }

    /// Returns once each Write that the switch has had so far is in the worker's queue.
    pub(crate) fn wait_for_forwarded(&self) {
        drop(self.turn.blocking_lock());
    }

    pub(crate) fn skip_packet(&self) {
        locked(&self.skipped).packets += 1;
    }

    pub(crate) fn skip_updates(&self, count: u64) {
        locked(&self.skipped).updates += count;
    }

    /// One record sums up what was skipped since the last.
    pub(crate) fn record_skipped(&self, reporter: &Reporter, even_if_early: bool) {
        let mut skipped = locked(&self.skipped);
        let is_due = |at: Instant| even_if_early || at.elapsed() >= RECORD_EVERY;
        if skipped.updates + skipped.packets > 0 && skipped.recorded_at.is_none_or(is_due) {
            let fresh = Skipped { recorded_at: Some(Instant::now()), ..Skipped::default() };
            let Skipped { updates, packets, .. } = std::mem::replace(&mut *skipped, fresh);
            drop(skipped);
            reporter.skipped(updates, "updates");
            reporter.skipped(packets, "PacketOuts");
        }
    }

    pub(crate) fn must_be_skipped(&self) -> bool {
        locked(&self.skip_from).is_some_and(|from| Instant::now() >= from)
    }

    /// Whether the switch can hold nothing from the gate that the worker has not seen.
    pub(crate) fn is_empty(&self) -> bool {
        self.turn.try_lock().is_ok() && self.room.available_permits() == limits::BACKLOG_BYTES
    }
}

impl Turn {
    /// Queues a Write to be judged, or counts its updates if there is no room.
    pub(crate) fn queue(
        mut self,
        guard: &Guard,
        caller: Arc<Caller>,
        (message, updates): (Bytes, usize),
        sent_at: Instant,
        outcome: Result<(), Failure>,
    ) {
        let bytes = message.len().clamp(limits::BACKLOG_WRITE_BYTES, limits::BACKLOG_BYTES);
        match guard.backlog.room.clone().try_acquire_many_owned(bytes as u32) {
            Ok(room) => {
                if self.gap.load(SeqCst) > 0 {
                    *self.gap = Gap::default();
                }
                guard.submit(Job::Forwarded(ForwardedWrite { caller, message, sent_at, outcome, _room: room }));
            }
            Err(_) if self.gap.fetch_add(updates as u64, SeqCst) == 0 => guard.submit(Job::Gap(self.gap.clone())),
            Err(_) => {}
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        *locked(&self.skip_from) = None;
    }
}
