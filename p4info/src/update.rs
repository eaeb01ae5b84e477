//! Updates that have passed validation, in canonical form.

use crate::{ActionId, Bits, ProfileId, TableId, ValueSetId};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Update {
    Entry {
        key: EntryKey,
        op: Op<Target>,
    },
    /// `None` goes back to the program's own default.
    Default {
        table: TableId,
        call: Option<Call>,
    },
    Member {
        profile: ProfileId,
        id: u32,
        op: Op<Call>,
    },
    Group {
        profile: ProfileId,
        id: u32,
        op: Op<Vec<Choice<u32>>>,
    },
    Replication {
        engine: Engine,
        id: u32,
        op: Op<Replication>,
    },
    /// Replaces all members. Each has one match per key of the set.
    ValueSet {
        set: ValueSetId,
        members: Vec<Vec<Match>>,
    },
    /// A write to a counter, meter, register or digest, or one that changes only an entry's direct resources.
    /// The model takes all of those as unknown, so no verdict rests on them.
    Resource {
        description: String,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op<T> {
    Insert(T),
    Modify(T),
    Delete,
}

impl<T> Op<T> {
    /// What the entity holds afterwards.
    pub fn value(&self) -> Option<&T> {
        match self {
            Self::Insert(value) | Self::Modify(value) => Some(value),
            Self::Delete => None,
        }
    }
}

#[doc(hidden)]
impl Update {
    pub fn is_insert(&self) -> bool {
        matches!(
            self,
            Self::Entry { op: Op::Insert(_), .. }
                | Self::Member { op: Op::Insert(_), .. }
                | Self::Group { op: Op::Insert(_), .. }
                | Self::Replication { op: Op::Insert(_), .. }
        )
    }

    pub fn is_delete(&self) -> bool {
        matches!(
            self,
            Self::Entry { op: Op::Delete, .. }
                | Self::Member { op: Op::Delete, .. }
                | Self::Group { op: Op::Delete, .. }
                | Self::Replication { op: Op::Delete, .. }
        )
    }

    /// An INSERT as the MODIFY with the same content. Any other update stays as it is.
    pub fn into_modify(mut self) -> Self {
        fn turn<T>(op: &mut Op<T>) {
            *op = match std::mem::replace(op, Op::Delete) {
                Op::Insert(value) => Op::Modify(value),
                other => other,
            };
        }
        match &mut self {
            Self::Entry { op, .. } => turn(op),
            Self::Member { op, .. } => turn(op),
            Self::Group { op, .. } => turn(op),
            Self::Replication { op, .. } => turn(op),
            Self::Default { .. } | Self::ValueSet { .. } | Self::Resource { .. } => {}
        }
        self
    }

    /// The update that takes away what this one writes. It serves as the entity's identity.
    pub fn removal(&self) -> Self {
        match *self {
            Self::Entry { ref key, .. } => Self::Entry { key: key.clone(), op: Op::Delete },
            Self::Default { table, .. } => Self::Default { table, call: None },
            Self::Member { profile, id, .. } => Self::Member { profile, id, op: Op::Delete },
            Self::Group { profile, id, .. } => Self::Group { profile, id, op: Op::Delete },
            Self::Replication { engine, id, .. } => Self::Replication { engine, id, op: Op::Delete },
            Self::ValueSet { set, .. } => Self::ValueSet { set, members: Vec::new() },
            Self::Resource { .. } => self.clone(),
        }
    }
}

/// What identifies a table entry.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct EntryKey {
    pub table: TableId,
    /// One per key of the table, in P4Info order.
    pub matches: Vec<Match>,
    /// The larger wins. 0 in a table without priorities.
    pub priority: u32,
}

/// A string is held as its bytes after a leading 1, so that its zero bytes survive.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Match {
    /// The field was left out.
    Any,
    /// An exact or an optional match.
    Exact(Bits),
    Prefix {
        value: Bits,
        len: usize,
    },
    Ternary {
        value: Bits,
        mask: Bits,
    },
    Range {
        low: Bits,
        high: Bits,
    },
}

/// What a table entry leads to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    Call(Call),
    Member(u32),
    Group(u32),
    OneShot(Vec<Choice<Call>>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Call {
    pub action: ActionId,
    /// One per parameter, in P4Info order.
    pub args: Vec<Bits>,
}

/// One of the things that a selector may pick.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Choice<T> {
    pub item: T,
    pub weight: u32,
    /// The choice drops out while this port is down.
    pub watch_port: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Engine {
    Multicast,
    Clone,
}

/// A multicast group or a clone session.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Replication {
    pub replicas: Vec<Replica>,
    /// A clone session's `packet_length_bytes`; 0 for no truncation.
    pub truncate_to: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Replica {
    pub primary: Destination,
    pub backups: Vec<Destination>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Destination {
    pub port: u32,
    pub instance: u32,
}

/// Why an update cannot be applied.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Invalid {
    pub code: Code,
    /// Names the table, the field and the cause.
    pub message: String,
}

impl Invalid {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }
}

/// The gRPC codes with which an update is turned down, by their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    InvalidArgument = 3,
    NotFound = 5,
    AlreadyExists = 6,
    PermissionDenied = 7,
    ResourceExhausted = 8,
    FailedPrecondition = 9,
    OutOfRange = 11,
    Unimplemented = 12,
    /// Well-formed for all we know, but not something that the gate understands: undecided.
    Unavailable = 14,
}
