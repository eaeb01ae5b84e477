//! Which pipelines a switch has, and what each push and each read does to that.

use super::Mirror;
use p4gate_proto::v1::set_forwarding_pipeline_config_request::Action;

#[derive(Debug, Default, PartialEq)]
pub(super) enum Pipelines<M = Mirror> {
    /// The switch has not been read, or runs something that has no mirror.
    #[default]
    Unknown,
    /// The switch says that it has none.
    Empty,
    Live(M),
    /// Reads and Writes address `saved`, which waits for COMMIT. What forwards packets meanwhile cannot be read.
    Saved {
        saved: M,
        live: Box<Self>,
    },
    /// Reads and Writes address one, and either may be forwarding packets: a push failed halfway, or the switch may
    /// have rebooted into the one that it had saved.
    Either {
        addressed: M,
        other: M,
    },
}

impl<M> Pipelines<M> {
    /// The one that Reads and Writes address, and then any other that may forward packets.
    pub(super) fn all(&self) -> impl Iterator<Item = &M> {
        let pair = match self {
            Self::Unknown | Self::Empty => [None, None],
            Self::Live(live) => [Some(live), None],
            Self::Saved { saved, live } => [Some(saved), live.only()],
            Self::Either { addressed, other } => [Some(addressed), Some(other)],
        };
        pair.into_iter().flatten()
    }

    pub(super) fn all_mut(&mut self) -> impl Iterator<Item = &mut M> {
        let pair = match self {
            Self::Unknown | Self::Empty => [None, None],
            Self::Live(live) => [Some(live), None],
            Self::Saved { saved, live } => {
                [Some(saved), if let Self::Live(live) = &mut **live { Some(live) } else { None }]
            }
            Self::Either { addressed, other } => [Some(addressed), Some(other)],
        };
        pair.into_iter().flatten()
    }

    pub(super) fn addressed(&self) -> Option<&M> {
        self.all().next()
    }

    pub(super) fn addressed_mut(&mut self) -> Option<&mut M> {
        self.all_mut().next()
    }

    /// The pipeline that is both addressed and sure to be live.
    pub(super) fn only(&self) -> Option<&M> {
        if let Self::Live(live) = self { Some(live) } else { None }
    }

    pub(super) fn is_saved(&self) -> bool {
        matches!(self, Self::Saved { .. })
    }

    /// What forwards packets.
    pub(super) fn forwarding(&mut self) -> &mut Self {
        match self {
            Self::Saved { live, .. } => live,
            _ => self,
        }
    }

    /// What goes on forwarding when another pipeline comes to be addressed.
    fn into_forwarding(self) -> Self {
        match self {
            Self::Saved { live, .. } => *live,
            Self::Either { other, .. } => Self::Live(other),
            other => other,
        }
    }

    /// The switch has taken a push. `new` is missing for COMMIT, and for a pipeline that only audit mode let through.
    pub(super) fn pushed(&mut self, action: Action, new: Option<M>) {
        *self = match (action, std::mem::take(self), new) {
            (Action::Commit, Self::Saved { saved: addressed, .. } | Self::Either { addressed, .. }, _) => {
                Self::Live(addressed)
            }
            (Action::Commit, Self::Live(live), _) => Self::Live(live),
            (Action::VerifyAndSave, old, Some(saved)) => Self::Saved { saved, live: old.into_forwarding().into() },
            (_, _, Some(live)) => Self::Live(live),
            (_, _, None) => Self::Unknown,
        };
    }

    /// A read has found a pipeline other than the one that was addressed.
    pub(super) fn found_another(&mut self, addressed: M, may_be_half_pushed: bool) {
        *self = match std::mem::take(self).into_forwarding() {
            Self::Live(other) if may_be_half_pushed => Self::Either { addressed, other },
            _ => Self::Live(addressed),
        };
    }

    /// A switch that reboots into its saved pipeline may have done so.
    pub(super) fn may_have_rebooted(&mut self) {
        *self = match std::mem::take(self) {
            Self::Saved { saved, live } => match *live {
                Self::Live(other) => Self::Either { addressed: saved, other },
                // Empty was safe for a network to count on, and is no longer sure.
                _ => Self::Saved { saved, live: Self::Unknown.into() },
            },
            other => other,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::Pipelines::{self, *};
    use super::*;

    fn after(mut pipelines: Pipelines<char>, pushes: &[(Action, Option<char>)]) -> Pipelines<char> {
        pushes.iter().for_each(|&(action, new)| pipelines.pushed(action, new));
        pipelines
    }

    #[test]
    fn the_live_pipeline_stays_behind_every_saved_one_until_the_commit() {
        let saves = [(Action::VerifyAndSave, Some('b')), (Action::VerifyAndSave, Some('c'))];
        let saved = after(Live('a'), &saves);
        assert_eq!((String::from_iter(saved.all()), saved.only()), ("ca".into(), None));
        assert_eq!(after(saved, &[(Action::Commit, None)]), Live('c'));
        assert_eq!(after(Empty, &saves).forwarding(), &Empty);
    }

    #[test]
    fn a_push_without_a_mirror_leaves_nothing_to_judge_on() {
        for action in [Action::VerifyAndSave, Action::VerifyAndCommit, Action::ReconcileAndCommit] {
            assert_eq!(after(Live('a'), &[(action, None)]), Unknown);
        }
    }

    #[test]
    fn after_a_failed_push_or_a_possible_reboot_either_may_be_live() {
        let (mut failed, mut drifted) = (Live('a'), Live('a'));
        failed.found_another('b', true);
        drifted.found_another('b', false);
        let mut rebooted = after(Live('a'), &[(Action::VerifyAndSave, Some('b'))]);
        rebooted.may_have_rebooted();
        assert_eq!([&failed, &rebooted, &drifted], [&Either { addressed: 'b', other: 'a' }, &failed, &Live('b')]);
        assert_eq!(after(failed, &[(Action::VerifyAndCommit, Some('c'))]), Live('c'));
    }
}
