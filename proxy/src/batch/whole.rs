//! All-or-none batches, which are forwarded whole or not at all.

use super::{Batch, Outside, Reply, result_of};
use crate::permit::{Permit, decided};
use p4gate_p4info::Update;
use p4gate_proto::v1::write_request::Atomicity;
use p4gate_verify::{Approved, Refusal, Verdict};
use tonic::{Code, Status};

/// Refusals, each with the update to blame.
type Blame = Vec<(usize, Refusal)>;

impl<O: Outside> Batch<'_, O> {
    pub(super) fn run_whole(mut self, asked: Atomicity) {
        let (mut updates, mut malformed) = (Vec::new(), Blame::new());
        for index in 0..self.progress.results.len() {
            self.items.prepare(index);
            match self.items.update(index) {
                Ok(update) => updates.push(update.clone()),
                Err(invalid) => malformed.push((index, Refusal::Invalid(invalid.clone()))),
            }
        }
        if !malformed.is_empty() {
            return self.refuse_whole(&malformed, asked);
        }
        // Under ROLLBACK_ON_ERROR packets see each step.
        if asked == Atomicity::RollbackOnError {
            let approved = self.stage_singly(&updates);
            if let Some(proof) = approved.last().filter(|_| approved.len() == updates.len()) {
                let objections = approved.iter().map(Approved::would_refuse).enumerate();
                return self.forward_whole(Permit::proved(proof), objections, asked, updates.len());
            }
            self.checker.settle(&vec![false; approved.len()]);
        }
        let refusal = match decided(self.checker.stage_atomic(&updates, self.who)) {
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
        updates.iter().take_while(|_| !self.outside.is_abandoned()).map_while(stage).collect()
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
            self.progress.results[*index] =
                Some(result_of(&self.outside.refused(&self.items.describe(*index), refusal)));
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
            if let Err(status) = self.outside.overruled(&self.items.describe(index), objections) {
                self.progress.abort_the_rest();
                self.progress.results[index] = Some(result_of(&status));
                return self.checker.settle(&vec![false; staged]);
            }
        }
        let reply = self.outside.write((0..count).map(|index| (permit, self.items.bytes(index))).collect(), atomicity);
        let is_applied = matches!(reply, Reply::AllApplied);
        if matches!(reply, Reply::Mixed(..)) || (is_applied && staged == 0) {
            self.progress.stale = Some("an all-or-none batch did not go as the mirror foresaw");
        }
        for (index, answer) in reply.into_results(count, self.progress).into_iter().enumerate() {
            self.progress.count(&answer);
            self.progress.results[index] = Some(answer);
        }
        if self.progress.stale.is_some() {
            self.checker.leave();
        }
        self.checker.settle(&vec![is_applied; staged]);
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
