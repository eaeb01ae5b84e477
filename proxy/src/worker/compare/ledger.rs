//! Accounts for each entity during a comparison, although the mirror and the switch both change meanwhile.
//!
//! An entity that is written during the comparison says nothing, whenever it is read. Every other has to be read once,
//! and to be as the mirror has it.

use crate::subject::Subject;
use p4gate_model::state::Relation;
use p4gate_model::{Program, State};
use p4gate_p4info::{TableId, Update, ValueSetId};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

/// Growing one set of a million would hold up a Write.
const SHARDS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Entries(TableId),
    Default(TableId),
    Profiles,
    Replicas,
    ValueSet(ValueSetId),
}

pub(in crate::worker) struct Ledger {
    hasher: RandomState,
    /// The hashes of the entities that have been written, or read and found alike.
    accounted: Vec<HashSet<u64>>,
    /// For each part that is read whole, how many of the entities that it began with are not accounted for.
    unseen: BTreeMap<Part, i64>,
    /// Those that were read and differ, each with whether the switch lacks it. A Write that is still on its way to
    /// the mirror may yet explain them.
    suspects: HashMap<u64, (Part, bool)>,
}

impl Ledger {
    pub(super) fn new(state: &State, by_key: &[TableId]) -> Self {
        let program = state.program();
        let tables = (0..program.schema.tables.len()).map(TableId);
        let whole = tables.filter(|table| !by_key.contains(table) && program.table(*table).entries.is_empty());
        let counts = whole.map(|table| (Part::Entries(table), state.rows(Relation::Table(table)).count()));
        let counts =
            counts.chain([(Part::Profiles, state.profile_entity_count()), (Part::Replicas, state.replication_count())]);
        let unseen = counts.map(|(part, count)| (part, count as i64)).collect();
        Self { hasher: RandomState::new(), accounted: vec![HashSet::new(); SHARDS], unseen, suspects: HashMap::new() }
    }

    fn identify(&self, update: &Update) -> Option<(u64, Part)> {
        let subject = Subject::of(update)?;
        let part = match subject {
            Subject::Entry(key) => Part::Entries(key.table),
            Subject::Default(table) => Part::Default(table),
            Subject::Member(..) | Subject::Group(..) => Part::Profiles,
            Subject::Replication(..) => Part::Replicas,
            Subject::ValueSet(set) => Part::ValueSet(set),
        };
        Some((self.hasher.hash_one(subject), part))
    }

    fn account(&mut self, (id, part): (u64, Part), was_there: bool) {
        if self.accounted[id as usize % SHARDS].insert(id) && was_there {
            self.unseen.entry(part).and_modify(|unseen| *unseen -= 1);
        }
    }

    pub(super) fn written(&mut self, update: &Update) {
        if let Some((id, part)) = self.identify(update) {
            self.suspects.remove(&id);
            self.account((id, part), !update.is_insert());
        }
    }

    pub(super) fn read(&mut self, state: &State, found: &Update) {
        let Some((id, part)) =
            self.identify(found).filter(|(id, _)| !self.accounted[*id as usize % SHARDS].contains(id))
        else {
            return;
        };
        if state.holds(found) {
            self.account((id, part), !found.is_delete());
        } else {
            self.suspects.insert(id, (part, found.is_delete()));
        }
    }

    /// A line for each part that differs.
    pub(super) fn differences(&self, program: &Program, is_unread: impl Fn(TableId) -> bool) -> Vec<String> {
        let mut counts: BTreeMap<Part, [i64; 2]> =
            self.unseen.iter().map(|(&part, &unseen)| (part, [unseen, 0])).collect();
        for &(part, is_lacking) in self.suspects.values() {
            counts.entry(part).or_default()[usize::from(!is_lacking)] += 1;
        }
        let line = |(part, [missing, new]): (Part, [i64; 2])| {
            let name = match part {
                _ if (missing, new) == (0, 0) => return None,
                Part::Entries(table) if is_unread(table) => return None,
                Part::Default(table) => return Some(format!("{}: the default differs", program.table(table).name)),
                Part::Profiles => return Some("members or groups differ".into()),
                Part::Entries(table) => &program.table(table).name,
                Part::Replicas => program.relation_name(Relation::Replicas),
                Part::ValueSet(set) => program.relation_name(Relation::ValueSet(set)),
            };
            Some(format!("{name}: {missing} entries are missing or changed, {new} are new or changed"))
        };
        counts.into_iter().filter_map(line).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::rngs::Xoshiro256PlusPlus as Random;
    use rand::{RngExt, SeedableRng};

    /// Each key is read once, at a random moment among random Writes, and perhaps before the mirror hears of the last.
    #[test]
    fn writes_during_a_comparison_neither_raise_a_difference_nor_hide_one_in_another_entry() {
        let pipeline = crate::pipeline::tests::tenants();
        let update = |key: usize, before: Option<u8>, after: Option<u8>| {
            let verb =
                [["", "insert"], ["delete", "modify"]][usize::from(before.is_some())][usize::from(after.is_some())];
            let action = after.map(|vrf| format!("-> set_vrf vrf={vrf}")).unwrap_or_default();
            pipeline.wire.parse_update(&format!("{verb} ports port={key} {action}")).ok()
        };
        for seed in 0..300 {
            let mut random = Random::seed_from_u64(seed);
            let mut value = || Some(random.random_range(0..3)).filter(|&vrf| vrf > 0);
            let (mut switch, mut mirror) = ([(); 6].map(|()| value()), State::new(pipeline.program.clone()));
            (0..6).filter_map(|key| update(key, None, switch[key])).for_each(|it| mirror.update(&it).unwrap());
            // No Write touches the first key.
            let has_drifted = std::mem::replace(&mut switch[0], value()) != switch[0];
            let (mut ledger, mut behind) = (Ledger::new(&mirror, &[]), Vec::new());
            for read in 0..=6 {
                for key in [1 + (seed as usize + read) % 5, 5 - read % 5] {
                    let after = value();
                    behind.extend(update(key, std::mem::replace(&mut switch[key], after), after));
                }
                for written in behind.drain(..if read == 6 || value().is_some() { behind.len() } else { 0 }) {
                    mirror.update(&written).unwrap();
                    ledger.written(&written);
                }
                switch
                    .get(read)
                    .and_then(|&held| update(read, None, held))
                    .inspect(|found| ledger.read(&mirror, found));
            }
            assert_eq!(ledger.differences(&pipeline.program, |_| false).len(), usize::from(has_drifted), "seed {seed}");
        }
    }
}
