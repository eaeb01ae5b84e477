//! What a loader knows of a program, beyond its code.

use super::{FieldId, HeaderId, Program};
use p4gate_p4info::{ActionId, TableId};
use rustc_hash::{FxHashMap, FxHashSet};

/// A parameter, by its position in one table's copy of an action.
#[doc(hidden)]
pub type Parameter = (TableId, ActionId, usize);

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Facts {
    /// The signed parameters to which an entry or a default of the program gives a negative number. Calls hold bits.
    pub negative_literals: FxHashSet<Parameter>,
    /// BMv2 stops when an entry of this table runs a member with this action.
    pub stopping_members: FxHashSet<(TableId, ActionId)>,
    /// The paths in the source of the headers that the compiler renamed, without the parameter's name.
    pub header_paths: FxHashMap<HeaderId, String>,
    /// The same for fields: from the metadata's struct, or from their header.
    pub field_paths: FxHashMap<FieldId, String>,
}

impl Program {
    /// The header's name as near to the P4 source as it can be told: `ingress.ipv4`.
    pub fn header_name(&self, id: HeaderId) -> &str {
        self.facts.header_paths.get(&id).unwrap_or(&self.header(id).name)
    }

    /// The field's name as near to the P4 source as it can be told: `ipv4.dst`, `meta.lkp.vlan_id`.
    pub fn field_name(&self, id: FieldId) -> String {
        let (header, name) = (self.header(id.header), &self.field(id).name);
        let path = self.facts.field_paths.get(&id).map(String::as_str);
        match name.split_once('.') {
            Some((_, member)) if header.is_metadata => format!("meta.{}", path.unwrap_or(member)),
            _ if header.name == "scalars" => path.unwrap_or(name).into(),
            _ => format!("{}.{}", self.header_name(id.header), self.member_name(id)),
        }
    }

    /// The part of a field's name that follows its header's.
    #[doc(hidden)]
    pub fn member_name(&self, id: FieldId) -> &str {
        self.facts.field_paths.get(&id).unwrap_or(&self.field(id).name)
    }
}
