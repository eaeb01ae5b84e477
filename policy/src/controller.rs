//! Who may connect, and what each may write.

use crate::error::Result;
use crate::lattice::{Label, Lattice};
use crate::names::Name;
use crate::references::{CLONE_TABLE, MULTICAST_TABLE};
use crate::yaml::Node;
use p4gate_p4info::{Engine, Schema, TableId, Update};
use std::collections::HashSet;

pub(crate) const KEYS: &[&str] = &["name", "identity", "clearance", "tables"];
/// Stands in `tables` for counters, meters, registers and digests.
const RESOURCES: &str = "builtin::resources";

/// A position in the policy's list of controllers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ControllerId(pub usize);

/// A controller as the policy lists it.
#[derive(Clone, Debug)]
pub struct ControllerIdentity {
    pub name: String,
    /// A DNS or URI name in its certificate.
    pub identity: String,
    pub(crate) clearance: Option<(Label, Node)>,
    tables: Option<Node>,
}

/// A controller's rights in one program.
#[derive(Clone, Debug)]
pub struct Controller {
    pub name: String,
    pub clearance: Option<Label>,
    /// Full names. `None` allows everything.
    writable: Option<HashSet<String>>,
}

pub(crate) fn parse_controllers(list: &Node, lattice: Option<&Lattice>) -> Result<Vec<ControllerIdentity>> {
    if list.items().is_empty() {
        return Err(list
            .error("with no controllers listed, none could connect")
            .with_help("leave `controllers` out to allow any"));
    }
    let (mut controllers, mut names, mut identities) = (Vec::new(), HashSet::new(), HashSet::new());
    for item in list.items() {
        let fields = item.fields(KEYS)?;
        let unique = |key, seen: &mut HashSet<String>| {
            let node = fields.require(key)?;
            let text = node.text()?;
            if !seen.insert(text.to_ascii_lowercase()) {
                return Err(node.error(format!("two controllers have the {key} `{text}`")));
            }
            Ok(text.to_owned())
        };
        let clearance = fields.get("clearance").map(|node| {
            let lattice = lattice.ok_or_else(|| node.error("a clearance needs the policy to have `labels`"))?;
            Ok((lattice.label(node)?, node.clone()))
        });
        controllers.push(ControllerIdentity {
            name: unique("name", &mut names)?,
            identity: unique("identity", &mut identities)?,
            clearance: clearance.transpose()?,
            tables: fields.get("tables").cloned(),
        });
    }
    Ok(controllers)
}

impl ControllerIdentity {
    /// Whether it has a `clearance` or a list of `tables`.
    pub fn is_restricted(&self) -> bool {
        self.clearance.is_some() || self.tables.is_some()
    }

    pub(crate) fn bind(&self, schema: &Schema) -> Result<Controller> {
        let tables = schema.tables.iter().map(|table| table.name.as_str());
        let sets = schema.value_sets.iter().map(|set| set.name.as_str());
        let known: Vec<&str> = tables.chain(sets).chain([MULTICAST_TABLE, CLONE_TABLE, RESOURCES]).collect();
        let full_name = |node| Ok(known[Name::of(node)?.find("table", known.iter().copied())?].to_owned());
        let writable = self.tables.as_ref().map(|list| list.items().iter().map(full_name).collect()).transpose()?;
        Ok(Controller {
            name: self.name.clone(),
            clearance: self.clearance.as_ref().map(|(label, _)| *label),
            writable,
        })
    }
}

impl Controller {
    /// Whether the update stays within this controller's `tables`; if not, why.
    pub fn may_write(&self, schema: &Schema, update: &Update) -> std::result::Result<(), String> {
        let Some(writable) = &self.writable else {
            // A meter's rate or a register's content can change any outcome, and no proof covers them.
            return match (update, self.clearance) {
                (Update::Resource { .. }, Some(_)) => {
                    Err(format!("{} has a clearance, and its `tables` do not list {RESOURCES}", self.name))
                }
                _ => Ok(()),
            };
        };
        let allow = |name: &str| match writable.contains(name) {
            true => Ok(()),
            false => Err(format!("{name} is not among the tables that {} may write", self.name)),
        };
        let allow_table = |table: &TableId| allow(&schema.tables[table.0].name);
        match update {
            Update::Entry { key, .. } => allow_table(&key.table),
            Update::Default { table, .. } => allow_table(table),
            // A member changes every table that shares its profile.
            Update::Member { profile, .. } | Update::Group { profile, .. } => {
                schema.profiles[profile.0].tables.iter().try_for_each(allow_table)
            }
            Update::Replication { engine: Engine::Multicast, .. } => allow(MULTICAST_TABLE),
            Update::Replication { engine: Engine::Clone, .. } => allow(CLONE_TABLE),
            Update::ValueSet { set, .. } => allow(&schema.value_sets[set.0].name),
            Update::Resource { .. } => allow(RESOURCES),
        }
    }
}
