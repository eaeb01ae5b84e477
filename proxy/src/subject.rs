//! The entity that an update is about.

use p4gate_p4info::{Engine, EntryKey, ProfileId, TableId, Update, ValueSetId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Subject<'a> {
    Entry(&'a EntryKey),
    Default(TableId),
    Member(ProfileId, u32),
    Group(ProfileId, u32),
    Replication(Engine, u32),
    ValueSet(ValueSetId),
}

impl<'a> Subject<'a> {
    /// `None` for an update that no verdict rests on.
    pub(crate) fn of(update: &'a Update) -> Option<Self> {
        Some(match update {
            Update::Entry { key, .. } => Self::Entry(key),
            Update::Default { table, .. } => Self::Default(*table),
            Update::Member { profile, id, .. } => Self::Member(*profile, *id),
            Update::Group { profile, id, .. } => Self::Group(*profile, *id),
            Update::Replication { engine, id, .. } => Self::Replication(*engine, *id),
            Update::ValueSet { set, .. } => Self::ValueSet(*set),
            Update::Resource { .. } => return None,
        })
    }
}
