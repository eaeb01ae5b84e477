//! Reads the kinds of rule that span switches.

use super::{Network, NetworkKind, Ports, SwitchId};
use crate::error::Result;
use crate::yaml::Node;

pub(crate) const KINDS: &[&str] = &["waypoint", "locality", "isolate", "reach", "loop_free"];
pub(crate) const WAYPOINT_KEYS: &[&str] = &["from", "to", "through"];
pub(crate) const LOCALITY_KEYS: &[&str] = &["from", "within"];
pub(crate) const PATH_KEYS: &[&str] = &["from", "to"];

impl Network {
    /// Where the rule's packets enter, and what it requires of them. `key` is one of [`KINDS`].
    pub(crate) fn kind(&self, key: &str, value: &Node) -> Result<(Ports, NetworkKind)> {
        let anywhere = || Self::every_port_of((0..self.switches.len()).map(SwitchId));
        match key {
            "waypoint" => {
                let fields = value.fields(WAYPOINT_KEYS)?;
                let ports = |key| fields.get(key).map_or_else(|| Ok(anywhere()), |list| self.ports(list));
                let steps = fields.require("through")?;
                if steps.items().is_empty() {
                    return Err(steps.error("with an empty list, this rule would check nothing"));
                }
                let through = steps.items().iter().map(|step| self.switch_list(step)).collect::<Result<_>>()?;
                Ok((ports("from")?, NetworkKind::Waypoint { to: ports("to")?, through }))
            }
            "locality" => {
                let fields = value.is_mapping().then(|| value.fields(LOCALITY_KEYS)).transpose()?;
                let within = self.switch_list(fields.as_ref().map_or(Ok(value), |fields| fields.require("within"))?)?;
                let Some(list) = fields.and_then(|fields| fields.get("from")) else {
                    return Ok((Self::every_port_of(within.clone()), NetworkKind::Locality { within }));
                };
                let from = self.ports(list)?;
                if from.0.iter().any(|(switch, _)| !within.contains(switch)) {
                    return Err(list.error("these ports are not all on the switches of `within`"));
                }
                Ok((from, NetworkKind::Locality { within }))
            }
            "isolate" | "reach" => {
                let fields = value.fields(PATH_KEYS)?;
                let (from, to) = (self.ports(fields.require("from")?)?, self.ports(fields.require("to")?)?);
                Ok((from, if key == "reach" { NetworkKind::Reach { to } } else { NetworkKind::Isolate { to } }))
            }
            _ if value.boolean()? => Ok((anywhere(), NetworkKind::LoopFree)),
            _ => Err(value.error("this rule would check nothing").with_help("remove it, or give it `mode: audit`")),
        }
    }
}
