//! Ids and aliases.

use super::Prefix;
use crate::tree::Annotations;
use crate::{Result, invalid};
use num_traits::ToPrimitive;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// The bits of an id that its kind does not fix.
const LOW_BITS: u32 = 0xff_ffff;

#[derive(Default)]
pub(super) struct Ids {
    /// 0 until one is assigned.
    by_name: BTreeMap<(Prefix, String), u32>,
    taken: FxHashSet<u32>,
    /// For each dotted suffix, how many names end in it.
    suffixes: FxHashMap<String, usize>,
}

/// The value of `@id`.
fn chosen(annotations: &Annotations) -> Result<Option<u32>> {
    let Some(annotation) = annotations.get("id") else { return Ok(None) };
    let id = annotations.number("id").and_then(ToPrimitive::to_u32).filter(|id| *id > 0);
    id.map_or_else(|| invalid(annotation.span, "an id has to be a positive number of 32 bits"), |id| Ok(Some(id)))
}

/// `c`, `b.c` and `a.b.c`, for `a.b.c`.
fn suffixes(name: &str) -> impl Iterator<Item = &str> {
    name.rmatch_indices('.').map(|(dot, _)| &name[dot + 1..]).chain([name])
}

impl Ids {
    pub(super) fn of(&mut self, kind: Prefix, name: &str, annotations: &Annotations) -> Result<u32> {
        let key = (kind, name.to_owned());
        if let Some(&known) = self.by_name.get(&key) {
            return Ok(known);
        }
        let (prefix, span) = ((kind as u32) << 24, annotations.get("id").map(|it| it.span).unwrap_or_default());
        let id = match chosen(annotations)? {
            Some(id) if ![0, prefix].contains(&(id & !LOW_BITS)) => {
                return invalid(span, format!("the top byte of this id has to be 0 or {:#04x}", kind as u32));
            }
            Some(id) if !self.taken.insert(prefix | id) => return invalid(span, "something else has this id too"),
            id => id.map_or(0, |id| prefix | id),
        };
        self.by_name.insert(key, id);
        Ok(id)
    }

    /// Gives each name without an id the hash of the name, or the next that is free.
    pub(super) fn assign(&mut self) {
        for ((kind, name), id) in self.by_name.iter_mut().filter(|(_, id)| **id == 0) {
            let mut candidates =
                (0..=LOW_BITS).map(|step| (*kind as u32) << 24 | one_at_a_time(name).wrapping_add(step) & LOW_BITS);
            *id = candidates.find(|&id| self.taken.insert(id)).unwrap_or_default();
        }
        let names: FxHashSet<&str> = self.by_name.keys().map(|(_, name)| name.as_str()).collect();
        names.into_iter().flat_map(suffixes).for_each(|suffix| *self.suffixes.entry(suffix.into()).or_default() += 1);
    }

    /// The shortest suffix that no other name has.
    pub(super) fn alias<'a>(&self, name: &'a str) -> &'a str {
        suffixes(name).find(|suffix| self.suffixes.get(*suffix) == Some(&1)).unwrap_or(name)
    }
}

/// Bob Jenkins's hash.
fn one_at_a_time(name: &str) -> u32 {
    let spread = |hash: u32, by: u32| hash.wrapping_add(hash << by);
    let hash = name.bytes().map(u32::from).fold(0, |hash: u32, byte| {
        let hash = spread(hash.wrapping_add(byte), 10);
        hash ^ hash >> 6
    });
    let hash = spread(hash, 3);
    spread(hash ^ hash >> 11, 15)
}

/// The ids of keys, parameters or fields: their own `@id`, or else their position as far as that is free.
pub(super) fn of_fields<'a>(fields: impl Iterator<Item = &'a Annotations> + Clone) -> Result<Vec<u32>> {
    let mut taken = FxHashSet::default();
    for annotations in fields.clone() {
        if let Some(annotation) =
            annotations.get("id").filter(|_| chosen(annotations).is_ok_and(|id| !taken.insert(id)))
        {
            return invalid(annotation.span, "something else has this id too");
        }
    }
    let mut next = 1;
    let id = |annotations| {
        let own = chosen(annotations)?;
        while own.is_none() && !taken.insert(Some(next)) {
            next += 1;
        }
        let id = own.unwrap_or(next);
        next += u32::from(own.is_some());
        Ok(id)
    };
    fields.map(id).collect()
}
