//! A policy file, checked as far as it can be without a program.

pub(crate) mod rules;

use crate::assertion::{Assertion, Sets};
use crate::controller::{ControllerIdentity, parse_controllers};
use crate::error::{PolicyError, Result};
use crate::labels::LabelsSection;
use crate::network::{Network, SwitchId};
use crate::rule::Mode;
use crate::yaml::{self, Fields, Node};
use rules::WrittenRule;
use sha2::{Digest, Sha256};
use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

pub(crate) const KEYS: &[&str] =
    &["version", "mode", "pipelines", "sets", "assume", "labels", "controllers", "network", "rules"];

#[derive(Clone, Debug)]
pub struct Policy {
    hash: String,
    mode: Mode,
    pipelines: Option<Vec<String>>,
    controllers: Vec<ControllerIdentity>,
    network: Option<Arc<Network>>,
    /// See [`Self::for_switch`].
    pub(crate) switch: Option<SwitchId>,
    pub(crate) sets: Sets,
    pub(crate) assume: Vec<Assertion>,
    pub(crate) labels: Option<LabelsSection>,
    pub(crate) rules: Vec<WrittenRule>,
}

fn mode(fields: &Fields, fallback: Mode) -> Result<Mode> {
    let modes = [("enforce", Mode::Enforce), ("audit", Mode::Audit)];
    fields.get("mode").map_or(Ok(fallback), |node| node.one_of("mode", &modes))
}

fn pipeline_hash(node: &Node) -> Result<String> {
    let hash = node.text()?.to_ascii_lowercase();
    match hash.strip_prefix("sha256:") {
        Some(digits) if digits.len() == 64 && digits.bytes().all(|byte| byte.is_ascii_hexdigit()) => Ok(hash),
        _ => Err(node.error("expected `sha256:` and the 64 hexadecimal digits of a device config's hash")),
    }
}

impl Policy {
    pub fn read(path: impl AsRef<Path>) -> std::result::Result<Self, PolicyError> {
        let path = path.as_ref();
        Self::parse(&path.display().to_string(), &yaml::read_bytes(path)?)
    }

    /// `file_name` is for errors, and says where to look for a topology file.
    pub fn parse(file_name: &str, bytes: &[u8]) -> std::result::Result<Self, PolicyError> {
        let root = Node::parse(file_name, bytes)?;
        let fields = root.fields(KEYS)?;
        let version =
            fields.require("version").map_err(|error| error.with_help("begin the policy with `version: 1`"))?;
        if version.text()? != "1" {
            return Err(version.error("this p4gate reads only policies of version 1"));
        }
        let mode = mode(&fields, Mode::Enforce)?;
        let labels = fields.get("labels").map(LabelsSection::parse).transpose()?;
        let lattice = labels.as_ref().map(|labels| &labels.lattice);
        let mut hash = Sha256::new_with_prefix(bytes);
        let mut network = fields.get("network").map(|node| Network::parse(node, file_name, &mut hash)).transpose()?;
        let (mut rules, mut names) = (Vec::new(), HashSet::new());
        for item in fields.items("rules") {
            rules.push(WrittenRule::parse(item, mode, labels.is_some(), network.as_ref(), &mut names)?);
        }
        if let Some(network) = &mut network {
            network.rules = rules.iter().filter_map(WrittenRule::of_network).collect();
        }
        let digits: String = hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect();
        Ok(Self {
            hash: format!("sha256:{digits}"),
            mode,
            pipelines: fields
                .get("pipelines")
                .map(|list| list.items().iter().map(pipeline_hash).collect())
                .transpose()?,
            controllers: fields.get("controllers").map_or(Ok(Vec::new()), |list| parse_controllers(list, lattice))?,
            sets: fields.get("sets").map(Sets::parse).transpose()?.unwrap_or_default(),
            assume: fields.items("assume").iter().map(Assertion::parse).collect::<Result<_>>()?,
            network: network.map(Arc::new),
            switch: None,
            labels,
            rules,
        })
    }

    /// `sha256:` and the hash of the file's bytes, followed by those of its topology file.
    pub fn hash(&self) -> &str {
        &self.hash
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Whether the policy and each of its rules are in audit mode, so that nothing is refused.
    pub fn only_audits(&self) -> bool {
        self.mode == Mode::Audit && self.rules.iter().all(|rule| rule.mode == Mode::Audit)
    }

    /// The name of the first rule that has a `monitor`.
    pub fn first_monitored_rule(&self) -> Option<&str> {
        let binds = |rule: &WrittenRule| {
            rule.switches.as_ref().zip(self.switch).is_none_or(|((list, _), own)| list.contains(&own))
        };
        self.rules.iter().find(|rule| rule.monitor.is_some() && binds(rule)).map(|rule| rule.name.as_str())
    }

    /// Whether a device config with this hash (`sha256:...`) may be pushed.
    pub fn allows_pipeline(&self, hash: &str) -> bool {
        self.pipelines.as_ref().is_none_or(|allowed| allowed.iter().any(|known| known.eq_ignore_ascii_case(hash)))
    }

    pub fn network(&self) -> Option<&Arc<Network>> {
        self.network.as_ref()
    }

    /// The policy as it binds the switch of this name. `None` if its network has no such switch.
    pub fn for_switch(&self, name: &str) -> Option<Self> {
        Some(Self { switch: Some(self.network.as_ref()?.switch(name)?), ..self.clone() })
    }

    /// Who may connect; empty if anyone may. A position here is a [`crate::ControllerId`].
    pub fn controllers(&self) -> &[ControllerIdentity] {
        &self.controllers
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{FurtherHazard, Hazard, controller, labels, network};

    #[test]
    fn the_json_schema_has_the_keys_that_the_parser_has() {
        let schema: serde_json::Value =
            serde_json::from_str(include_str!("../../cli/schemas/policy.schema.json")).unwrap();
        let mappings = [
            ("", KEYS),
            ("/$defs/labels", labels::KEYS),
            ("/$defs/controller", controller::KEYS),
            ("/$defs/rule", rules::KEYS),
            ("/$defs/protected", rules::PROTECT_KEYS),
            ("/$defs/network", network::section::KEYS),
            ("/$defs/waypoint", network::rules::WAYPOINT_KEYS),
            ("/$defs/locality", network::rules::LOCALITY_KEYS),
            ("/$defs/path", network::rules::PATH_KEYS),
            ("/$defs/entry", rules::ENTRY_KEYS),
        ];
        for (pointer, keys) in mappings {
            let properties = schema.pointer(pointer).unwrap()["properties"].as_object().unwrap();
            assert_eq!(properties.keys().collect::<Vec<_>>(), keys, "{pointer}");
        }
        let further = FurtherHazard::ALL.iter().map(|hazard| hazard.name());
        let checks: Vec<_> = Hazard::ALL.map(Hazard::name).into_iter().chain(further).collect();
        assert_eq!(schema["$defs"]["hazard"]["enum"].as_array().unwrap(), &checks);
    }
}
