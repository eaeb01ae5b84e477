//! The entries of one table, in shards, so that a Read of a million can give way to Writes between two.

use super::Entry;
use p4gate_p4info::EntryKey;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::hash::BuildHasher;

pub(crate) const SHARDS: usize = 2048;

#[derive(Clone, Default)]
pub(super) struct Entries {
    /// None until the first entry comes.
    shards: Vec<FxHashMap<EntryKey, Entry>>,
    len: usize,
}

/// A map takes its places from the low bits of a hash, and its tags from the top ones.
fn shard_of(key: &EntryKey) -> usize {
    (FxBuildHasher.hash_one(key) >> 32) as usize % SHARDS
}

impl Entries {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn get(&self, key: &EntryKey) -> Option<&Entry> {
        self.shards.get(shard_of(key))?.get(key)
    }

    pub(super) fn set(&mut self, key: EntryKey, entry: Option<Entry>) {
        self.shards.resize_with(SHARDS, FxHashMap::default);
        let (shard, exists) = (&mut self.shards[shard_of(&key)], entry.is_some());
        let before = match entry {
            Some(entry) => shard.insert(key, entry),
            None => shard.remove(&key),
        };
        self.len = self.len + usize::from(exists) - usize::from(before.is_some());
    }

    /// Those of one shard, or of all.
    pub(super) fn iter(&self, shard: Option<usize>) -> impl Iterator<Item = (&EntryKey, &Entry)> {
        shard.map_or(&self.shards[..], |shard| self.shards.get(shard..=shard).unwrap_or_default()).iter().flatten()
    }
}
