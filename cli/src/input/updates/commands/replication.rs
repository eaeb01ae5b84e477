//! The `mc_*` and `mirroring_*` commands.
//!
//! BMv2 builds a multicast group from nodes, and a session may follow a group. P4Runtime has only lists of replicas,
//! so a change to a node is a MODIFY of everything that it is part of.

use super::handles::Handles;
use super::{Updates, number, unknown_command, usage};
use p4gate_p4info::{Destination, Engine as Kind, Op, Replica, Replication, Update};
use std::collections::BTreeMap;

#[derive(Default)]
pub(super) struct Engine {
    nodes: Handles<Node>,
    /// Each session, with the group that it follows if it does.
    sessions: BTreeMap<u32, Option<u32>>,
}

struct Node {
    instance: u32,
    ports: Vec<u32>,
    group: Option<u32>,
}

impl Engine {
    pub(super) fn command(&mut self, command: &str, args: &[&str]) -> Updates {
        let args = args.strip_suffix(&["|"]).unwrap_or(args);
        if args.contains(&"|") || command == "mc_set_lag_membership" {
            return Err("link aggregation groups are not modelled".into());
        }
        let args = args.iter().copied().map(number).collect::<Result<Vec<_>, _>>()?;
        let changed_group = match (command, &args[..]) {
            ("mc_mgrp_create", &[id]) => return Ok(vec![group(id, Op::Insert(Replication::default()))]),
            ("mc_mgrp_destroy", &[id]) => {
                for handle in self.nodes_of(id).map(|(handle, _)| handle).collect::<Vec<_>>() {
                    self.nodes.get("a node", handle)?.group = None;
                }
                return Ok([group(id, Op::Delete)].into_iter().chain(self.followers(id)).collect());
            }
            ("mc_node_create", [instance, ports @ ..]) => {
                self.nodes.add(Node { instance: *instance, ports: ports.to_vec(), group: None });
                None
            }
            ("mc_node_update", [handle, ports @ ..]) => {
                let node = self.nodes.get("a node", *handle)?;
                node.ports = ports.to_vec();
                node.group
            }
            ("mc_node_associate", &[id, handle]) => match self.nodes.get("a node", handle)?.group.replace(id) {
                Some(other) => return Err(format!("node {handle} is in group {other} already")),
                None => Some(id),
            },
            ("mc_node_dissociate", &[id, handle]) => {
                let left = self.nodes.get("a node", handle)?.group.take_if(|group| *group == id);
                Some(left.ok_or(format!("node {handle} is not in group {id}"))?)
            }
            ("mc_node_destroy", &[handle]) => self.nodes.remove("a node", handle)?.group,
            ("mirroring_add", &[id, port]) => return Ok(vec![self.mirror(id, None, replicas([(port, 0)]))]),
            ("mirroring_add_mc", &[id, group]) => return Ok(vec![self.mirror(id, Some(group), self.content(group))]),
            ("mirroring_delete", &[id]) => {
                self.sessions.remove(&id);
                return Ok(vec![session(id, Op::Delete)]);
            }
            _ => return Err(arguments_of(command).map_or_else(unknown_command, usage)),
        };
        let updates = |id| [group(id, Op::Modify(self.content(id)))].into_iter().chain(self.followers(id));
        Ok(changed_group.into_iter().flat_map(updates).collect())
    }

    /// Adding a session that exists replaces it.
    fn mirror(&mut self, id: u32, followed: Option<u32>, content: Replication) -> Update {
        session(
            id,
            if self.sessions.insert(id, followed).is_some() { Op::Modify(content) } else { Op::Insert(content) },
        )
    }

    fn nodes_of(&self, group: u32) -> impl Iterator<Item = (u32, &Node)> {
        self.nodes.iter().filter(move |(_, node)| node.group == Some(group))
    }

    fn content(&self, group: u32) -> Replication {
        replicas(self.nodes_of(group).flat_map(|(_, node)| node.ports.iter().map(|&port| (port, node.instance))))
    }

    fn followers(&self, group: u32) -> impl Iterator<Item = Update> {
        let following = self.sessions.iter().filter(move |(_, followed)| **followed == Some(group));
        following.map(move |(&id, _)| session(id, Op::Modify(self.content(group))))
    }
}

fn arguments_of(command: &str) -> Option<&'static str> {
    Some(match command {
        "mc_mgrp_create" | "mc_mgrp_destroy" => "GROUP",
        "mc_node_create" => "INSTANCE PORT...",
        "mc_node_update" => "NODE PORT...",
        "mc_node_associate" | "mc_node_dissociate" => "GROUP NODE",
        "mc_node_destroy" => "NODE",
        "mirroring_add" => "SESSION PORT",
        "mirroring_add_mc" => "SESSION GROUP",
        "mirroring_delete" => "SESSION",
        _ => return None,
    })
}

fn replicas(pairs: impl IntoIterator<Item = (u32, u32)>) -> Replication {
    let replica = |(port, instance)| Replica { primary: Destination { port, instance }, backups: Vec::new() };
    Replication { replicas: pairs.into_iter().map(replica).collect(), truncate_to: 0 }
}

fn group(id: u32, op: Op<Replication>) -> Update {
    Update::Replication { engine: Kind::Multicast, id, op }
}

fn session(id: u32, op: Op<Replication>) -> Update {
    Update::Replication { engine: Kind::Clone, id, op }
}
