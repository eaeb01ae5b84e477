//! Reads. An id of 0 is a wildcard: P4Runtime, "Wildcard Reads".

use super::resources::unimplemented;
use super::{Entry, Slot, Store};
use p4gate_p4info::{Code, EntryKey, Invalid, Op, TableId, Target, Update, ValueSetId};
use p4gate_proto::v1::{self, entity::Entity, packet_replication_engine_entry::Type as Replication};

/// The items with this id, or all for 0.
pub(super) fn select<T>(all: impl Iterator<Item = T>, wanted: u32, id: impl Fn(&T) -> u32) -> Result<Vec<T>, Invalid> {
    let found: Vec<_> = all.filter(|item| admits(wanted, id(item))).collect();
    if found.is_empty() && wanted != 0 {
        return Err(Invalid::new(
            Code::InvalidArgument,
            format!("The P4Info has nothing of this kind with id {wanted}"),
        ));
    }
    Ok(found)
}

fn admits(wanted: u32, id: u32) -> bool {
    wanted == 0 || wanted == id
}

impl Store {
    pub(crate) fn read(&self, filter: &v1::Entity) -> Result<Vec<v1::Entity>, Invalid> {
        let filter =
            filter.entity.as_ref().ok_or_else(|| Invalid::new(Code::InvalidArgument, "The entity is empty"))?;
        Ok(self.find(filter)?.into_iter().map(|entity| v1::Entity { entity: Some(entity) }).collect())
    }

    /// The table that a filter asks for as a whole, if it has more entries than shards.
    pub(crate) fn large_table(&self, filter: &v1::Entity) -> Option<u32> {
        let Some(Entity::TableEntry(wanted)) = &filter.entity else { return None };
        let table = self.schema().tables.iter().position(|table| table.wire_id == wanted.table_id)?;
        let is_whole = *wanted == v1::TableEntry { table_id: wanted.table_id, ..Default::default() };
        (is_whole && self.entries[table].len() > super::SHARDS).then_some(wanted.table_id)
    }

    pub(crate) fn read_shard(&self, table_id: u32, shard: usize) -> Vec<v1::Entity> {
        let tables = self.schema().tables.iter().zip(&self.entries).filter(|(table, _)| table.wire_id == table_id);
        let entries =
            tables.flat_map(|(_, entries)| entries.iter(Some(shard))).map(|(key, entry)| self.wire_entry(key, entry));
        let bare = |entry| v1::TableEntry { counter_data: None, meter_config: None, ..entry };
        entries.map(|entry| v1::Entity { entity: Some(Entity::TableEntry(bare(entry))) }).collect()
    }

    fn find(&self, filter: &Entity) -> Result<Vec<Entity>, Invalid> {
        let in_profile = |wanted, id: p4gate_p4info::ProfileId| admits(wanted, self.schema().profiles[id.0].wire_id);
        Ok(match filter {
            Entity::TableEntry(filter) => {
                // Direct resources are returned only to those who ask for them.
                let shown = |entry: v1::TableEntry| v1::TableEntry {
                    counter_data: filter.counter_data.map(|_| entry.counter_data.unwrap_or_default()),
                    meter_config: filter.meter_config.and(entry.meter_config),
                    ..entry
                };
                self.table_entries(filter)?.into_iter().map(shown).map(Entity::TableEntry).collect()
            }
            Entity::ActionProfileMember(it) => self.written(|slot| {
                matches!(slot, Slot::Member(profile, id) if in_profile(it.action_profile_id, profile) && admits(it.member_id, id))
            }),
            Entity::ActionProfileGroup(it) => self.written(|slot| {
                matches!(slot, Slot::Group(profile, id) if in_profile(it.action_profile_id, profile) && admits(it.group_id, id))
            }),
            Entity::PacketReplicationEngineEntry(it) => self.written(|slot| match (&it.r#type, slot) {
                (Some(Replication::MulticastGroupEntry(it)), Slot::Multicast(id)) => admits(it.multicast_group_id, id),
                (Some(Replication::CloneSessionEntry(it)), Slot::Clone(id)) => admits(it.session_id, id),
                _ => false,
            }),
            Entity::DigestEntry(it) => self.written(|slot| matches!(slot, Slot::Digest(id) if admits(it.digest_id, id))),
            Entity::ValueSetEntry(it) => {
                let sets = select(self.schema().value_sets.iter().enumerate(), it.value_set_id, |(_, set)| set.wire_id)?;
                let empty = |value_set_id| Entity::ValueSetEntry(v1::ValueSetEntry { value_set_id, members: Vec::new() });
                let written = |id| self.others.get(&Slot::ValueSet(ValueSetId(id))).cloned();
                sets.into_iter().map(|(id, set)| written(id).unwrap_or_else(|| empty(set.wire_id))).collect()
            }
            Entity::CounterEntry(it) => {
                let declared = self.p4info.counters.iter().map(|counter| (&counter.preamble, counter.size));
                let cell = |(counter_id, index, written)| {
                    let data = if let Some(&Entity::CounterEntry(cell)) = written { cell.data } else { None };
                    Entity::CounterEntry(v1::CounterEntry { counter_id, index, data: Some(data.unwrap_or_default()) })
                };
                self.cells(declared, (it.counter_id, it.index))?.into_iter().map(cell).collect()
            }
            Entity::MeterEntry(it) => {
                let declared = self.p4info.meters.iter().map(|meter| (&meter.preamble, meter.size));
                let cell = |(meter_id, index, written)| {
                    let config = if let Some(&Entity::MeterEntry(cell)) = written { cell.config } else { None };
                    Entity::MeterEntry(v1::MeterEntry { meter_id, index, config, counter_data: None })
                };
                self.cells(declared, (it.meter_id, it.index))?.into_iter().map(cell).collect()
            }
            Entity::DirectCounterEntry(it) => {
                let tables = self.p4info.direct_counters.iter().map(|counter| counter.direct_table_id);
                self.direct(tables, it.table_entry.as_ref(), |table_entry, held| {
                    let data = Some(held.counter_data.unwrap_or_default());
                    Entity::DirectCounterEntry(v1::DirectCounterEntry { table_entry, data })
                })?
            }
            Entity::DirectMeterEntry(it) => {
                let tables = self.p4info.direct_meters.iter().map(|meter| meter.direct_table_id);
                self.direct(tables, it.table_entry.as_ref(), |table_entry, held| {
                    let config = held.meter_config;
                    Entity::DirectMeterEntry(v1::DirectMeterEntry { table_entry, config, counter_data: None })
                })?
            }
            Entity::RegisterEntry(_) => return Err(unimplemented("Registers")),
            Entity::ExternEntry(_) => return Err(unimplemented("Extern entries")),
        })
    }

    fn written(&self, wanted: impl Fn(Slot) -> bool) -> Vec<Entity> {
        self.others.iter().filter(|&(&slot, _)| wanted(slot)).map(|(_, entity)| entity.clone()).collect()
    }

    /// `entity` gets the key of each entry, and all that it holds.
    fn direct(
        &self,
        tables: impl Iterator<Item = u32>,
        filter: Option<&v1::TableEntry>,
        entity: impl Fn(Option<v1::TableEntry>, &v1::TableEntry) -> Entity,
    ) -> Result<Vec<Entity>, Invalid> {
        let filter = filter.cloned().unwrap_or_default();
        let mut found = Vec::new();
        for table_id in select(tables, filter.table_id, |&id| id)? {
            for held in self.table_entries(&v1::TableEntry { table_id, ..filter.clone() })? {
                let v1::TableEntry { r#match, priority, is_default_action, .. } = held.clone();
                let key = v1::TableEntry { table_id, r#match, priority, is_default_action, ..Default::default() };
                found.push(entity(Some(key), &held));
            }
        }
        Ok(found)
    }

    fn table_entries(&self, filter: &v1::TableEntry) -> Result<Vec<v1::TableEntry>, Invalid> {
        if !filter.r#match.is_empty() {
            let key = self.key_of(filter)?;
            return Ok(self.entries[key.table.0]
                .get(&key)
                .map(|entry| self.wire_entry(&key, entry))
                .into_iter()
                .collect());
        }
        let mut found = Vec::new();
        for (id, _) in select(self.schema().tables.iter().enumerate(), filter.table_id, |(_, table)| table.wire_id)? {
            if filter.is_default_action {
                found.push(self.default_entry(TableId(id)));
            } else {
                found.extend(self.const_entries(TableId(id)));
                found.extend(self.entries[id].iter(None).map(|(key, entry)| self.wire_entry(key, entry)));
            }
        }
        found.retain(|entry| filter.priority == 0 || entry.priority == filter.priority);
        Ok(found)
    }

    fn default_entry(&self, table: TableId) -> v1::TableEntry {
        if let Some(Entity::TableEntry(entry)) = self.others.get(&Slot::Default(table))
            && entry.action.is_some()
        {
            return entry.clone();
        }
        let call = self.state.program().table(table).default.clone();
        // No string is known for a number of the program's own.
        let is_spoken = |action: &p4gate_p4info::Action| action.params.iter().all(|param| param.width > 0);
        let call = call.filter(|call| self.schema().actions.get(call.action.0).is_some_and(is_spoken));
        self.encode_entry(&Update::Default { table, call })
    }

    fn const_entries(&self, table: TableId) -> impl Iterator<Item = v1::TableEntry> {
        let entries = self.state.program().table(table).entries.iter();
        entries.filter(|entry| entry.call.action.0 < self.schema().actions.len()).map(move |entry| {
            let key = EntryKey { table, matches: entry.matches.clone(), priority: entry.priority };
            let op = Op::Insert(Target::Call(entry.call.clone()));
            v1::TableEntry { is_const: true, ..self.encode_entry(&self.state.with_strings(Update::Entry { key, op })) }
        })
    }

    pub(super) fn wire_entry(&self, key: &EntryKey, entry: &Entry) -> v1::TableEntry {
        let v1::TableEntry { table_id, r#match, priority, action, .. } =
            self.encode_entry(&Update::Entry { key: key.clone(), op: Op::Insert(entry.target.clone()) });
        v1::TableEntry { table_id, r#match, priority, action, ..entry.extras.as_deref().cloned().unwrap_or_default() }
    }

    fn encode_entry(&self, update: &Update) -> v1::TableEntry {
        match self.schema().encode(update).and_then(|update| update.entity?.entity) {
            Some(Entity::TableEntry(entry)) => entry,
            _ => unreachable!("an entry or a default encodes as a table entry"),
        }
    }
}
