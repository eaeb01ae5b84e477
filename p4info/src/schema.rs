//! What a P4Info says, with its ids resolved to positions.

mod file;
mod load;

pub use file::read_p4info;
pub use load::SchemaError;

use crate::Numbering;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A position in [`Schema::tables`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TableId(pub usize);

/// A position in [`Schema::actions`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ActionId(pub usize);

/// A position in [`Schema::profiles`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ProfileId(pub usize);

/// A position in [`Schema::value_sets`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ValueSetId(pub usize);

#[derive(Clone, Debug, Default)]
pub struct Schema {
    pub tables: Vec<Table>,
    pub actions: Vec<Action>,
    pub profiles: Vec<Profile>,
    pub value_sets: Vec<ValueSet>,
    /// The fields of the `packet_in` controller header; empty if there is none.
    pub packet_in: Vec<Field>,
    /// The fields of the `packet_out` controller header; empty if there is none.
    pub packet_out: Vec<Field>,
    /// Shared by the copies of a schema.
    #[doc(hidden)]
    pub numbering: Arc<Numbering>,
    /// Everything that has an id, by that id.
    pub(crate) objects: FxHashMap<u32, Object>,
}

#[derive(Clone, Debug)]
pub(crate) enum Object {
    Table(TableId),
    Action(ActionId),
    Profile(ProfileId),
    ValueSet(ValueSetId),
    Resource { kind: ResourceKind, name: String, size: i64 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ResourceKind {
    Counter,
    Meter,
    Register,
    Digest,
    DirectCounter,
    DirectMeter,
    /// A controller header, or an instance of a vendor's extern.
    Other,
}

impl ResourceKind {
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Counter => "counter",
            Self::Meter => "meter",
            Self::Register => "register",
            Self::Digest => "digest",
            Self::DirectCounter => "direct counter",
            Self::DirectMeter => "direct meter",
            Self::Other => "extern",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Table {
    pub wire_id: u32,
    pub name: String,
    pub annotations: Vec<String>,
    pub keys: Vec<Key>,
    pub actions: Vec<ActionRef>,
    pub profile: Option<ProfileId>,
    pub const_default: Option<ActionId>,
    pub is_const: bool,
    pub size: usize,
    /// Whether the switch fails to tell its entries, so that a model takes it to hold any.
    #[doc(hidden)]
    pub is_unread: bool,
    pub(crate) direct_resources: Vec<ResourceKind>,
    pub(crate) has_idle_timeout: bool,
    /// A match kind of some vendor's, which makes every entry undecided.
    pub(crate) unknown_match_kind: Option<String>,
}

impl Table {
    /// Whether entries rank by priority, and so must have one.
    pub fn has_priorities(&self) -> bool {
        self.keys.iter().any(|key| !matches!(key.kind, MatchKind::Exact | MatchKind::Lpm))
    }
}

/// A match field, an action parameter or a field of a controller header.
#[derive(Clone, Debug)]
pub struct Field {
    pub wire_id: u32,
    pub name: String,
    pub annotations: Vec<String>,
    /// In bits; 0 for a type that is translated to a string, and where the P4Info gives no width.
    pub width: usize,
    /// Whether the controller's values are not the data plane's (`@p4runtime_translation`).
    pub translated: bool,
    pub type_name: Option<String>,
}

impl Field {
    /// Whether controllers write its values as text.
    #[inline]
    pub fn is_string(&self) -> bool {
        self.width == 0 && self.translated
    }
}

#[derive(Clone, Debug)]
pub struct Key {
    pub field: Field,
    pub kind: MatchKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MatchKind {
    Exact,
    Lpm,
    Ternary,
    Range,
    Optional,
}

impl MatchKind {
    /// The kind's name in P4.
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Lpm => "lpm",
            Self::Ternary => "ternary",
            Self::Range => "range",
            Self::Optional => "optional",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ActionRef {
    pub action: ActionId,
    pub in_entries: bool,
    pub as_default: bool,
}

#[derive(Clone, Debug)]
pub struct Action {
    pub wire_id: u32,
    pub name: String,
    pub annotations: Vec<String>,
    pub params: Vec<Field>,
}

#[derive(Clone, Debug)]
pub struct Profile {
    pub wire_id: u32,
    pub name: String,
    pub tables: Vec<TableId>,
    pub with_selector: bool,
    pub size: usize,
    pub max_group_size: usize,
    /// Set if a group's size is the number of its members, not the sum of their weights. 0 for no limit.
    pub(crate) max_member_weight: Option<u32>,
    pub(crate) weights_disallowed: bool,
}

#[derive(Clone, Debug)]
pub struct ValueSet {
    pub wire_id: u32,
    pub name: String,
    pub keys: Vec<Key>,
    pub size: usize,
}
