//! What a loader knows of a program, beyond its code.

use super::{FieldId, HeaderId, PlaceId, Program};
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
    /// The `log_msg` calls whose format BMv2 cannot fill, and on which it exits.
    pub stopping_logs: FxHashSet<PlaceId>,
    /// A statement that BMv2 cannot load. It answers the push with OK, and ends at the first packet.
    pub unloadable: Option<PlaceId>,
    /// The tables that only the P4Info has. p4c leaves there one whose `apply` it has found to be dead code.
    pub absent_tables: Vec<TableId>,
    /// The paths in the source of the headers that the compiler renamed, without the parameter's name.
    pub header_paths: FxHashMap<HeaderId, String>,
    /// The same for fields: from the metadata's struct, or from their header.
    pub field_paths: FxHashMap<FieldId, String>,
}

impl Facts {
    /// Notes a `log_msg`. BMv2 misses a placeholder at the very start, and one right after another.
    pub fn add_log(&mut self, place: PlaceId, format: &str, values: usize) {
        let find = |wanted: u8, from: usize| {
            (from..format.len()).find(|&at| format.as_bytes()[at] == wanted && format.as_bytes()[at - 1] != b'\\')
        };
        let after = |from: &Option<usize>| Some(find(b'}', find(b'{', (*from)?)?).map(|close| close + 2));
        let placeholders: Vec<_> = std::iter::successors(Some(Some(1)), after).skip(1).collect();
        if placeholders.len() != values || placeholders.contains(&None) {
            self.stopping_logs.insert(place);
        }
    }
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
