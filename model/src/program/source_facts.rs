//! What only a program's source tells.

use super::PlaceId;
use p4gate_p4info::ActionId;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SourceFacts {
    /// The places at which a call of an action ends. An action that a table runs needs none.
    pub call_ends: FxHashMap<PlaceId, ActionId>,
    /// The actions that only other actions call, which no P4Info lists, with their annotations.
    pub called_actions: BTreeMap<ActionId, Vec<String>>,
    /// The parameters of the package's blocks, each with what it stands for: `hdr`, `meta` or `standard_metadata`.
    pub parameters: BTreeMap<String, &'static str>,
}

impl SourceFacts {
    /// Whether the program was read from source.
    pub fn is_known(&self) -> bool {
        !self.parameters.is_empty()
    }
}
