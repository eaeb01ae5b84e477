//! SONiC PINS.

use super::entity_of;
use crate::store::{self, Store};
use p4gate_proto::v1::{self, entity::Entity, packet_replication_engine_entry::Type as Replication};
use p4gate_proto::write_status;
use std::collections::HashSet;
use tonic::{Code, Status};

/// It stops at the first failure, and never looks at the atomicity.
pub(super) fn write(store: &mut Store, updates: &[v1::Update]) -> Result<(), Status> {
    let mut results = vec![v1::Error::new(Code::Aborted, "Not attempted"); updates.len()];
    let mut entities = HashSet::new();
    if !updates.iter().filter_map(|update| store.schema().decode(update).ok()).all(|it| entities.insert(it.removal())) {
        results[0] = v1::Error::new(Code::InvalidArgument, "The batch has two updates of one entity");
        return write_status(&results, "");
    }
    for (update, result) in updates.iter().zip(&mut results) {
        *result = match entity_of(update) {
            Some(
                Entity::TableEntry(v1::TableEntry { is_default_action: false, .. })
                | Entity::PacketReplicationEngineEntry(_),
            ) => store.write_one(update),
            _ => v1::Error::new(Code::Unimplemented, "Only the entries of tables and replicas can be written"),
        };
        if !result.is_ok() {
            break;
        }
    }
    write_status(&results, "")
}

pub(super) fn read(store: &Store, filter: &v1::Entity) -> Result<Vec<v1::Entity>, Status> {
    let engines =
        [Replication::MulticastGroupEntry(Default::default()), Replication::CloneSessionEntry(Default::default())];
    let read = |entity| store.read(&v1::Entity { entity: Some(entity) }).map_err(store::status);
    match &filter.entity {
        Some(Entity::TableEntry(v1::TableEntry {
            table_id: 0,
            r#match,
            priority: 0,
            action: None,
            is_default_action: false,
            ..
        })) if r#match.is_empty() => store.read(filter).map_err(store::status),
        Some(Entity::PacketReplicationEngineEntry(wanted))
            if wanted.r#type.as_ref().is_none_or(|it| engines.contains(it)) =>
        {
            let engines = engines.into_iter().filter(|it| wanted.r#type.as_ref().is_none_or(|wanted| wanted == it));
            let filters = engines
                .map(|it| Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type: Some(it) }));
            Ok(filters.map(read).collect::<Result<Vec<_>, _>>()?.concat())
        }
        _ => Err(Status::unknown("Read failure: UNIMPLEMENTED: only all entries, or all replicas, can be read")),
    }
}
