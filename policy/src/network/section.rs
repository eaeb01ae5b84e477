//! Reads the switches and links, from the policy or from a topology file of the P4 tutorials.

use super::{Endpoint, Network, Ports, SwitchId};
use crate::error::Result;
use crate::yaml::{self, Node};
use p4gate_model::DROP_PORT;
use sha2::{Digest, Sha256};
use std::ops::RangeInclusive;
use std::path::Path;

pub(crate) const KEYS: &[&str] = &["switches", "links", "topology"];
const EVERY_PORT: RangeInclusive<u32> = 0..=DROP_PORT;

/// Splits `s1/2`, or the tutorials' `s1-p2`, into the switch and what names its ports.
fn split(text: &str) -> Option<(&str, &str)> {
    let is_number = |(_, port): &(&str, &str)| port.starts_with(|c: char| c.is_ascii_digit());
    text.rsplit_once('/').or_else(|| text.rsplit_once("-p").filter(is_number))
}

fn port(node: &Node, text: &str) -> Result<u32> {
    let port = text.trim().parse().ok().filter(|port| EVERY_PORT.contains(port));
    port.ok_or_else(|| node.error(format!("expected a port number up to {DROP_PORT}, found `{text}`")))
}

impl Network {
    /// A topology file is looked for beside `policy_file`, and its bytes are added to `hash`.
    pub(crate) fn parse(node: &Node, policy_file: &str, hash: &mut Sha256) -> Result<Self> {
        let (fields, mut network) = (node.fields(KEYS)?, Self::default());
        for name in fields.items("switches") {
            network.add_switch(name, name.text()?)?;
        }
        if let Some(file) = fields.get("topology") {
            let path = Path::new(policy_file).with_file_name("").join(file.text()?);
            let bytes = yaml::read_bytes(&path)?;
            hash.update(&bytes);
            network.add_topology(&Node::parse(&path.display().to_string(), &bytes)?)?;
        }
        let is_listed = !network.switches.is_empty();
        for link in fields.items("links") {
            let [a, b] = link.items() else { return Err(link.error("a link is two ports, as in `[s1/1, s2/1]`")) };
            for end in [a, b].into_iter().filter(|_| !is_listed) {
                split(end.text()?).map(|(name, _)| network.add_switch(end, name)).transpose()?;
            }
            network.add_link(a, b)?;
        }
        if network.switches.is_empty() {
            return Err(node.error("this network has no switches").with_help("give it `links` or a `topology`"));
        }
        Ok(network)
    }

    fn add_switch(&mut self, node: &Node, name: &str) -> Result<()> {
        if name.is_empty() || name.contains(|c: char| c == '/' || c.is_control()) {
            return Err(node.error("a switch's name is one line of text without `/`"));
        }
        if self.switch(name).is_none() {
            self.switches.push(name.into());
        }
        Ok(())
    }

    fn add_link(&mut self, a: &Node, b: &Node) -> Result<()> {
        let (here, there) = (self.endpoint(a)?, self.endpoint(b)?);
        for (node, end, peer) in [(a, here, there), (b, there, here)] {
            if self.peers.insert(end, peer).is_some() || self.hosts.values().any(|&host| host == end) {
                return Err(node.error(format!("{} has two links", self.describe(end))));
            }
        }
        Ok(())
    }

    fn add_topology(&mut self, root: &Node) -> Result<()> {
        let section = |name: &str| {
            let found = root.pairs()?.iter().find(|(key, _)| key.text().is_ok_and(|key| key == name));
            found.map(|(_, value)| value).ok_or_else(|| root.error(format!("a topology has `{name}`")))
        };
        for (name, _) in section("switches")?.pairs()? {
            self.add_switch(name, name.text()?)?;
        }
        for link in section("links")?.items() {
            // A latency and a bandwidth may follow.
            let [a, b, ..] = link.items() else { return Err(link.error("a link has two ends")) };
            let is_host = |end: &Node| end.text().map(|text| split(text).is_none() && self.switch(text).is_none());
            let (host, end) = match (is_host(a)?, is_host(b)?) {
                (true, _) => (a, b),
                (_, true) => (b, a),
                (false, false) => {
                    self.add_link(a, b)?;
                    continue;
                }
            };
            let port = self.endpoint(end)?;
            if self.peers.contains_key(&port) || self.hosts.insert(host.text()?.into(), port).is_some() {
                return Err(link.error("a port or a host has two links"));
            }
        }
        Ok(())
    }

    fn named(&self, node: &Node, name: &str) -> Result<SwitchId> {
        let unknown = || node.error(format!("the network has no switch `{name}`")).suggesting(name, &self.switches);
        self.switch(name).ok_or_else(unknown)
    }

    fn endpoint(&self, node: &Node) -> Result<Endpoint> {
        let (name, number) = split(node.text()?).ok_or_else(|| node.error("expected a port, as in `s1/2`"))?;
        Ok(Endpoint { switch: self.named(node, name)?, port: port(node, number)? })
    }

    pub(crate) fn switch_list(&self, list: &Node) -> Result<Vec<SwitchId>> {
        if list.items().is_empty() {
            return Err(list.error("expected at least one switch"));
        }
        list.items().iter().map(|item| self.named(item, item.text()?)).collect()
    }

    pub(super) fn every_port_of(switches: impl IntoIterator<Item = SwitchId>) -> Ports {
        Ports(switches.into_iter().map(|switch| (switch, EVERY_PORT)).collect())
    }

    pub(super) fn ports(&self, list: &Node) -> Result<Ports> {
        if list.items().is_empty() {
            return Err(list.error("expected at least one port"));
        }
        list.items().iter().map(|item| self.port_range(item)).collect::<Result<_>>().map(Ports)
    }

    /// `s1/2`, `s1/2..5`, a host, or a switch for all of its ports.
    fn port_range(&self, node: &Node) -> Result<(SwitchId, RangeInclusive<u32>)> {
        let text = node.text()?;
        if let Some(host) = self.hosts.get(text) {
            return Ok((host.switch, host.port..=host.port));
        }
        let Some((name, numbers)) = split(text).filter(|_| self.switch(text).is_none()) else {
            return Ok((self.named(node, text)?, EVERY_PORT));
        };
        let (first, last) = numbers.split_once("..").unwrap_or((numbers, numbers));
        let (switch, ports) = (self.named(node, name)?, port(node, first)?..=port(node, last)?);
        if ports.is_empty() {
            return Err(node.error("this range ends before it begins"));
        }
        if ports.clone().all(|port| self.peer(Endpoint { switch, port }).is_some()) {
            let error = node.error(format!("{text} has a link"));
            return Err(error.with_help("packets enter and leave the network at the ports that have none"));
        }
        Ok((switch, ports))
    }
}
