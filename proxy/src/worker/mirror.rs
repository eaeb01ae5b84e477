//! What one pipeline of a switch holds.

use crate::pipeline::Pipeline;
use p4gate_model::State;
use p4gate_model::state::Edit;
use p4gate_p4info::{Invalid, Op, Update};
use p4gate_policy::{Bound, References};
use p4gate_verify::{Checker, Options};
use std::sync::Arc;

pub(super) struct Mirror {
    pub(super) pipeline: Arc<Pipeline>,
    pub(super) bound: Arc<Bound>,
    pub(super) checker: Checker,
}

/// A state that is being read in.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub(super) state: State,
    /// The names of tables whose entries are missing, since BMv2 cannot read them.
    pub(super) unread: Vec<String>,
    /// Kept for a program with `@refers_to`, whose checker has to be told of each entry.
    updates: Option<Vec<Update>>,
}

impl Snapshot {
    pub(super) fn new(pipeline: &Pipeline, bound: Option<&Bound>) -> Self {
        let has_references = bound.is_some_and(|bound| !References::new(&bound.entry_rules).is_empty());
        Self { state: State::new(pipeline.program.clone()), unread: Vec::new(), updates: has_references.then(Vec::new) }
    }

    pub(super) fn add(&mut self, update: Update) -> Result<(), Invalid> {
        // BMv2 makes a copy of a member for each unit of its weight in a group, and a Read returns them all.
        if let Update::Member { profile, id, op: Op::Insert(call) } = &update
            && let Ok(change) = self.state.plan(&Update::Member { profile: *profile, id: *id, op: Op::Delete })
            && matches!(&change[..], [Edit::Member { versions: [Some(known), _], .. }] if known == call)
        {
            return Ok(());
        }
        self.state.update(&update)?;
        if let Some(updates) = &mut self.updates {
            updates.push(update);
        }
        Ok(())
    }
}

impl Mirror {
    pub(super) fn new(pipeline: Arc<Pipeline>, bound: Arc<Bound>, snapshot: Snapshot, options: Options) -> Self {
        let Some(updates) = snapshot.updates else {
            return Self { checker: Checker::new(snapshot.state, bound.clone(), options), pipeline, bound };
        };
        let mut empty = State::new(pipeline.program.clone());
        empty.inherit_replication(&snapshot.state);
        let mut checker = Checker::new(empty, bound.clone(), options);
        updates.iter().for_each(|update| checker.install(update).expect("the snapshot took the same updates"));
        Self { pipeline, bound, checker }
    }

    pub(super) fn set_policy(&mut self, bound: Arc<Bound>) {
        self.checker.set_policy(bound.clone());
        self.bound = bound;
    }

    /// What may be left of it in the switch when its pipeline is gone.
    pub(super) fn remains(&self) -> State {
        let mut remains = State::new(self.pipeline.program.clone());
        remains.pushed_over(self.checker.state());
        remains
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_member_may_be_read_twice_if_both_copies_agree() {
        let pipeline = crate::pipeline::tests::tenants();
        let member =
            |port| pipeline.wire.parse_update(&format!("insert member ecmp 1 -> output port={port} mac=1")).unwrap();
        let mut snapshot = Snapshot::new(&pipeline, None);
        assert_eq!([1, 1, 2].map(|port| snapshot.add(member(port)).is_ok()), [true, true, false]);
    }
}
