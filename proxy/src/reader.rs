//! Reads what bears on forwarding, in the way that the kind of switch allows.

use crate::client::SwitchClient;
use crate::kind::{Facts, Reads};
use crate::link::Failure;
use crate::pipeline::Pipeline;
use p4gate_p4info::{Invalid, TableId, Update};
use p4gate_proto::v1::{self, entity::Entity, packet_replication_engine_entry::Type};
use tonic::{Code, Status};

pub(crate) struct Reader<'a> {
    pub(crate) switch: &'a SwitchClient,
    pub(crate) facts: &'static Facts,
    /// The one that the switch has.
    pub(crate) pipeline: &'a Pipeline,
}

/// A table whose entries the switch does not tell, or tells in a form that does not fit.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct UnreadTable {
    /// In the program.
    pub(crate) table: TableId,
    pub(crate) cause: String,
}

/// Why an entity that was read is not taken.
pub(crate) enum Untaken {
    Misfit(Invalid),
    NoLongerWanted,
}

impl From<Invalid> for Untaken {
    fn from(invalid: Invalid) -> Self {
        Self::Misfit(invalid)
    }
}

pub(crate) type Take<'a> = &'a mut dyn FnMut(&v1::Entity) -> Result<(), Untaken>;

/// Stratum on Tofino and SONiC PINS say so inside an UNKNOWN.
fn is_unsupported(status: &Status) -> bool {
    let listed = || p4gate_proto::write_results(status, 1).map(|results| Code::from(results[0].canonical_code));
    status.code() == Code::Unimplemented
        || listed() == Some(Code::Unimplemented)
        || (status.code() == Code::Unknown && status.message().contains("UNIMPLEMENTED"))
}

fn cannot_read(subject: &str, failure: Failure) -> String {
    let status = Status::from(failure);
    format!("cannot read {subject}: {:?}: {}", status.code(), status.message())
}

fn all_of(engine: Type) -> Entity {
    Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type: Some(engine) })
}

fn entries_of(table_id: u32) -> v1::TableEntry {
    v1::TableEntry { table_id, ..Default::default() }
}

impl Reader<'_> {
    /// Everything but the entries of tables, in an order in which it can be installed.
    pub(crate) fn read_all_but_entries(&self, take: Take) -> Result<(), String> {
        let (schema, is_by_part) = (&self.pipeline.wire, self.facts.reads != Reads::WildcardOnly);
        for profile in schema.profiles.iter().filter(|_| is_by_part) {
            // BMv2 says so of a profile in one-shot use. If that hid a member in use, its entry would not fit.
            let has_none = |status: &Status| status.code() == Code::InvalidArgument;
            let action_profile_id = profile.wire_id;
            let members = v1::ActionProfileMember { action_profile_id, ..Default::default() };
            self.read_part(Entity::ActionProfileMember(members), &profile.name, has_none, take)?;
            if profile.with_selector {
                let groups = v1::ActionProfileGroup { action_profile_id, ..Default::default() };
                self.read_part(Entity::ActionProfileGroup(groups), &profile.name, has_none, take)?;
            }
        }
        for table in schema.tables.iter().filter(|it| is_by_part && it.const_default.is_none() && it.profile.is_none())
        {
            let default = v1::TableEntry { is_default_action: true, ..entries_of(table.wire_id) };
            self.read_part(Entity::TableEntry(default), &table.name, |_| false, take)?;
        }
        for set in schema.value_sets.iter().filter(|_| is_by_part) {
            let filter = v1::ValueSetEntry { value_set_id: set.wire_id, members: Vec::new() };
            self.read_part(Entity::ValueSetEntry(filter), &set.name, is_unsupported, take)?;
        }
        self.read_part(
            all_of(Type::MulticastGroupEntry(Default::default())),
            "multicast groups",
            is_unsupported,
            take,
        )?;
        self.read_part(all_of(Type::CloneSessionEntry(Default::default())), "clone sessions", is_unsupported, take)
    }

    fn read_part(&self, filter: Entity, name: &str, has_none: fn(&Status) -> bool, take: Take) -> Result<(), String> {
        let mut untaken = None;
        let outcome = self.switch.read(vec![filter], |entity| take(&entity).map_err(|why| untaken = Some(why)).is_ok());
        match (outcome, untaken) {
            (_, Some(Untaken::Misfit(cause))) => Err(format!("what the switch holds does not fit: {cause}")),
            (Err(Failure::Answered(status)), _) if has_none(&status) => Ok(()),
            (outcome, _) => outcome.map_err(|failure| cannot_read(name, failure)),
        }
    }

    /// The tables that a controller can fill, each by its id on the wire and in the program.
    pub(crate) fn tables(&self) -> Vec<(u32, TableId)> {
        let tables = self.pipeline.wire.tables.iter().enumerate().filter(|(_, it)| !it.keys.is_empty() && !it.is_const);
        let tables = tables.map(|(id, table)| (table.wire_id, self.pipeline.table_id(TableId(id))));
        tables.filter(|&(_, table)| self.pipeline.program.table(table).entries.is_empty()).collect()
    }

    /// A table that cannot be read does not stop the others, though some of its entries may have been taken.
    pub(crate) fn read_entries(&self, tables: &[(u32, TableId)], take: Take) -> Result<Vec<UnreadTable>, String> {
        let mut unread: Vec<UnreadTable> = Vec::new();
        let is_at_once = self.facts.reads == Reads::WildcardOnly;
        for asked in tables.chunks(if is_at_once { usize::MAX } else { 1 }) {
            let mut give_up = |table, cause| {
                if unread.iter().all(|known| known.table != table) {
                    unread.push(UnreadTable { table, cause });
                }
            };
            let mut stray = None;
            let filter = Entity::TableEntry(entries_of(if is_at_once { 0 } else { asked[0].0 }));
            let outcome = self.switch.read(vec![filter], |entity| match (take(&entity), &entity.entity) {
                (Ok(()), _) => true,
                (Err(Untaken::Misfit(cause)), Some(Entity::TableEntry(entry))) => {
                    match asked.iter().find(|(wire_id, _)| *wire_id == entry.table_id) {
                        Some(&(_, table)) => give_up(table, format!("an entry does not fit: {cause}")),
                        None => stray = Some(format!("what the switch holds does not fit: {cause}")),
                    }
                    true
                }
                (Err(_), _) => false,
            });
            let name = if is_at_once { "the entries" } else { &self.pipeline.program.table(asked[0].1).name };
            match outcome {
                // Any other code is about the switch or the caller, and not about this table.
                Err(Failure::Answered(status))
                    if !is_at_once
                        && matches!(
                            status.code(),
                            Code::Internal | Code::Unknown | Code::Unimplemented | Code::InvalidArgument
                        ) =>
                {
                    give_up(asked[0].1, format!("{:?}: {}", status.code(), status.message()));
                }
                outcome => outcome.map_err(|failure| cannot_read(name, failure))?,
            }
            stray.map_or(Ok(()), Err)?;
        }
        Ok(unread)
    }

    /// Those of these entities that the switch holds, and perhaps others of their kind.
    pub(crate) fn read_entities(&self, entities: impl IntoIterator<Item = Entity>) -> Result<Vec<Update>, String> {
        let (mut by_key, mut wholes) = (Vec::new(), Vec::new());
        for filter in entities.into_iter().filter_map(|entity| self.filter_for(entity)) {
            match filter {
                Entity::TableEntry(v1::TableEntry { table_id: 1.., .. }) => by_key.push(filter),
                _ if wholes.contains(&filter) => {}
                _ => wholes.push(filter),
            }
        }
        let mut found = Vec::new();
        for filters in by_key.chunks(KEYS_PER_READ).chain(wholes.chunks(1)) {
            let outcome = self.switch.read(filters.to_vec(), |entity| {
                found.push(self.pipeline.decode_entity(&entity));
                true
            });
            // Stratum on Tofino fails the Read of a key that it lacks, and answers for the others all the same.
            let is_absent = |it: &v1::Error| matches!(it.canonical_code.into(), Code::Ok | Code::NotFound);
            match outcome {
                Err(Failure::Answered(status))
                    if p4gate_proto::write_results(&status, filters.len())
                        .is_some_and(|it| it.iter().all(is_absent)) => {}
                outcome => outcome.map_err(|failure| cannot_read("an entity", failure))?,
            }
        }
        found
            .into_iter()
            .collect::<Result<_, _>>()
            .map_err(|cause| format!("what the switch holds does not fit: {cause}"))
    }

    /// Switches differ in what they say of a member or a group that is not there, so those are read with their like.
    fn filter_for(&self, entity: Entity) -> Option<Entity> {
        Some(match entity {
            Entity::TableEntry(_) if self.facts.reads == Reads::WildcardOnly => Entity::TableEntry(entries_of(0)),
            Entity::TableEntry(v1::TableEntry { table_id, r#match, priority, is_default_action, .. }) => {
                Entity::TableEntry(v1::TableEntry { r#match, priority, is_default_action, ..entries_of(table_id) })
            }
            Entity::ActionProfileMember(v1::ActionProfileMember { action_profile_id, .. }) => {
                Entity::ActionProfileMember(v1::ActionProfileMember { action_profile_id, ..Default::default() })
            }
            Entity::ActionProfileGroup(v1::ActionProfileGroup { action_profile_id, .. }) => {
                Entity::ActionProfileGroup(v1::ActionProfileGroup { action_profile_id, ..Default::default() })
            }
            Entity::PacketReplicationEngineEntry(entry) => all_of(match entry.r#type? {
                Type::MulticastGroupEntry(_) => Type::MulticastGroupEntry(Default::default()),
                Type::CloneSessionEntry(_) => Type::CloneSessionEntry(Default::default()),
            }),
            Entity::ValueSetEntry(set) => Entity::ValueSetEntry(v1::ValueSetEntry { members: Vec::new(), ..set }),
            _ => return None,
        })
    }
}

/// Keeps the request, and a list of errors, small.
const KEYS_PER_READ: usize = 1024;
