//! What controllers have written to one pipeline: the model's state for packets, and the entities for reads.

mod entries;
mod leftovers;
mod read;
mod resources;

pub(crate) use entries::SHARDS;

use entries::Entries;
use p4gate_model::{Program, State};
use p4gate_p4info::{
    Code, Engine, EntryKey, Invalid, Op, ProfileId, Replica, Schema, TableId, Target, Update, ValueSetId,
};
use p4gate_proto::config::P4Info;
use p4gate_proto::v1::{self, entity::Entity, update::Type, write_request::Atomicity};
use prost::Message;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) struct Store {
    state: State,
    p4info: P4Info,
    lift_sizes: bool,
    entries: Vec<Entries>,
    /// Everything but the entries of tables, as it was written. The order is one in which it can be written again.
    others: BTreeMap<Slot, Entity>,
    /// How many members each profile has.
    members: Vec<usize>,
    /// Both only in an imitation of BMv2: replicas and entries that its server has no record of.
    leftovers: FxHashMap<(Engine, u32), Vec<Replica>>,
    pub(crate) unrecorded: FxHashSet<EntryKey>,
}

#[derive(Clone)]
struct Entry {
    target: Target,
    /// Metadata, timeout and direct resources, if there are any; it has no key and no action.
    extras: Option<Box<v1::TableEntry>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Slot {
    Member(ProfileId, u32),
    Group(ProfileId, u32),
    Default(TableId),
    Multicast(u32),
    Clone(u32),
    ValueSet(ValueSetId),
    /// A counter's or a meter's cell; `None` stands for those that were not written one by one.
    Cell(u32, Option<i64>),
    Digest(u32),
}

/// What an update overwrote.
enum Undo {
    State(p4gate_model::state::Change),
    Entry(EntryKey, Option<Entry>),
    Other(Slot, Option<Box<Entity>>),
}

/// Filled only for a batch that may have to be rolled back.
type Journal = Option<Vec<Undo>>;

pub(crate) fn status(invalid: Invalid) -> tonic::Status {
    tonic::Status::new(code(invalid.code), invalid.message)
}

/// The gate's "undecided" is a switch's "not implemented".
fn code(code: Code) -> tonic::Code {
    tonic::Code::from(if code == Code::Unavailable { Code::Unimplemented } else { code } as i32)
}

impl Store {
    pub(crate) fn new(program: Arc<Program>, p4info: P4Info, lift_sizes: bool) -> Self {
        let entries = vec![Entries::default(); program.schema.tables.len()];
        let members = vec![0; program.schema.profiles.len()];
        let (others, leftovers, unrecorded) = Default::default();
        Self { state: State::new(program), p4info, lift_sizes, entries, others, members, leftovers, unrecorded }
    }

    pub(crate) fn state(&self) -> &State {
        &self.state
    }

    pub(crate) fn schema(&self) -> &Schema {
        &self.state.program().schema
    }

    /// No packet runs during a batch, so both all-or-none kinds are atomic.
    pub(crate) fn write(&mut self, updates: &[v1::Update], atomicity: Atomicity) -> Vec<v1::Error> {
        let mut journal = (atomicity != Atomicity::ContinueOnError).then(Vec::new);
        let mut results = Vec::with_capacity(updates.len());
        for update in updates {
            let Err(invalid) = self.apply(update, &mut journal) else {
                results.push(v1::Error::default());
                continue;
            };
            results.push(v1::Error::new(code(invalid.code), invalid.message));
            if let Some(journal) = journal {
                journal.into_iter().rev().for_each(|undo| self.undo(undo));
                let aborted = v1::Error::new(tonic::Code::Aborted, "Another update of the batch failed");
                let failed = results.len() - 1;
                results[..failed].fill(aborted.clone());
                results.resize(updates.len(), aborted);
                break;
            }
        }
        results
    }

    pub(crate) fn write_one(&mut self, update: &v1::Update) -> v1::Error {
        self.write(std::slice::from_ref(update), Atomicity::ContinueOnError).remove(0)
    }

    /// Writes all that `old` holds, or with `in_part` all but its defaults and replicas.
    pub(crate) fn take_over(&mut self, old: &Self, in_part: bool) -> Result<(), Invalid> {
        let is_dropped =
            |slot: &Slot| in_part && matches!(slot, Slot::Default(_) | Slot::Multicast(_) | Slot::Clone(_));
        let others = old.others.iter().filter(|(slot, _)| !is_dropped(slot)).map(|(slot, entity)| {
            let always_exists = matches!(slot, Slot::Default(_) | Slot::ValueSet(_) | Slot::Cell(..));
            (if always_exists { Type::Modify } else { Type::Insert }, entity.clone())
        });
        let entries =
            old.entries.iter().flat_map(|table| table.iter(None)).map(|(key, entry)| old.wire_entry(key, entry));
        others
            .chain(entries.map(|entry| (Type::Insert, Entity::TableEntry(entry))))
            .try_for_each(|(verb, entity)| self.apply(&wire_update(verb, entity), &mut None))
    }

    fn apply(&mut self, wire: &v1::Update, journal: &mut Journal) -> Result<(), Invalid> {
        let update = self.schema().decode(wire)?;
        let Some(entity) = wire.entity.as_ref().and_then(|entity| entity.entity.as_ref()) else { return Ok(()) };
        let mut change = self.state.plan(&update);
        if change.is_err() && journal.is_none() && self.schema().numbering.has_run_out() {
            self.state.free_unused_strings();
            change = self.state.plan(&update);
        }
        let change = change?;
        self.check_room(&update)?;
        if let Update::Replication { engine, id, op: Op::Delete } = update {
            self.leftovers.remove(&(engine, id));
        }
        let slot = match update {
            Update::Resource { .. } => return self.write_resource(wire.r#type(), entity, journal),
            Update::Entry { key, op } => {
                let entry = match (op, entity) {
                    (Op::Insert(target) | Op::Modify(target), Entity::TableEntry(entry)) => {
                        Some(Entry { target, extras: extras(entry) })
                    }
                    _ => None,
                };
                self.set_entry(key, entry, journal);
                None
            }
            Update::Default { table, .. } => Some(Slot::Default(table)),
            Update::Member { profile, id, .. } => Some(Slot::Member(profile, id)),
            Update::Group { profile, id, .. } => Some(Slot::Group(profile, id)),
            Update::Replication { engine: Engine::Multicast, id, .. } => Some(Slot::Multicast(id)),
            Update::Replication { engine: Engine::Clone, id, .. } => Some(Slot::Clone(id)),
            Update::ValueSet { set, .. } => Some(Slot::ValueSet(set)),
        };
        if let Some(slot) = slot {
            self.set_other(slot, (wire.r#type() != Type::Delete).then(|| entity.clone()), journal);
        }
        self.state.apply(&change);
        if let Some(journal) = journal {
            journal.push(Undo::State(change));
        }
        Ok(())
    }

    fn check_room(&self, update: &Update) -> Result<(), Invalid> {
        let (name, held, size) = match update {
            Update::Entry { key, op: Op::Insert(_) } => {
                let table = &self.schema().tables[key.table.0];
                (&table.name, self.entries[key.table.0].len(), table.size)
            }
            Update::Member { profile, op: Op::Insert(_), .. } => {
                let declared = &self.schema().profiles[profile.0];
                (&declared.name, self.members[profile.0], declared.size)
            }
            _ => return Ok(()),
        };
        if held < size || size == 0 || self.lift_sizes {
            return Ok(());
        }
        Err(Invalid::new(Code::ResourceExhausted, format!("{name} is full: its size is {size}")))
    }

    fn set_entry(&mut self, key: EntryKey, entry: Option<Entry>, journal: &mut Journal) {
        let table = &mut self.entries[key.table.0];
        if let Some(journal) = journal {
            journal.push(Undo::Entry(key.clone(), table.get(&key).cloned()));
        }
        table.set(key, entry);
    }

    fn set_other(&mut self, slot: Slot, entity: Option<Entity>, journal: &mut Journal) {
        let exists = entity.is_some();
        let before = match entity.and_then(|entity| detached(&v1::Entity { entity: Some(entity) }).entity) {
            Some(entity) => self.others.insert(slot, entity),
            None => self.others.remove(&slot),
        };
        if let Slot::Member(profile, _) = slot {
            self.members[profile.0] = self.members[profile.0] + usize::from(exists) - usize::from(before.is_some());
        }
        if let Some(journal) = journal {
            journal.push(Undo::Other(slot, before.map(Box::new)));
        }
    }

    fn undo(&mut self, undo: Undo) {
        match undo {
            Undo::State(change) => self.state.revert(&change),
            Undo::Entry(key, entry) => self.set_entry(key, entry, &mut None),
            Undo::Other(slot, entity) => self.set_other(slot, entity.map(|entity| *entity), &mut None),
        }
    }
}

fn wire_update(verb: Type, entity: Entity) -> v1::Update {
    v1::Update { r#type: verb.into(), entity: Some(v1::Entity { entity: Some(entity) }) }
}

fn extras(entry: &v1::TableEntry) -> Option<Box<v1::TableEntry>> {
    let extras = v1::TableEntry {
        controller_metadata: entry.controller_metadata,
        metadata: entry.metadata.to_vec().into(),
        idle_timeout_ns: entry.idle_timeout_ns,
        meter_config: entry.meter_config,
        counter_data: entry.counter_data,
        ..Default::default()
    };
    (extras != v1::TableEntry::default()).then(|| Box::new(extras))
}

/// A copy whose byte strings do not keep the whole request in memory.
fn detached(entity: &v1::Entity) -> v1::Entity {
    v1::Entity::decode(entity.encode_to_vec().as_slice()).unwrap_or_else(|_| entity.clone())
}
