//! Whether the mirror is right, and if not, when to read the switch again.

use crate::link::Connection;
use crate::status::SyncState;
use std::time::{Duration, Instant};
use tonic::Status;

/// A read that failed is not tried again sooner, however many Writes ask.
const SHORTEST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(30);

/// A switch cannot restart without breaking its connection, so a mirror is right only on the one it was read on.
pub(super) enum Trust<C = Connection> {
    InSync(C),
    /// The switch has to be read before the next verdict. It still runs the pipeline that was read on `read_on`.
    Doubted {
        doubt: Doubt,
        read_on: Option<C>,
    },
    /// The last attempts to read it came to nothing.
    Failed {
        doubt: Doubt,
        cause: Unsynced,
        on: Option<C>,
        at: Instant,
        attempts: u32,
    },
}

/// A greater doubt includes the lesser.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Doubt {
    /// The mirror should be right, so a difference is news.
    Routine,
    Wrong,
    /// A Write may be under way that nobody waits for: a lost one, or one of the gate that ran before this.
    StillChanging,
}

#[derive(Clone, Debug)]
pub(super) enum Unsynced {
    /// The switch's own answer for a device without a pipeline, or one that it does not have.
    NoPipeline(Status),
    Because(String),
}

pub(super) trait Breakable {
    fn is_open(&self) -> bool;
}

impl Breakable for Connection {
    fn is_open(&self) -> bool {
        self.is_open()
    }
}

impl<C> Default for Trust<C> {
    fn default() -> Self {
        Self::Doubted { doubt: Doubt::StillChanging, read_on: None }
    }
}

impl<C: Breakable + Clone> Trust<C> {
    /// The connection on which the mirror is right.
    pub(super) fn connection(&self) -> Option<&C> {
        self.read_on().filter(|_| matches!(self, Self::InSync(_)))
    }

    /// The connection on which the switch runs the mirror's pipeline, whatever its tables hold.
    pub(super) fn read_on(&self) -> Option<&C> {
        match self {
            Self::InSync(read_on) | Self::Doubted { read_on: Some(read_on), .. } => {
                Some(read_on).filter(|it| it.is_open())
            }
            _ => None,
        }
    }

    /// With which the next read has to be made.
    pub(super) fn doubt(&self) -> Doubt {
        match self {
            Self::InSync(_) => Doubt::Routine,
            Self::Doubted { doubt, .. } | Self::Failed { doubt, .. } => *doubt,
        }
    }

    pub(super) fn distrust(&mut self, new: Doubt) {
        match self {
            Self::InSync(read_on) => *self = Self::Doubted { doubt: new, read_on: Some(read_on.clone()) },
            Self::Doubted { doubt, .. } | Self::Failed { doubt, .. } => *doubt = new.max(*doubt),
        }
    }

    /// Until the switch has been read, nothing shows that it runs the pipeline which it has taken.
    pub(super) fn pushed(&mut self, doubt: Doubt) {
        *self = Self::Doubted { doubt: doubt.max(self.doubt()), read_on: None };
    }

    pub(super) fn failed(&mut self, cause: Unsynced, on: Option<C>, now: Instant) {
        // A switch without a pipeline has nothing that could be changing.
        let doubt = if matches!(cause, Unsynced::NoPipeline(_)) { Doubt::Routine } else { self.doubt() };
        let attempts = if let Self::Failed { attempts, .. } = self { attempts.saturating_add(1) } else { 1 };
        *self = Self::Failed { doubt, cause, on, at: now, attempts };
    }

    /// Something has happened that may have cured the cause.
    pub(super) fn retry_now(&mut self) {
        if let Self::Failed { doubt, .. } = *self {
            *self = Self::Doubted { doubt, read_on: None };
        }
    }

    /// The cause of a failure that is too recent for a Write to have another read made.
    pub(super) fn recent_failure(&self, now: Instant) -> Option<&Unsynced> {
        match self {
            Self::Failed { cause: cause @ Unsynced::Because(_), on: Some(on), at, .. } => {
                Some(cause).filter(|_| on.is_open() && now < *at + SHORTEST_BACKOFF)
            }
            _ => None,
        }
    }

    /// Whether to read although no Write asks.
    pub(super) fn is_read_due(&self, now: Instant) -> bool {
        match self {
            Self::Failed { at, attempts, .. } => {
                now >= *at + LONGEST_BACKOFF.min(SHORTEST_BACKOFF * (1 << (attempts - 1).min(8)))
            }
            _ => self.connection().is_none(),
        }
    }

    pub(super) fn sync_state(&self) -> SyncState {
        match self {
            Self::InSync(_) => SyncState::InSync,
            Self::Doubted { .. } => SyncState::Reading,
            Self::Failed { cause: Unsynced::NoPipeline(_), .. } => SyncState::NoPipeline,
            Self::Failed { cause: Unsynced::Because(cause), .. } => {
                SyncState::OutOfSync(crate::report::plain(cause, 1000))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Breakable for bool {
        fn is_open(&self) -> bool {
            *self
        }
    }

    #[test]
    fn a_mirror_is_right_only_without_doubt_and_on_an_open_connection() {
        let (mut trust, now) = (Trust::InSync(true), Instant::now());
        assert!(trust.connection().is_some() && !trust.is_read_due(now));
        assert!(Trust::InSync(false).read_on().is_none() && Trust::InSync(false).is_read_due(now));
        trust.distrust(Doubt::Wrong);
        assert!(trust.connection().is_none() && trust.read_on().is_some(), "packets are still screened");
        trust.pushed(Doubt::Routine);
        assert!(trust.read_on().is_none() && trust.doubt() == Doubt::Wrong);
    }

    #[test]
    fn a_doubt_outlasts_failed_reads_and_ends_with_the_pipeline() {
        let (mut trust, now) = (Trust::default(), Instant::now());
        trust.failed(Unsynced::Because("down".into()), Some(true), now);
        trust.distrust(Doubt::Routine);
        trust.retry_now();
        assert_eq!((trust.doubt(), trust.sync_state()), (Doubt::StillChanging, SyncState::Reading));
        trust.failed(Unsynced::NoPipeline(Status::failed_precondition("")), Some(true), now);
        assert_eq!((trust.doubt(), trust.sync_state()), (Doubt::Routine, SyncState::NoPipeline));
        assert!(trust.recent_failure(now).is_none(), "a push through another gate may have ended that");
    }

    #[test]
    fn failed_reads_are_tried_again_ever_later() {
        let (mut trust, now) = (Trust::default(), Instant::now());
        for wait in [250, 500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000, 30_000].map(Duration::from_millis) {
            trust.failed(Unsynced::Because("down".into()), Some(true), now);
            assert!(trust.is_read_due(now + wait) && !trust.is_read_due(now + wait - Duration::from_millis(1)));
            assert!(trust.recent_failure(now).is_some() && trust.recent_failure(now + SHORTEST_BACKOFF).is_none());
        }
    }
}
