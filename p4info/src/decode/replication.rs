//! Multicast groups and clone sessions.

use super::{Verb, invalid, require, unknown, within};
use crate::{Bits, Code, Destination, Engine, Field, Invalid, Replica, Replication, Schema, Update};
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
                Ok(Replication { replicas: self.replicas(verb, replicas)?, truncate_to })
            })?;
            Ok(Update::Replication { engine, id, op })
        })
    }

    fn replicas(&self, verb: Verb, wire: &[v1::Replica]) -> Result<Vec<Replica>, Invalid> {
        let mut replicas = wire.iter().map(|replica| self.replica(replica)).collect::<Result<Vec<_>, _>>()?;
        let mut all: Vec<_> = replicas.iter().flat_map(|it| it.backups.iter().chain([&it.primary])).collect();
        all.sort_unstable();
        if let Some([twice, _]) = all.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(invalid(format_args!("port {}, instance {} is listed twice", twice.port, twice.instance)));
        }
        for (lost, kept) in lost_by_bmv2(wire, &replicas) {
            if verb != Verb::Read {
                let cause = format!(
                    "BMv2 would lose the replica on port {}, which has `egress_port` where that on port {} has `port`; use one of the two fields",
                    replicas[lost].primary.port, kept.port
                );
                return Err(Invalid::new(Code::Unavailable, cause));
            }
            // The group is on a switch already. A second copy to a port that has one is as good as none.
            replicas[lost].backups.push(kept);
        }
        replicas.sort_unstable_by_key(|replica| replica.primary);
        Ok(replicas)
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
            let has_strings = self.actions.iter().flat_map(|action| &action.params).any(Field::is_string);
            if has_strings {
                unknown("port names longer than 4 bytes")
            } else {
                invalid("a port does not fit in 32 bits")
            }
        })
    }
}

/// BMv2 builds one bitmap of ports for each instance, and cuts it off at the lowest replica that is given by `port`,
/// after it has put in those given by `egress_port`. This gives the position of each that is lost, and that lowest one.
fn lost_by_bmv2(wire: &[v1::Replica], replicas: &[Replica]) -> Vec<(usize, Destination)> {
    let (newer, older): (Vec<_>, Vec<_>) =
        (0..wire.len()).partition(|&at| matches!(wire[at].port_kind, Some(PortKind::Port(_))));
    let cut_at = |old: usize| {
        let own = replicas[old].primary;
        let below = newer
            .iter()
            .map(|&new| replicas[new].primary)
            .filter(|to| to.instance == own.instance && to.port < own.port);
        Some((old, below.min()?))
    };
    older.into_iter().filter_map(cut_at).collect()
}
