//! BMv2's numbering: a new thing gets the lowest free handle.

use std::collections::{BTreeMap, BTreeSet};

pub(super) struct Handles<T> {
    live: BTreeMap<u32, T>,
    freed: BTreeSet<u32>,
}

impl<T> Default for Handles<T> {
    fn default() -> Self {
        Self { live: BTreeMap::new(), freed: BTreeSet::new() }
    }
}

impl<T> Handles<T> {
    pub(super) fn add(&mut self, item: T) -> u32 {
        let handle = self.freed.pop_first().unwrap_or(self.live.len() as u32);
        self.live.insert(handle, item);
        handle
    }

    pub(super) fn get(&mut self, noun: &str, handle: u32) -> Result<&mut T, String> {
        self.live.get_mut(&handle).ok_or_else(|| unknown(noun, handle))
    }

    pub(super) fn remove(&mut self, noun: &str, handle: u32) -> Result<T, String> {
        let item = self.live.remove(&handle).ok_or_else(|| unknown(noun, handle))?;
        self.freed.insert(handle);
        Ok(item)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (u32, &T)> {
        self.live.iter().map(|(&handle, item)| (handle, item))
    }
}

pub(super) fn unknown(noun: &str, handle: u32) -> String {
    format!("no earlier command made {noun} with handle {handle}")
}
