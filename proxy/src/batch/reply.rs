//! What a switch's answer to a Write says about its state.

use super::{Progress, result_of};
use crate::link::Failure;
use p4gate_p4info::{Op, Target, Update};
use p4gate_proto::{v1, write_results};
use tonic::{Code, Status};

pub(crate) enum Reply {
    AllApplied,
    /// A result for each update, and the message of the whole.
    Mixed(Vec<v1::Error>, String),
    NoneApplied(Status),
    Unknown(Status),
}

impl Reply {
    pub(crate) fn of<T>(outcome: Result<T, Failure>, updates: usize) -> Self {
        use Code::{FailedPrecondition, InvalidArgument, NotFound, PermissionDenied, Unauthenticated, Unimplemented};
        let status = match outcome {
            Ok(_) => return Self::AllApplied,
            Err(Failure::Lost(status)) => return Self::Unknown(status),
            Err(Failure::Answered(status)) => status,
        };
        match (write_results(&status, updates), status.code()) {
            (Some(results), _) => Self::Mixed(results, status.message().into()),
            // P4Runtime, "Write RPC": these come before any update is tried.
            (
                None,
                NotFound | PermissionDenied | FailedPrecondition | InvalidArgument | Unimplemented | Unauthenticated,
            ) => Self::NoneApplied(status),
            (None, _) => Self::Unknown(status),
        }
    }

    pub(crate) fn into_results(self, updates: usize, progress: &mut Progress) -> Vec<v1::Error> {
        let (status, stale) = match self {
            Self::AllApplied => return vec![v1::Error::default(); updates],
            Self::Mixed(results, summary) => {
                progress.summary = Some(summary);
                return results;
            }
            Self::NoneApplied(status) if matches!(status.code(), Code::NotFound | Code::FailedPrecondition) => {
                (status, Some("the switch no longer knows the pipeline"))
            }
            Self::NoneApplied(status) => (status, None),
            Self::Unknown(status) => (status, Some("the outcome of a Write is unknown")),
        };
        progress.stale = progress.stale.or(stale);
        vec![result_of(progress.halt.insert(status)); updates]
    }
}

impl Progress {
    pub(crate) fn count(&mut self, answer: &v1::Error) {
        *if answer.is_ok() { &mut self.applied } else { &mut self.failed_at_switch } += 1;
    }
}

/// Why the failure of an update that the mirror allowed may not mean "nothing changed, and the mirror is right".
pub(super) fn doubt(update: &Update, failure: &v1::Error) -> Option<&'static str> {
    let takes_several_steps = matches!(
        update,
        Update::Group { .. }
            | Update::Replication { .. }
            | Update::ValueSet { .. }
            | Update::Entry { op: Op::Modify(Target::OneShot(_)), .. }
    );
    match Code::from(failure.canonical_code) {
        _ if matches!(update, Update::Resource { .. }) => None,
        Code::AlreadyExists | Code::NotFound => Some("the switch and the mirror disagree on what exists"),
        Code::Cancelled | Code::DeadlineExceeded | Code::Unavailable | Code::DataLoss => {
            Some("the switch does not know the outcome of an update")
        }
        Code::Unknown | Code::Internal | Code::ResourceExhausted if takes_several_steps => {
            Some("an update of several steps may have failed halfway")
        }
        _ => None,
    }
}
