//! The control-plane schema: wire entities in, validated typed updates out.

mod bits;
mod decode;
mod describe;
mod encode;
mod literal;
mod names;
mod notation;
mod numbering;
mod packet;
mod schema;
mod text;
mod update;

pub use bits::Bits;
pub use literal::{describe_match, format_value, parse_literal};
pub use names::{NameError, find_by_name, shortest_name};
#[doc(hidden)]
pub use numbering::{Numbering, Origin};
pub use schema::{
    Action, ActionId, ActionRef, Field, Key, MatchKind, Profile, ProfileId, Schema, SchemaError, Table, TableId,
    ValueSet, ValueSetId, read_p4info,
};
pub use text::{TextError, decode_text, is_binary};
pub use update::{
    Call, Choice, Code, Destination, Engine, EntryKey, Invalid, Match, Op, Replica, Replication, Target, Update,
};
