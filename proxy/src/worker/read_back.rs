//! Reads all of a switch's state that bears on forwarding.

use super::Worker;
use crate::link::{self, Connection, Failure};
use crate::pipeline::Pipeline;
use p4gate_p4info::{Invalid, TableId};
use p4gate_proto::v1::{self, entity::Entity, packet_replication_engine_entry::Type};
use p4gate_proto::wire::{self, Value};
use prost::Message;
use tonic::Code;

/// One Read, what it is of, and the error that only means "there is none of this here".
struct Question<'a> {
    filter: Entity,
    subject: &'a str,
    harmless: &'static [Code],
}

/// Not every switch takes wildcards for tables and profiles. Members and groups come before the entries that use them.
fn questions(pipeline: &Pipeline) -> Vec<Question<'_>> {
    let mut questions = Vec::new();
    let mut ask = |filter, subject, harmless| questions.push(Question { filter, subject, harmless });
    for profile in &pipeline.wire.profiles {
        // BMv2 says INVALID_ARGUMENT for a profile in one-shot use. If that hid a member in use, its entry would not
        // fit.
        let (action_profile_id, harmless) = (profile.wire_id, &[Code::InvalidArgument][..]);
        let members = v1::ActionProfileMember { action_profile_id, ..Default::default() };
        ask(Entity::ActionProfileMember(members), &profile.name, harmless);
        if profile.with_selector {
            let groups = v1::ActionProfileGroup { action_profile_id, ..Default::default() };
            ask(Entity::ActionProfileGroup(groups), &profile.name, harmless);
        }
    }
    for (id, table) in pipeline.wire.tables.iter().enumerate() {
        let entries = v1::TableEntry { table_id: table.wire_id, ..Default::default() };
        if table.const_default.is_none() && table.profile.is_none() {
            ask(Entity::TableEntry(v1::TableEntry { is_default_action: true, ..entries.clone() }), &table.name, &[]);
        }
        if !table.keys.is_empty() && !table.is_const && pipeline.table(TableId(id)).entries.is_empty() {
            ask(Entity::TableEntry(entries), &table.name, &[]);
        }
    }
    let engines = [
        (Type::MulticastGroupEntry(Default::default()), "multicast groups"),
        (Type::CloneSessionEntry(Default::default()), "clone sessions"),
    ];
    for (all, subject) in engines {
        let filter = v1::PacketReplicationEngineEntry { r#type: Some(all) };
        ask(Entity::PacketReplicationEngineEntry(filter), subject, &[Code::Unimplemented]);
    }
    for set in &pipeline.wire.value_sets {
        let filter = v1::ValueSetEntry { value_set_id: set.wire_id, members: Vec::new() };
        ask(Entity::ValueSetEntry(filter), &set.name, &[Code::Unimplemented]);
    }
    questions
}

/// With a key such as `field & 0xff0`, BMv2 takes an entry that has bits outside the mask, and then fails every Read of
/// that table with INTERNAL.
fn may_be_unreadable(pipeline: &Pipeline, table: &str) -> bool {
    let found = pipeline.program.tables.iter().find(|it| it.name == table);
    found.is_some_and(|table| table.keys.iter().any(|key| key.mask.is_some()))
}

impl Worker {
    /// Gives the names of the tables that [`may_be_unreadable`], and were.
    pub(super) fn read_back(
        &self,
        connection: &Connection,
        pipeline: &Pipeline,
        mut take: impl FnMut(&v1::Entity) -> Result<(), Invalid>,
    ) -> Result<Vec<String>, String> {
        let mut unread = Vec::new();
        for Question { filter, subject, harmless } in questions(pipeline) {
            let is_of_entries = matches!(&filter, Entity::TableEntry(entry) if !entry.is_default_action);
            let entities = vec![v1::Entity { entity: Some(filter) }];
            let request = v1::ReadRequest { device_id: self.device, entities, role: String::new() };
            let responses = match self.ask(connection, link::READ, &request) {
                Ok(responses) => responses,
                Err(Failure::Answered(status)) if harmless.contains(&status.code()) => continue,
                Err(Failure::Answered(status))
                    if status.code() == Code::Internal && is_of_entries && may_be_unreadable(pipeline, subject) =>
                {
                    unread.push(subject.to_owned());
                    continue;
                }
                Err(Failure::Answered(status) | Failure::Lost(status)) => {
                    return Err(format!("cannot read {subject}: {:?}: {}", status.code(), status.message()));
                }
            };
            // One entity at a time, since a response may hold a million.
            for response in &responses {
                for field in wire::fields(response) {
                    let unreadable = |cause: &dyn std::fmt::Display| format!("cannot read {subject}: {cause}");
                    let (1, Value::Bytes(bytes)) = field.map_err(|cause| unreadable(&cause))? else { continue };
                    let entity = v1::Entity::decode(response.slice_ref(bytes)).map_err(|cause| unreadable(&cause))?;
                    take(&entity).map_err(|cause| format!("what the switch holds does not fit: {cause}"))?;
                }
            }
        }
        Ok(unread)
    }
}
