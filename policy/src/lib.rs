//! The operator's policy: YAML in, rules bound to a program out.

mod annotation;
mod assertion;
mod bind;
mod controller;
mod cursor;
mod document;
mod entry;
mod error;
mod flow;
mod labels;
mod lattice;
mod monitor;
mod names;
mod network;
mod references;
mod rule;
pub mod yaml;

pub use bind::Bound;
pub use controller::{Controller, ControllerId, ControllerIdentity};
pub use document::Policy;
pub use entry::{EntryBreach, EntryRules};
pub use error::PolicyError;
pub use flow::Flow;
pub use labels::Labels;
pub use lattice::Label;
pub use monitor::{Monitor, Reaction};
pub use network::{Endpoint, Membership, Network, NetworkKind, NetworkRule, Ports, SwitchId};
pub use references::References;
pub use rule::{Arithmetic, At, Comparison, Condition, FurtherHazard, Hazard, Kind, Mode, Number, Operator, Rule};
