//! What one pipeline of a switch holds.

use crate::kind::Facts;
use crate::pipeline::Pipeline;
use crate::reader::UnreadTable;
use crate::unread::Unread;
use p4gate_model::State;
use p4gate_model::program::Table;
use p4gate_model::state::{Edit, Relation};
use p4gate_p4info::{Invalid, Op, TableId, Update};
use p4gate_policy::{Bound, References};
use p4gate_verify::{Checker, Options};
use std::sync::Arc;

pub(super) struct Mirror {
    pub(super) pipeline: Arc<Pipeline>,
    pub(super) bound: Arc<Bound>,
    pub(super) checker: Checker,
    pub(super) unread: Unread,
    /// The connection on which the switch last showed this pipeline. `None` if it has only taken the push.
    pub(super) read_on: Option<u64>,
}

/// A state that is being read in.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub(super) state: State,
    pub(super) unread: Vec<UnreadTable>,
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

    pub(super) fn leave_unread(&mut self, unread: Vec<UnreadTable>) {
        for &UnreadTable { table, .. } in &unread {
            self.state.leave_unread(table);
            let is_its = |update: &Update| matches!(update, Update::Entry { key, .. } if key.table == table);
            self.updates.iter_mut().for_each(|updates| updates.retain(|update| !is_its(update)));
        }
        self.unread = unread;
    }
}

/// Whether there is any entry, member, group or replica that a controller wrote.
pub(super) fn holds_entities(state: &State) -> bool {
    let is_filled =
        |(id, table): (usize, &Table)| table.entries.is_empty() && state.rows(Relation::Table(TableId(id))).count() > 0;
    state.profile_entity_count() + state.replication_count() > 0
        || state.program().tables.iter().enumerate().any(is_filled)
}

impl Mirror {
    pub(super) fn new(pipeline: Arc<Pipeline>, bound: Arc<Bound>, snapshot: Snapshot, options: Options) -> Self {
        let unread = Unread::new(snapshot.unread, &pipeline.program, snapshot.updates.is_some());
        let checker = match snapshot.updates {
            None => Checker::new(snapshot.state, bound.clone(), options),
            Some(updates) => {
                let mut empty = State::new(snapshot.state.program().clone());
                empty.inherit_replication(&snapshot.state);
                let mut checker = Checker::new(empty, bound.clone(), options);
                updates.iter().for_each(|update| checker.install(update).expect("the snapshot took the same updates"));
                checker
            }
        };
        Self { pipeline, bound, checker, unread, read_on: None }
    }

    /// Equal for mirrors whose packets meet the same code.
    pub(super) fn code_hash(&self) -> String {
        self.unread.tables.iter().fold(self.pipeline.code_hash(), |hash, unread| format!("{hash} {}", unread.table.0))
    }

    pub(super) fn set_policy(&mut self, bound: Arc<Bound>) {
        self.checker.set_policy(bound.clone());
        self.bound = bound;
    }
}

/// What the switch may hold that neither a Read nor a mirror shows. The next new mirror takes it over.
#[derive(Default)]
pub(super) struct Hidden {
    /// The replicas of a pipeline that has no mirror.
    remains: Option<State>,
    /// Changes of the mirror's replicas that may have failed halfway.
    pub(super) half_replicated: Vec<Update>,
    /// Set if a push that ended in an error may have left its pipeline saved but not live.
    pub(super) may_be_half_pushed: bool,
}

impl Hidden {
    /// Keeps the replicas of a mirror that is given up.
    pub(super) fn outlive(&mut self, mirror: Option<&Mirror>) {
        if let Some(old) = mirror.map(|mirror| mirror.checker.state()) {
            let mut remains = State::new(old.program().clone());
            remains.pushed_over(old);
            self.half_replicated.drain(..).for_each(|update| remains.half_replicated(old, &update));
            self.remains = Some(remains);
        }
    }

    /// Keeps the replicas of a state that gets no mirror.
    pub(super) fn keep(&mut self, state: &State) {
        self.remains.insert(State::new(state.program().clone())).pushed_over(state);
    }

    /// Adds the replicas that the switch may be hiding to a new state. With `is_same`, the switch has shown the
    /// mirror's own pipeline again.
    pub(super) fn pass_on(&self, facts: &Facts, mirror: Option<&Mirror>, is_same: bool, state: &mut State) {
        let old = mirror.map(|mirror| mirror.checker.state()).or(self.remains.as_ref());
        let Some(old) = old.filter(|_| facts.hides_replicas) else { return };
        // A switch that shows no replicas may have been pushed to.
        if is_same && state.replication_count() > 0 {
            state.inherit_replication(old)
        } else {
            state.pushed_over(old)
        }
        self.half_replicated.iter().for_each(|update| state.half_replicated(old, update));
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
