//! Stratum on Tofino.

use super::entity_of;
use crate::store::{self, Store};
use p4gate_proto::v1::packet_replication_engine_entry::Type as Replication;
use p4gate_proto::v1::{self, entity::Entity, replica::PortKind, update::Type, write_request::Atomicity};
use p4gate_proto::write_status;
use tonic::{Code, Status};

const HIGHEST_PRIORITY: i32 = (1 << 24) - 1;
const HIGHEST_SESSION: u32 = 1015;

pub(super) fn write(store: &mut Store, updates: &[v1::Update], atomicity: Atomicity) -> Result<(), Status> {
    if atomicity != Atomicity::ContinueOnError {
        return Err(Status::invalid_argument("Only CONTINUE_ON_ERROR is supported"));
    }
    let write_one = |update: &v1::Update| {
        let update = with_ports_as_read(update);
        objection(&update).map_or_else(|| store.write_one(&update), |(code, message)| v1::Error::new(code, message))
    };
    write_status(&updates.iter().map(write_one).collect::<Vec<_>>(), "One or more write operations failed.")
}

/// It reads only `egress_port`, which is 0 if the port is given in bytes.
fn with_ports_as_read(update: &v1::Update) -> v1::Update {
    let mut update = update.clone();
    if let Some(Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry {
        r#type:
            Some(
                Replication::MulticastGroupEntry(v1::MulticastGroupEntry { replicas, .. })
                | Replication::CloneSessionEntry(v1::CloneSessionEntry { replicas, .. }),
            ),
    })) = update.entity.as_mut().and_then(|entity| entity.entity.as_mut())
    {
        for replica in replicas.iter_mut().filter(|it| !matches!(it.port_kind, Some(PortKind::EgressPort(_)))) {
            replica.port_kind = Some(PortKind::EgressPort(0));
        }
    }
    update
}

fn objection(update: &v1::Update) -> Option<(Code, &'static str)> {
    use v1::table_action::Type::ActionProfileActionSet;
    Some(match entity_of(update)? {
        Entity::ValueSetEntry(_) | Entity::DirectMeterEntry(_) => {
            (Code::Unimplemented, "This kind of entity is not supported")
        }
        _ if update.r#type() == Type::Delete => return None,
        Entity::TableEntry(entry) if entry.priority > HIGHEST_PRIORITY => {
            (Code::InvalidArgument, "The priority is too high")
        }
        Entity::TableEntry(v1::TableEntry {
            action: Some(v1::TableAction { r#type: Some(ActionProfileActionSet(_)) }),
            ..
        }) => (Code::Unimplemented, "One-shot action sets are not supported"),
        Entity::ActionProfileGroup(group) if group.members.iter().any(|it| it.watch_kind.is_some()) => {
            (Code::InvalidArgument, "A member cannot watch a port")
        }
        Entity::ActionProfileGroup(group) if group.members.iter().any(|it| it.weight > 1) => {
            (Code::Unimplemented, "A member's weight has to be 1")
        }
        Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry {
            r#type: Some(Replication::CloneSessionEntry(session)),
        }) => match &session.replicas[..] {
            [v1::Replica { port_kind: Some(PortKind::EgressPort(1..)), instance: 0, .. }]
                if session.session_id <= HIGHEST_SESSION =>
            {
                return None;
            }
            _ => {
                (Code::InvalidArgument, "A session has an id up to 1015, and one replica, with a port and no instance")
            }
        },
        _ => return None,
    })
}

/// It answers every filter that it can, and lists what became of each if any fails.
pub(super) fn read(store: &Store, filters: &[v1::Entity]) -> (Vec<v1::Entity>, Result<(), Status>) {
    let read_one = |filter: &v1::Entity| match &filter.entity {
        Some(Entity::ValueSetEntry(_) | Entity::DirectMeterEntry(_)) => {
            Err(Status::unimplemented("This kind of entity is not supported"))
        }
        Some(
            Entity::TableEntry(v1::TableEntry { table_id: 0, is_default_action: true, .. })
            | Entity::ActionProfileMember(v1::ActionProfileMember { action_profile_id: 0, .. })
            | Entity::ActionProfileGroup(v1::ActionProfileGroup { action_profile_id: 0, .. }),
        ) => Err(Status::invalid_argument("This needs the id of a table or a profile")),
        Some(Entity::TableEntry(entry)) if !entry.r#match.is_empty() => {
            let found = store.read(filter).map_err(store::status)?;
            if found.is_empty() { Err(Status::not_found("There is no such entry")) } else { Ok(found) }
        }
        _ => store.read(filter).map_err(store::status),
    };
    let mut found = Vec::new();
    let result = |filter| match read_one(filter) {
        Ok(entities) => {
            found.extend(entities);
            v1::Error::default()
        }
        Err(status) => v1::Error::new(status.code(), status.message()),
    };
    let results: Vec<_> = filters.iter().map(result).collect();
    (found, write_status(&results, "One or more read operations failed."))
}
