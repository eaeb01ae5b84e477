//! What a switch's answer to a Write says about its state.

use super::{Progress, result_of};
use crate::kind::Facts;
use crate::link::Failure;
use p4gate_proto::{rpc, v1, write_results};
use prost::Message;
use tonic::{Code, Status};

pub(crate) enum Reply {
    AllApplied,
    /// A result for each update, and the message of the whole.
    Mixed(Vec<v1::Error>, String),
    NoneApplied(Status),
    /// The switch has done with the Write, and does not say how far it got.
    SomeApplied(Status),
    /// It may have done anything, and may still be at it.
    Lost(Status),
}

impl Reply {
    pub(crate) fn of<T>(outcome: Result<T, Failure>, updates: usize, facts: &Facts) -> Self {
        use Code::{FailedPrecondition, InvalidArgument, NotFound, PermissionDenied, Unauthenticated, Unimplemented};
        let status = match outcome {
            Ok(_) => return Self::AllApplied,
            Err(Failure::Lost(status)) => return Self::Lost(status),
            Err(Failure::Answered(status)) => status,
        };
        let is_listed = facts.list_message.is_none_or(|message| status.message().contains(message));
        if let Some(results) = write_results(&status, updates).filter(|_| is_listed) {
            return Self::Mixed(results, status.message().into());
        }
        let has_tried_some = rpc::Status::decode(status.details()).is_ok_and(|it| !it.details.is_empty());
        match status.code() {
            _ if has_tried_some => Self::SomeApplied(status),
            code if facts.errors_before_updates.contains(&code) => Self::NoneApplied(status),
            NotFound | PermissionDenied | FailedPrecondition | InvalidArgument | Unimplemented | Unauthenticated => {
                Self::SomeApplied(status)
            }
            // gRPC and whatever stands between give the other codes too.
            _ => Self::Lost(status),
        }
    }

    /// As far as the switch says.
    pub(crate) fn applied_count(&self, updates: usize) -> usize {
        match self {
            Self::AllApplied => updates,
            Self::Mixed(results, _) => results.iter().filter(|result| result.is_ok()).count(),
            Self::NoneApplied(_) | Self::SomeApplied(_) | Self::Lost(_) => 0,
        }
    }

    pub(crate) fn into_results(self, updates: usize, progress: &mut Progress) -> Vec<v1::Error> {
        let status = match self {
            Self::AllApplied => return vec![v1::Error::default(); updates],
            Self::Mixed(results, summary) => {
                progress.summary = Some(summary);
                return results;
            }
            Self::NoneApplied(status) | Self::SomeApplied(status) => {
                if matches!(status.code(), Code::NotFound | Code::FailedPrecondition) {
                    progress.distrust("the switch may no longer know the pipeline");
                }
                status
            }
            Self::Lost(status) => {
                progress.distrust("the outcome of a Write is unknown");
                status
            }
        };
        vec![result_of(progress.halt.insert(status)); updates]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use p4gate_proto::{SwitchKind, write_status};

    fn read(kind: SwitchKind, status: Status) -> Reply {
        Reply::of::<()>(Err(Failure::Answered(status)), 2, Facts::of(kind))
    }

    #[test]
    fn an_error_for_the_whole_call_leaves_nothing_behind_only_where_the_source_shows_it() {
        let malformed = || Status::invalid_argument("no");
        assert!(matches!(read(SwitchKind::StratumBmv2, malformed()), Reply::NoneApplied(_)));
        for kind in [SwitchKind::StratumTofino, SwitchKind::Unknown] {
            assert!(matches!(read(kind, malformed()), Reply::SomeApplied(_)));
        }
        let list = |message| write_status(&[v1::Error::default(), v1::Error::new(8, "full")], message).unwrap_err();
        assert!(matches!(
            read(SwitchKind::StratumTofino, list("One or more write operations failed.")),
            Reply::Mixed(..)
        ));
        assert!(matches!(read(SwitchKind::StratumTofino, list("endBatch failed")), Reply::SomeApplied(_)));
    }
}
