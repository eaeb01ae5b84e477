//! Counters, meters and digests. Packets count only in indirect counters, and never change colour.

use super::{Entry, Journal, Slot, Store, extras, wire_update};
use p4gate_p4info::{Code, EntryKey, Invalid, Update};
use p4gate_proto::config::Preamble;
use p4gate_proto::v1::{self, entity::Entity, update::Type};

/// A counter's or a meter's id, an index, and what was written there.
type Cell<'a> = (u32, Option<v1::Index>, Option<&'a Entity>);

pub(super) fn unimplemented(what: &str) -> Invalid {
    Invalid::new(Code::Unimplemented, format!("{what} are not supported"))
}

impl Store {
    pub(super) fn write_resource(&mut self, verb: Type, entity: &Entity, journal: &mut Journal) -> Result<(), Invalid> {
        match entity {
            Entity::CounterEntry(it) => self.write_cell(it.counter_id, it.index, entity, journal),
            Entity::MeterEntry(it) => self.write_cell(it.meter_id, it.index, entity, journal),
            Entity::DirectCounterEntry(it) => {
                self.amend(it.table_entry.as_ref(), |extras| extras.counter_data = it.data, journal)
            }
            Entity::DirectMeterEntry(it) => {
                self.amend(it.table_entry.as_ref(), |extras| extras.meter_config = it.config, journal)
            }
            Entity::TableEntry(it) => self.amend(Some(it), |extras| extras.clone_from(it), journal),
            Entity::DigestEntry(it) => {
                let slot = Slot::Digest(it.digest_id);
                match (verb, self.others.contains_key(&slot)) {
                    (Type::Insert, true) => return Err(Invalid::new(Code::AlreadyExists, "The digest is already on")),
                    (Type::Modify | Type::Delete, false) => {
                        return Err(Invalid::new(Code::NotFound, "The digest is off"));
                    }
                    _ => self.set_other(slot, (verb != Type::Delete).then(|| entity.clone()), journal),
                }
                Ok(())
            }
            _ => Err(unimplemented("Registers")),
        }
    }

    fn write_cell(
        &mut self,
        id: u32,
        index: Option<v1::Index>,
        entity: &Entity,
        journal: &mut Journal,
    ) -> Result<(), Invalid> {
        if index.is_none() {
            let cells = self.others.range(Slot::Cell(id, None)..=Slot::Cell(id, Some(i64::MAX)));
            for slot in cells.map(|(&slot, _)| slot).collect::<Vec<_>>() {
                self.set_other(slot, None, journal);
            }
        }
        self.set_other(Slot::Cell(id, index.map(|index| index.index)), Some(entity.clone()), journal);
        Ok(())
    }

    /// Counts a packet in a cell, if the P4Info has that counter and the cell is in it.
    pub(crate) fn count(&mut self, name: &str, index: u64, bytes: usize) -> Option<()> {
        let index = i64::try_from(index).ok()?;
        let declared = self.p4info.counters.iter().filter(|counter| index < counter.size);
        let counter_id = declared.filter_map(|counter| counter.preamble.as_ref()).find(|it| it.name == name)?.id;
        let old = [Some(index), None].into_iter().find_map(|index| self.others.get(&Slot::Cell(counter_id, index)));
        let old =
            if let Some(Entity::CounterEntry(cell)) = old { cell.data.unwrap_or_default() } else { Default::default() };
        let data = Some(v1::CounterData {
            packet_count: old.packet_count.wrapping_add(1),
            byte_count: old.byte_count.wrapping_add(bytes as i64),
        });
        let cell = v1::CounterEntry { counter_id, index: Some(v1::Index { index }), data };
        self.others.insert(Slot::Cell(counter_id, Some(index)), Entity::CounterEntry(cell));
        Some(())
    }

    fn amend(
        &mut self,
        entry: Option<&v1::TableEntry>,
        change: impl FnOnce(&mut v1::TableEntry),
        journal: &mut Journal,
    ) -> Result<(), Invalid> {
        let entry = entry.filter(|entry| !entry.is_default_action);
        let key = self.key_of(entry.ok_or_else(|| unimplemented("Direct resources of default entries"))?)?;
        let found = self.entries[key.table.0].get(&key).cloned();
        let Entry { target, extras: old } =
            found.ok_or_else(|| Invalid::new(Code::NotFound, "There is no such entry"))?;
        let mut amended = old.unwrap_or_default();
        change(&mut amended);
        self.set_entry(key, Some(Entry { target, extras: extras(&amended) }), journal);
        Ok(())
    }

    pub(super) fn key_of(&self, entry: &v1::TableEntry) -> Result<EntryKey, Invalid> {
        match self.schema().decode(&wire_update(Type::Delete, Entity::TableEntry(entry.clone())))? {
            Update::Entry { key, .. } => Ok(key),
            _ => Err(Invalid::new(Code::InvalidArgument, "This is not the key of a table entry")),
        }
    }

    /// The id and the configuration of a digest that a controller has turned on.
    pub(crate) fn digest_config(&self, name: &str) -> Option<(u32, v1::digest_entry::Config)> {
        let mut declared = self.p4info.digests.iter().filter_map(|digest| digest.preamble.as_ref());
        let id = declared.find(|preamble| preamble.name == name)?.id;
        let Entity::DigestEntry(entry) = self.others.get(&Slot::Digest(id))? else { return None };
        Some((id, entry.config.unwrap_or_default()))
    }

    /// The cells that a filter selects among `declared`.
    pub(super) fn cells<'a>(
        &self,
        declared: impl Iterator<Item = (&'a Option<Preamble>, i64)>,
        (wanted, index): (u32, Option<v1::Index>),
    ) -> Result<Vec<Cell<'_>>, Invalid> {
        let declared = declared.filter_map(|(preamble, size)| Some((preamble.as_ref()?.id, size)));
        let mut cells = Vec::new();
        for (id, size) in super::read::select(declared, wanted, |&(id, _)| id)? {
            let indexes = match index {
                None => 0..size,
                Some(v1::Index { index }) if (0..size).contains(&index) => index..index + 1,
                Some(_) => return Err(Invalid::new(Code::OutOfRange, format!("The index is not below {size}"))),
            };
            let written = |index| self.others.get(&Slot::Cell(id, index));
            cells.extend(indexes.map(|index| (id, Some(v1::Index { index }), written(Some(index)).or(written(None)))));
        }
        Ok(cells)
    }
}
