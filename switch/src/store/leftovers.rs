//! The replicas that BMv2 keeps across a push. Packets take them, and no Read shows them.

use super::{Slot, Store};
use p4gate_model::State;
use p4gate_p4info::{Engine, Op, Replication, Update};
use p4gate_proto::v1;

impl Store {
    fn replication(&self, engine: Engine, id: u32) -> Option<Replication> {
        let slot = if engine == Engine::Clone { Slot::Clone(id) } else { Slot::Multicast(id) };
        match self.schema().decode_entity(&v1::Entity { entity: self.others.get(&slot).cloned() }) {
            Ok(Update::Replication { op: Op::Insert(replication), .. }) => Some(replication),
            _ => None,
        }
    }

    pub(crate) fn keep_replicas_of(&mut self, old: &Self) {
        self.leftovers.clone_from(&old.leftovers);
        for &slot in old.others.keys() {
            let (engine, id) = match slot {
                Slot::Multicast(id) => (Engine::Multicast, id),
                Slot::Clone(id) => (Engine::Clone, id),
                _ => continue,
            };
            let replicas = old.replication(engine, id).unwrap_or_default().replicas;
            self.leftovers.entry((engine, id)).or_default().extend(replicas);
        }
    }

    /// The state as a packet finds it.
    pub(crate) fn with_leftovers<T>(&mut self, run: impl FnOnce(&State) -> T) -> T {
        let merge = |(&(engine, id), leftovers): (&(Engine, u32), &Vec<_>)| {
            let declared = self.replication(engine, id);
            let op = if declared.is_some() { Op::Modify } else { Op::Insert };
            let replicas = [&declared.unwrap_or_default().replicas[..], leftovers].concat();
            self.state.plan(&Update::Replication { engine, id, op: op(Replication { replicas, truncate_to: 0 }) }).ok()
        };
        let edits: Vec<_> = self.leftovers.iter().filter_map(merge).flatten().collect();
        self.state.apply(&edits);
        let outcome = run(&self.state);
        self.state.revert(&edits);
        outcome
    }
}
