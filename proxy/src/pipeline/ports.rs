//! The ports of replicas and watch ports, which some switches name by strings.

use p4gate_p4info::Invalid;
use p4gate_proto::v1::packet_replication_engine_entry::Type;
use p4gate_proto::v1::{self, action_profile_action, action_profile_group::member, entity::Entity, replica::PortKind};

pub(crate) fn has_replica_in_bytes(entity: &Entity) -> bool {
    let Entity::PacketReplicationEngineEntry(entry) = entity else { return false };
    let replicas = match &entry.r#type {
        Some(Type::MulticastGroupEntry(group)) => &group.replicas[..],
        Some(Type::CloneSessionEntry(session)) => &session.replicas,
        None => &[],
    };
    replicas.iter().any(|replica| matches!(replica.port_kind, Some(PortKind::Port(_))))
}

/// The entity with a number for the name of each port. A port that is a number has its digits for a name.
pub(super) fn numbered(
    entity: &v1::Entity,
    number_of: impl Fn(&[u8]) -> Result<u32, Invalid>,
) -> Result<v1::Entity, Invalid> {
    let of_digits = |port: i64| number_of(port.to_string().as_bytes());
    let renumber = |name: &mut bytes::Bytes| {
        if !name.is_empty() {
            *name = number_of(name)?.to_be_bytes().to_vec().into();
        }
        Ok::<_, Invalid>(())
    };
    let mut entity = entity.clone();
    match &mut entity.entity {
        Some(Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type: Some(entry) })) => {
            let (Type::MulticastGroupEntry(v1::MulticastGroupEntry { replicas, .. })
            | Type::CloneSessionEntry(v1::CloneSessionEntry { replicas, .. })) = entry;
            for replica in replicas {
                match replica.port_kind.get_or_insert(PortKind::EgressPort(0)) {
                    PortKind::Port(name) => renumber(name)?,
                    PortKind::EgressPort(port) => *port = of_digits((*port).into())?,
                }
                replica.backup_replicas.iter_mut().try_for_each(|backup| renumber(&mut backup.port))?;
            }
        }
        Some(Entity::ActionProfileGroup(group)) => {
            for watch in group.members.iter_mut().filter_map(|member| member.watch_kind.as_mut()) {
                match watch {
                    member::WatchKind::WatchPort(name) => renumber(name)?,
                    member::WatchKind::Watch(port) => *port = of_digits((*port).into())?.cast_signed(),
                }
            }
        }
        Some(Entity::TableEntry(v1::TableEntry {
            action: Some(v1::TableAction { r#type: Some(v1::table_action::Type::ActionProfileActionSet(set)) }),
            ..
        })) => {
            for watch in set.action_profile_actions.iter_mut().filter_map(|choice| choice.watch_kind.as_mut()) {
                match watch {
                    action_profile_action::WatchKind::WatchPort(name) => renumber(name)?,
                    action_profile_action::WatchKind::Watch(port) => *port = of_digits((*port).into())?.cast_signed(),
                }
            }
        }
        _ => {}
    }
    Ok(entity)
}

/// With no program, a port's number only has to tell it from the others. A short name is the number that its bytes
/// spell, which is how references read it.
pub(super) fn any_number(name: &[u8]) -> u32 {
    let bytes = if name.len() > 4 { &<sha2::Sha256 as sha2::Digest>::digest(name)[..4] } else { name };
    bytes.iter().fold(0, |number, &byte| number << 8 | u32::from(byte))
}
