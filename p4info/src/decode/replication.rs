//! Multicast groups and clone sessions.

use super::{Verb, invalid, require, unknown, within};
use crate::{Bits, Destination, Engine, Invalid, Replica, Replication, Schema, Update};
use p4gate_proto::v1::{self, packet_replication_engine_entry::Type, replica::PortKind};

impl Schema {
    pub(super) fn replication(&self, verb: Verb, entry: &v1::PacketReplicationEngineEntry) -> Result<Update, Invalid> {
        let (noun, engine, id, replicas, length) = match &entry.r#type {
            Some(Type::MulticastGroupEntry(group)) => {
                ("multicast group", Engine::Multicast, group.multicast_group_id, &group.replicas, 0)
            }
            Some(Type::CloneSessionEntry(session)) => {
                ("clone session", Engine::Clone, session.session_id, &session.replicas, session.packet_length_bytes)
            }
            None => return Err(unknown("this kind of replication entry")),
        };
        within(noun, id, || {
            require(id != 0, "the id must be above 0")?;
            let op = verb.op(|| {
                let truncate_to = length.try_into().map_err(|_| invalid("packet_length_bytes is negative"))?;
                Ok(Replication { replicas: self.replicas(replicas)?, truncate_to })
            })?;
            Ok(Update::Replication { engine, id, op })
        })
    }

    fn replicas(&self, wire: &[v1::Replica]) -> Result<Vec<Replica>, Invalid> {
        let mut replicas = wire.iter().map(|replica| self.replica(replica)).collect::<Result<Vec<_>, _>>()?;
        replicas.sort_unstable_by_key(|replica| replica.primary);
        let mut all: Vec<_> = replicas.iter().flat_map(|it| it.backups.iter().chain([&it.primary])).collect();
        all.sort_unstable();
        match all.windows(2).find(|pair| pair[0] == pair[1]) {
            Some([twice, _]) => {
                Err(invalid(format_args!("port {}, instance {} is listed twice", twice.port, twice.instance)))
            }
            _ => Ok(replicas),
        }
    }

    fn replica(&self, wire: &v1::Replica) -> Result<Replica, Invalid> {
        let port = match &wire.port_kind {
            Some(PortKind::Port(bytes)) => self.port(bytes)?,
            Some(PortKind::EgressPort(port)) => *port,
            // Before P4Runtime 1.4 the port was a plain integer, so older clients send nothing for port 0.
            None => 0,
        };
        let backup = |backup: &v1::BackupReplica| {
            let destination = Destination { port: self.port(&backup.port)?, instance: backup.instance };
            require(destination.port != port, format_args!("port {port} is its own backup")).map(|()| destination)
        };
        let backups = wire.backup_replicas.iter().map(backup).collect::<Result<_, _>>()?;
        Ok(Replica { primary: Destination { port, instance: wire.instance }, backups })
    }

    pub(super) fn port(&self, bytes: &[u8]) -> Result<u32, Invalid> {
        require(!bytes.is_empty(), "a port is empty")?;
        let port = Bits::from_be_bytes(bytes).to_u64().and_then(|port| port.try_into().ok());
        port.ok_or_else(|| {
            let has_strings = self.actions.iter().flat_map(|action| &action.params).any(|param| param.width == 0);
            if has_strings {
                unknown("port names longer than 4 bytes")
            } else {
                invalid("a port does not fit in 32 bits")
            }
        })
    }
}
