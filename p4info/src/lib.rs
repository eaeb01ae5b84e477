//! The control-plane schema: wire entities in, validated typed updates out.

mod bits;
mod schema;
mod update;

pub use bits::Bits;
pub use schema::{
    Action, ActionId, ActionRef, Field, Key, MatchKind, Profile, ProfileId, Schema, Table, TableId, ValueSet,
    ValueSetId,
};
pub use update::{
    Call, Choice, Code, Destination, Engine, EntryKey, Invalid, Match, Op, Replica, Replication, Target, Update,
};
