//! Settles the mirror after a Write. An error is no proof that nothing changed.

use super::{Batch, BatchIo, Reply};
use crate::kind::Facts;
use crate::subject::Subject;
use p4gate_p4info::{Op, Update};
use p4gate_proto::v1;
use std::collections::HashMap;
use tonic::Code;

/// An update of a Write.
#[derive(Clone, Copy)]
pub(super) struct Sent<'a> {
    /// In the controller's batch.
    pub(super) index: usize,
    /// Among the staged updates. One without a proof has none.
    pub(super) slot: Option<usize>,
    /// What was sent in place of a DELETE and this INSERT.
    pub(super) modify: Option<&'a Update>,
}

/// What the failure of an update that the mirror allowed says about the switch.
#[derive(Debug, PartialEq)]
enum Aftermath {
    Unchanged,
    /// Its entity may be as before, as after, or anything between.
    ReadBack,
    /// The same, and a Read may not show all of it.
    HiddenReplicas,
    ReadAll(&'static str),
}

fn aftermath(facts: &Facts, update: &Update, code: Code) -> Aftermath {
    match (update, code) {
        (Update::Resource { .. }, _) => Aftermath::Unchanged,
        (_, Code::AlreadyExists | Code::NotFound) => {
            Aftermath::ReadAll("the switch and the mirror disagree on what exists")
        }
        (_, Code::Cancelled | Code::DeadlineExceeded | Code::Unavailable | Code::DataLoss) => {
            Aftermath::ReadAll("the switch does not know the outcome of an update")
        }
        _ if (facts.fails_cleanly)(update, code) => Aftermath::Unchanged,
        // PI changes a group one instance at a time, and keeps no record of those it has done (`group_modify_`).
        (Update::Replication { op: Op::Modify(_), .. }, Code::Unknown | Code::Internal) if facts.hides_replicas => {
            Aftermath::HiddenReplicas
        }
        _ => Aftermath::ReadBack,
    }
}

impl<Io: BatchIo> Batch<'_, Io> {
    /// Gives the answer for each update, and whether the state has changed.
    pub(super) fn settle(&mut self, reply: Reply, sent: &[Sent], staged: usize) -> (Vec<v1::Error>, bool) {
        let (has_own_results, may_be_applied) =
            (matches!(reply, Reply::Mixed(..)), matches!(reply, Reply::SomeApplied(_)));
        let answers = reply.into_results(sent.len(), self.progress);
        let (mut applied, mut in_doubt) = (vec![None; staged], Vec::new());
        for (&Sent { index, slot, modify }, answer) in sent.iter().zip(&answers) {
            let (Some(slot), Ok(update)) = (slot, modify.map_or(self.items.update(index), Ok)) else {
                if answer.is_ok() {
                    self.progress.distrust("the switch took an update that the mirror cannot hold");
                }
                continue;
            };
            let aftermath = match Code::from(answer.canonical_code) {
                Code::Ok => {
                    applied[slot] = Some(update);
                    continue;
                }
                code if has_own_results && !self.unread.swallows(update) => aftermath(self.facts, update, code),
                _ if may_be_applied && Subject::of(update).is_some() && !self.unread.swallows(update) => {
                    Aftermath::ReadBack
                }
                _ => Aftermath::Unchanged,
            };
            match aftermath {
                Aftermath::Unchanged => {}
                Aftermath::ReadBack => in_doubt.push((index, slot, update)),
                Aftermath::HiddenReplicas => {
                    self.progress.half_replicated.push(update.clone());
                    self.progress.distrust("a change of replicas may have failed halfway");
                }
                Aftermath::ReadAll(cause) => self.progress.distrust(cause),
            }
        }
        // While the updates are still staged, so that the other switches of a network count on neither outcome.
        let mut found = Vec::new();
        if !in_doubt.is_empty() && self.progress.stale.is_none() {
            match self.io.read_back(in_doubt.iter().filter_map(|&(index, ..)| self.items.entity(index)).collect()) {
                Ok(held) => found = held,
                Err(cause) => self.progress.distrust(cause),
            }
            let held: HashMap<_, _> = found.iter().map(|update| (Subject::of(update), update)).collect();
            let mut absent = Vec::new();
            for (_, slot, update) in in_doubt {
                let now = held.get(&Subject::of(update)).map_or_else(|| update.removal(), |&now| now.clone());
                applied[slot] = self.checker.state().holds(&now).then_some(update);
                absent.extend(now.is_delete().then_some(now));
                if !held.contains_key(&Subject::of(update)) && !update.removal().is_delete() {
                    self.progress.distrust("the switch does not tell a default or a value set");
                }
            }
            found.extend(absent);
        }
        // A mirror that is wrong is about to be replaced, and might not take the changes.
        if self.progress.stale.is_some() {
            self.checker.leave();
            applied.fill(None);
        }
        applied.iter().flatten().for_each(|update| self.io.applied(update));
        let kept: Vec<_> = applied.iter().map(|update| update.is_some_and(|it| !self.unread.swallows(it))).collect();
        self.checker.settle(&kept);
        let is_as_read = |update| self.unread.swallows(update) || self.checker.state().holds(update);
        if self.progress.stale.is_none() && !found.iter().all(is_as_read) {
            self.progress.distrust("after a failed update the switch is neither as before nor as after it");
            self.checker.leave();
        }
        (answers, kept.contains(&true))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use p4gate_proto::SwitchKind;

    #[test]
    fn an_entry_is_believed_unchanged_only_where_the_source_shows_it() {
        let entry =
            crate::pipeline::tests::tenants().wire.parse_update("modify ports port=1 -> set_vrf vrf=2").unwrap();
        let believed = |code| {
            let kinds = SwitchKind::KNOWN.into_iter().chain([SwitchKind::Unknown]);
            Vec::from_iter(
                kinds
                    .filter(|&it| aftermath(Facts::of(it), &entry, code) == Aftermath::Unchanged)
                    .map(SwitchKind::name),
            )
        };
        assert_eq!(believed(Code::Unknown), ["sonic-pins"]);
        assert_eq!(believed(Code::InvalidArgument), ["bmv2", "stratum-bmv2", "sonic-pins"]);
        assert!(believed(Code::AlreadyExists).is_empty());
    }
}
