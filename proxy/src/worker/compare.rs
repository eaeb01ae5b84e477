//! The routine comparison of the mirror with the switch, while Writes go on.
//!
//! A thread reads the switch and hands the worker a few entities at a time. Only a difference stops the Writes.

mod ledger;
mod scan;

use super::Worker;
use super::trust::Doubt;
use crate::kind::Reads;
use crate::reader::UnreadTable;
use ledger::Ledger;
use p4gate_model::state::Relation;
use p4gate_p4info::{TableId, Update};
use scan::{Scan, Step};
use std::sync::mpsc;
use std::time::{Duration, Instant};

/// Comparisons load the switch, so they get at most this share of the time.
const SHARE: u32 = 20;
/// A switch that holds Writes while it is read would hold them too long for a table of this many entries.
const LARGE_TABLE: usize = 10_000;

#[derive(Default)]
pub(super) enum Comparison {
    /// The mirror is not in sync, or the operator wants none.
    #[default]
    Off,
    Due {
        at: Instant,
        has_writes: bool,
    },
    Running {
        began: Instant,
        ledger: Ledger,
        steps: mpsc::Receiver<Step>,
    },
}

impl Comparison {
    /// For after a read or a comparison that began then.
    pub(super) fn schedule(&mut self, period: Duration, began: Instant) {
        let at = Instant::now() + period.max(began.elapsed() * SHARE);
        *self = if period.is_zero() { Self::Off } else { Self::Due { at, has_writes: false } };
    }

    pub(super) fn fall_due(&mut self) {
        *self = Self::Due { at: Instant::now(), has_writes: true };
    }

    pub(super) fn cancel(&mut self) {
        *self = Self::Off;
    }

    /// Has to hear of every update that the mirror takes.
    #[inline]
    pub(super) fn written(&mut self, update: &Update) {
        match self {
            Self::Off => {}
            Self::Due { has_writes, .. } => *has_writes = true,
            Self::Running { ledger, .. } => ledger.written(update),
        }
    }
}

impl Worker {
    pub(super) fn compare_if_due(&mut self) {
        let Comparison::Due { at, has_writes } = self.comparison else { return };
        let Some(mirror) =
            self.pipelines.addressed().filter(|_| Instant::now() >= at && self.trust.connection().is_some())
        else {
            return;
        };
        let (state, facts, began) = (mirror.checker.state(), self.device.facts, Instant::now());
        let is_large = |&table: &TableId| state.rows(Relation::Table(table)).count() > LARGE_TABLE;
        let tables = (0..state.program().schema.tables.len()).map(TableId);
        let by_key = tables.filter(|it| {
            has_writes && facts.reads == Reads::Exclusive && is_large(it) && mirror.pipeline.keeps_keys(*it)
        });
        let (by_key, (outbox, steps)) = (by_key.collect::<Vec<_>>(), mpsc::sync_channel(1));
        self.comparison = Comparison::Running { began, ledger: Ledger::new(state, &by_key), steps };
        let (guard, pipeline) = (self.guard.clone(), mirror.pipeline.clone());
        let scan = Scan { guard, device: self.device.id, facts, pipeline, by_key, began, outbox };
        if std::thread::Builder::new().name("comparison".into()).spawn(move || scan.run()).is_err() {
            self.distrust(Doubt::Routine);
        }
    }

    pub(super) fn compare_step(&mut self, of: Instant) {
        let Comparison::Running { began, ledger, steps } = &mut self.comparison else { return };
        let Some(mirror) = self.pipelines.addressed().filter(|_| *began == of) else { return };
        let state = mirror.checker.state();
        match steps.try_recv() {
            Ok(Step::Found(updates)) => {
                updates
                    .iter()
                    .filter(|update| !mirror.unread.swallows(update))
                    .for_each(|update| ledger.read(state, update));
            }
            Ok(Step::Keys { table, mut cursor, count, reply }) => {
                let keys = std::iter::from_fn(|| state.next_key(table, &mut cursor)).take(count).collect();
                _ = reply.send((keys, cursor));
            }
            Ok(Step::Done(Ok(unread))) => self.conclude_comparison(&unread, of),
            Ok(Step::Done(Err(cause))) => {
                tracing::debug!("the comparison broke off: {cause}");
                self.distrust(Doubt::Routine);
            }
            Err(_) => self.distrust(Doubt::Routine),
        }
    }

    fn conclude_comparison(&mut self, unread: &[UnreadTable], began: Instant) {
        let Comparison::Running { ledger, .. } = std::mem::take(&mut self.comparison) else { return };
        let Some(mirror) = self.pipelines.addressed() else { return };
        let was_unread = |table| mirror.unread.tables.iter().any(|it| it.table == table);
        let is_unread = |table| unread.iter().any(|it| it.table == table);
        let mut differences = ledger.differences(&mirror.pipeline.program, is_unread);
        // The gate's own Writes can do that to a table with a masked key, and then the mirror is right.
        let broken = unread.iter().filter(|it| !was_unread(it.table) && !mirror.pipeline.has_masked_key(it.table));
        differences.extend(broken.map(|it| format!("{}: {}", mirror.pipeline.program.table(it.table).name, it.cause)));
        let is_mended = mirror.unread.tables.iter().any(|it| !is_unread(it.table));
        self.guard.runtime.spawn_blocking(move || drop(ledger));
        self.guard.reporter.status().counters.reads += 1;
        tracing::debug!("compared the switch in {:.1?}", began.elapsed());
        self.comparison.schedule(self.guard.settings.compare_every, began);
        if !differences.is_empty() {
            self.drifted(&differences.join("; "));
        }
        if !differences.is_empty() || is_mended {
            self.distrust(Doubt::Wrong);
        }
    }
}
