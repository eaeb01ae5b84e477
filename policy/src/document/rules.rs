//! The items of `rules`, before their names are resolved.

use super::mode;
use crate::assertion::Assertion;
use crate::entry::Constraint;
use crate::error::Result;
use crate::monitor::Reaction;
use crate::network::{self, Network, NetworkKind, NetworkRule, Ports, SwitchId};
use crate::rule::{FurtherHazard, Hazard, Mode};
use crate::yaml::{Fields, Node};
use std::collections::HashSet;

const KINDS: &[&str] = &["assert", "protect", "well_formed", "safety", "noninterference", "entry"];
pub(crate) const KEYS: &[&str] = &[
    "name",
    "description",
    "mode",
    "at",
    "assert",
    "protect",
    "well_formed",
    "safety",
    "noninterference",
    "entry",
    "monitor",
    "switches",
    "when",
    "waypoint",
    "locality",
    "isolate",
    "reach",
    "loop_free",
];
pub(crate) const ENTRY_KEYS: &[&str] = &["table", "action", "require"];
pub(crate) const PROTECT_KEYS: &[&str] = &["field", "may_become"];

#[derive(Clone, Debug)]
pub(crate) struct WrittenRule {
    pub(crate) name: String,
    pub(crate) description: Option<String>,
    pub(crate) mode: Mode,
    pub(crate) kind: WrittenKind,
    pub(crate) monitor: Option<Reaction>,
    /// The only switches that it binds, and where they are named.
    pub(crate) switches: Option<(Vec<SwitchId>, Node)>,
    /// The key that gives the kind.
    pub(crate) key: Node,
}

#[derive(Clone, Debug)]
pub(crate) enum WrittenKind {
    Assert { at: Option<Node>, assertion: Assertion },
    Protect { at: Option<Node>, fields: Vec<Protected> },
    WellFormed,
    Safety(Vec<Hazard>, Vec<FurtherHazard>),
    Noninterference,
    TableEntry { table: Node, require: Vec<Constraint> },
    ActionEntry { action: Node, require: Vec<Constraint> },
    Network { from: Ports, kind: NetworkKind, when: Option<Assertion> },
}

#[derive(Clone, Debug)]
pub(crate) struct Protected {
    pub(crate) name: Node,
    pub(crate) may_become: Option<Node>,
}

impl WrittenRule {
    /// `taken` holds the names of the rules before this one.
    pub(super) fn parse(
        node: &Node,
        fallback: Mode,
        has_labels: bool,
        network: Option<&Network>,
        taken: &mut HashSet<String>,
    ) -> Result<Self> {
        let fields = node.fields(KEYS)?;
        let name_node = fields.require("name")?;
        let name = name_node.text()?;
        if name.trim().is_empty() || name.contains(char::is_control) {
            return Err(name_node.error("a rule's name is one line of text"));
        }
        if !taken.insert(name.into()) {
            return Err(name_node.error(format!("two rules are named `{name}`")));
        }
        let all_kinds = [KINDS, network::rules::KINDS].concat();
        let mut kinds = all_kinds.iter().filter_map(|kind| fields.key(kind));
        let key = kinds.next().ok_or_else(|| {
            name_node
                .error(format!("rule `{name}` requires nothing"))
                .with_help(format!("give it one of `{}`", all_kinds.join("`, `")))
        })?;
        if let Some(second) = kinds.next() {
            let message = format!("rule `{name}` has both `{}` and `{}`", key.text()?, second.text()?);
            return Err(second.error(message).with_help("a rule has one kind: make two rules"));
        }
        Ok(Self {
            name: name.into(),
            description: fields
                .get("description")
                .and_then(|node| node.items().first())
                .map(Node::text)
                .transpose()?
                .map(Into::into),
            mode: mode(&fields, fallback)?,
            kind: kind(key.text()?, &fields, has_labels, network).map_err(|error| error.in_rule(name))?,
            monitor: Reaction::parse(&fields, key.text()?, mode(&fields, fallback)?)
                .map_err(|error| error.in_rule(name))?,
            switches: fields
                .get("switches")
                .map(|list| Ok((needs_network(network, list, "switches")?.switch_list(list)?, list.clone())))
                .transpose()?,
            key: key.clone(),
        })
    }

    pub(super) fn of_network(&self) -> Option<NetworkRule> {
        let WrittenKind::Network { from, kind, .. } = self.kind.clone() else { return None };
        Some(NetworkRule {
            name: self.name.clone(),
            description: self.description.clone(),
            mode: self.mode,
            from,
            kind,
        })
    }
}

fn needs_network<'a>(network: Option<&'a Network>, node: &Node, key: &str) -> Result<&'a Network> {
    network.ok_or_else(|| node.error(format!("`{key}` needs the policy to have a `network`")))
}

fn kind(key: &str, fields: &Fields, has_labels: bool, network: Option<&Network>) -> Result<WrittenKind> {
    let (value, at) = (fields.require(key)?, fields.get("at").cloned());
    if let Some(at) = fields.key("at").filter(|_| key != "assert" && key != "protect") {
        return Err(at.error("`at` goes only with `assert` and `protect`"));
    }
    if network::rules::KINDS.contains(&key) {
        if let Some(switches) = fields.key("switches") {
            return Err(switches.error("`switches` goes only with a rule about one switch"));
        }
        let (from, kind) = needs_network(network, value, key)?.kind(key, value)?;
        return Ok(WrittenKind::Network { from, kind, when: fields.get("when").map(Assertion::parse).transpose()? });
    }
    if let Some(when) = fields.key("when") {
        return Err(when.error("`when` goes only with a rule about the network"));
    }
    let switched_on = |kind| match value.boolean()? {
        true => Ok(kind),
        false => Err(value.error("this rule would check nothing").with_help("remove it, or give it `mode: audit`")),
    };
    match key {
        "assert" => Ok(WrittenKind::Assert { at, assertion: Assertion::parse(value)? }),
        "protect" => Ok(WrittenKind::Protect { at, fields: each(value, protected)? }),
        "safety" => {
            let further = FurtherHazard::ALL.iter().map(|&hazard| (hazard.name(), (None, Some(hazard))));
            let checks: Vec<_> =
                Hazard::ALL.iter().map(|&hazard| (hazard.name(), (Some(hazard), None))).chain(further).collect();
            let named = each(value, |item| item.one_of("safety check", &checks))?;
            Ok(WrittenKind::Safety(
                named.iter().filter_map(|it| it.0).collect(),
                named.iter().filter_map(|it| it.1).collect(),
            ))
        }
        "well_formed" => switched_on(WrittenKind::WellFormed),
        "noninterference" if !has_labels => Err(value.error("`noninterference` needs the policy to have `labels`")),
        "noninterference" => switched_on(WrittenKind::Noninterference),
        _ => entry(value),
    }
}

fn each<T>(list: &Node, parse: impl Fn(&Node) -> Result<T>) -> Result<Vec<T>> {
    if list.items().is_empty() {
        return Err(list.error("with an empty list, this rule would check nothing"));
    }
    list.items().iter().map(parse).collect()
}

fn protected(item: &Node) -> Result<Protected> {
    if !item.is_mapping() {
        return item.text().map(|_| Protected { name: item.clone(), may_become: None });
    }
    let fields = item.fields(PROTECT_KEYS)?;
    Ok(Protected { name: fields.require("field")?.clone(), may_become: fields.get("may_become").cloned() })
}

fn entry(node: &Node) -> Result<WrittenKind> {
    let fields = node.fields(ENTRY_KEYS)?;
    let require = each(fields.require("require")?, |item| {
        let constraint = Constraint::parse(item)?;
        if constraint.is_empty() { Err(item.error("this rule would check nothing")) } else { Ok(constraint) }
    })?;
    match (fields.get("table").cloned(), fields.get("action").cloned()) {
        (Some(table), None) => Ok(WrittenKind::TableEntry { table, require }),
        (None, Some(action)) => Ok(WrittenKind::ActionEntry { action, require }),
        _ => Err(node.error("an `entry` rule names either a `table` or an `action`")),
    }
}
