//! All-or-none batches, which are forwarded whole or not at all.

use super::aftermath::Sent;
use super::{Batch, BatchIo, Reply, TimeLeft};
use crate::permit::{Permit, decided};
use crate::report::undecided;
use p4gate_p4info::Update;
use p4gate_proto::v1::write_request::Atomicity;
use p4gate_verify::{Approved, Refusal, Verdict};
use tonic::{Code, Status};

/// Refusals, each with the update to blame.
type Blame = Vec<(usize, Refusal)>;

impl<Io: BatchIo> Batch<'_, Io> {
    pub(super) fn run_whole(mut self, asked: Atomicity) {
        let (mut updates, mut malformed) = (Vec::new(), Blame::new());
        for index in 0..self.progress.results.len() {
            self.items.prepare(index);
            match self.items.update(index) {
                // The updates of a batch lean on each other, and none can lean on an entry of an unread table.
                Ok(update) if self.unread.swallows(update) => {
                    malformed.extend(self.unread.summary.clone().map(|summary| (index, undecided(summary))));
                }
                Ok(update) => {
                    malformed.extend(self.unread.objection(update).map(|refusal| (index, refusal)));
                    updates.push(update.clone());
                }
                Err(invalid) => malformed.push((index, Refusal::Invalid(invalid.clone()))),
            }
        }
        if !malformed.is_empty() {
            return self.refuse_whole(&malformed, asked);
        }
        // Under ROLLBACK_ON_ERROR packets see each step.
        if asked == Atomicity::RollbackOnError || self.facts.ignores_atomicity {
            let approved = self.stage_singly(&updates);
            if let Some(proof) = approved.last().filter(|_| approved.len() == updates.len()) {
                let objections = approved.iter().map(Approved::would_refuse).enumerate();
                return self.forward_whole(Permit::proved(proof), objections, asked, updates.len());
            }
            self.checker.settle(&vec![false; approved.len()]);
        }
        let refusal = match decided(self.checker.stage_atomic(&updates, self.who)) {
            Ok(_) if self.facts.ignores_atomicity && self.audit_only.is_none() => {
                self.checker.settle(&vec![false; updates.len()]);
                let cause = format!(
                    "{} applies any batch piece by piece, and these updates depend on each other",
                    self.facts.kind
                );
                return self.refuse_whole(&(0..updates.len()).map(|index| (index, undecided(&cause))).collect(), asked);
            }
            Ok(approved) => {
                // Only an audit must leave the batch as it is, and then its steps are not vouched for.
                let atomicity = if self.audit_only.is_some() { asked } else { Atomicity::DataplaneAtomic };
                self.forward_whole(Permit::proved(&approved), [(0, approved.would_refuse())], atomicity, updates.len());
                return self.explain_upgrade(asked != atomicity);
            }
            Err(refusal) => refusal,
        };
        let blame = match self.culprit(&updates, &refusal) {
            Some(culprit) => vec![culprit],
            None => (0..updates.len()).map(|index| (index, refusal.clone())).collect(),
        };
        self.refuse_whole(&blame, asked);
    }

    /// Stages updates for as long as each is safe with any subset of those before it.
    fn stage_singly(&mut self, updates: &[Update]) -> Vec<Approved> {
        let stage = |update| match self.checker.stage(update, self.who) {
            Verdict::Safe(approved) => Some(approved),
            Verdict::Refused(_) | Verdict::Wait => None,
        };
        updates.iter().take_while(|_| self.io.time_left() != TimeLeft::None).map_while(stage).collect()
    }

    /// The update with which a refused batch goes wrong, if one can be singled out.
    fn culprit(&mut self, updates: &[Update], refusal: &Refusal) -> Option<(usize, Refusal)> {
        let (mut passing, mut failing, mut refusal) = (0, updates.len(), refusal.clone());
        while failing - passing > 1 {
            let middle = passing.midpoint(failing);
            match self.try_atomic(&updates[..middle]) {
                Some(earlier) => (failing, refusal) = (middle, earlier),
                None => passing = middle,
            }
        }
        // Later updates may undo a violation, but they cannot make an invalid update valid.
        let others = [&updates[..passing], &updates[failing..]].concat();
        (matches!(refusal, Refusal::Invalid(_)) || self.try_atomic(&others).is_none()).then_some((passing, refusal))
    }

    fn try_atomic(&mut self, updates: &[Update]) -> Option<Refusal> {
        let verdict = decided(self.checker.stage_atomic(updates, self.who));
        verdict.inspect(|_| self.checker.settle(&vec![false; updates.len()])).err()
    }

    fn refuse_whole(&mut self, blame: &Blame, asked: Atomicity) {
        if let Some(permit) = self.audit_only {
            let objections = blame.iter().map(|(index, refusal)| (*index, std::slice::from_ref(refusal)));
            return self.forward_whole(permit, objections, asked, 0);
        }
        self.progress.abort_the_rest();
        for (index, refusal) in blame {
            self.progress.results[*index] = Some(self.refuse(*index, refusal));
        }
    }

    fn forward_whole<'r>(
        &mut self,
        permit: Permit,
        objections: impl IntoIterator<Item = (usize, &'r [Refusal])>,
        atomicity: Atomicity,
        staged: usize,
    ) {
        let count = self.progress.results.len();
        for (index, objections) in objections.into_iter().filter(|(_, objections)| !objections.is_empty()) {
            if let Err(result) = self.overrule(index, objections) {
                self.progress.abort_the_rest();
                self.progress.results[index] = Some(result);
                return self.checker.settle(&vec![false; staged]);
            }
        }
        let reply = self.io.write((0..count).map(|index| (permit, self.items.bytes(index))).collect(), atomicity);
        // Its updates may lean on each other, so the mirror cannot take some of them.
        if matches!(reply, Reply::Mixed(..) | Reply::SomeApplied(_)) {
            self.progress.distrust("an all-or-none batch did not go as the mirror foresaw");
        }
        let sent: Vec<_> =
            (0..count).map(|index| Sent { index, slot: (staged > 0).then_some(index), modify: None }).collect();
        for (index, answer) in self.settle(reply, &sent, staged).0.into_iter().enumerate() {
            self.progress.count(&answer);
            self.progress.results[index] = Some(answer);
        }
    }

    /// A batch whose steps are not safe in every order was sent as DATAPLANE_ATOMIC, which promises more.
    fn explain_upgrade(&mut self, was_upgraded: bool) {
        if let Some(halt) = self.progress.halt.as_mut().filter(|_| was_upgraded)
            && matches!(halt.code(), Code::Unimplemented | Code::InvalidArgument)
        {
            let cause = "p4gate sent this batch as DATAPLANE_ATOMIC, since its updates depend on each other";
            *halt = Status::new(halt.code(), format!("{} ({cause})", halt.message()));
        }
    }
}
