//! The `network` section: switches, the links between their ports, and the rules that span them.

pub(crate) mod rules;
pub(crate) mod section;

use crate::rule::{Condition, Mode};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

/// A position in [`Network::switches`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SwitchId(pub usize);

/// One port of one switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Endpoint {
    pub switch: SwitchId,
    pub port: u32,
}

/// Packets enter and leave a network at the ports that have no link.
#[derive(Clone, Debug, Default)]
pub struct Network {
    switches: Vec<String>,
    /// Each link in both directions.
    peers: BTreeMap<Endpoint, Endpoint>,
    /// The port of each host in a topology file.
    hosts: BTreeMap<String, Endpoint>,
    pub(crate) rules: Vec<NetworkRule>,
}

/// Ports of several switches. Only those without a link count.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ports(Vec<(SwitchId, RangeInclusive<u32>)>);

#[derive(Clone, Debug)]
pub struct NetworkRule {
    pub name: String,
    pub description: Option<String>,
    pub mode: Mode,
    /// Where the packets enter that the rule speaks of.
    pub from: Ports,
    pub kind: NetworkKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NetworkKind {
    /// A copy that leaves at `to` has passed one switch of each step, in order.
    Waypoint { to: Ports, through: Vec<Vec<SwitchId>> },
    /// No copy is sent to a switch but these.
    Locality { within: Vec<SwitchId> },
    /// No copy leaves at `to`.
    Isolate { to: Ports },
    /// Some copy leaves at `to`.
    Reach { to: Ports },
    /// No copy crosses a link twice in one direction.
    LoopFree,
}

/// One switch's part in a network, bound to the program that it runs.
#[derive(Clone, Debug)]
pub struct Membership {
    pub network: Arc<Network>,
    pub switch: SwitchId,
    /// For each rule of the network, the packets entering here that it speaks of.
    pub when: Vec<Condition>,
}

impl Network {
    pub fn switches(&self) -> &[String] {
        &self.switches
    }

    pub fn switch(&self, name: &str) -> Option<SwitchId> {
        self.switches.iter().position(|known| known == name).map(SwitchId)
    }

    pub fn rules(&self) -> &[NetworkRule] {
        &self.rules
    }

    /// The other end of this port's link.
    pub fn peer(&self, end: Endpoint) -> Option<Endpoint> {
        self.peers.get(&end).copied()
    }

    /// The switch's ports that have a link, in order, each with the other end.
    pub fn links_of(&self, switch: SwitchId) -> impl Iterator<Item = (u32, Endpoint)> + Clone {
        let ends = Endpoint { switch, port: 0 }..=Endpoint { switch, port: u32::MAX };
        self.peers.range(ends).map(|(end, &peer)| (end.port, peer))
    }

    /// As a policy spells it: `s1/2`.
    pub fn describe(&self, end: Endpoint) -> String {
        format!("{}/{}", self.switches[end.switch.0], end.port)
    }
}

impl Ports {
    pub fn of(&self, switch: SwitchId) -> impl Iterator<Item = RangeInclusive<u32>> {
        self.0.iter().filter(move |(own, _)| *own == switch).map(|(_, ports)| ports.clone())
    }

    pub fn contains(&self, end: Endpoint) -> bool {
        self.of(end.switch).any(|ports| ports.contains(&end.port))
    }

    pub fn has_switch(&self, switch: SwitchId) -> bool {
        self.of(switch).next().is_some()
    }
}
