//! The numbers that stand for strings in a model of the switch.
//!
//! A switch keeps its own numbers to itself. Where a program only copies and compares them, any others do as well.

use crate::literal::string_value;
use crate::{Bits, Call, Choice, Field, Invalid, Match, Op, Schema, Target, Update};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Strings are held as [`Match`] holds them.
#[derive(Debug, Default)]
pub struct Numbering(Mutex<Types>);

#[derive(Debug, Default)]
struct Types {
    by_name: FxHashMap<String, Numbers>,
    has_run_out: bool,
}

#[derive(Debug, Default)]
struct Numbers {
    by_string: HashMap<Bits, u64>,
    by_number: FxHashMap<u64, (Bits, Origin)>,
    last_assigned: u64,
}

/// Why a string has its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// An entry has it. The number is free again once none does.
    Entry,
    /// A rule names it.
    Rule,
    /// It is the switch's own number.
    Given,
}

impl Numbering {
    fn types(&self) -> MutexGuard<'_, Types> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The value of a string field that holds this text.
    pub fn string(text: &[u8]) -> Bits {
        string_value(text)
    }

    /// Records the switch's own number for a string. False if the string has another, or the model has picked
    /// this one for another string.
    pub fn give(&self, type_name: &str, string: &Bits, number: u64) -> bool {
        let mut types = self.types();
        let numbers = types.by_name.entry(type_name.into()).or_default();
        let is_free = numbers.by_string.get(string).is_none_or(|&known| known == number)
            && numbers.by_number.get(&number).is_none_or(|(known, origin)| known == string || *origin == Origin::Given);
        if is_free {
            numbers.by_string.insert(string.clone(), number);
            numbers.by_number.insert(number, (string.clone(), Origin::Given));
        }
        is_free
    }

    /// The string's number, if it has one. From now on it is kept for at least as long as `origin` asks.
    pub fn number(&self, type_name: &str, string: &Bits, origin: Origin) -> Option<u64> {
        let mut types = self.types();
        let numbers = types.by_name.get_mut(type_name)?;
        let number = *numbers.by_string.get(string)?;
        let (_, kept) = numbers.by_number.get_mut(&number)?;
        *kept = origin.max(*kept);
        Some(number)
    }

    pub fn string_of(&self, type_name: &str, number: u64) -> Option<(Bits, Origin)> {
        self.types().by_name.get(type_name)?.by_number.get(&number).cloned()
    }

    /// Gives the string a free number of this width, from the top down, and never 0 or one of `reserved`.
    pub fn assign(
        &self,
        type_name: &str,
        string: &Bits,
        origin: Origin,
        width: usize,
        reserved: &[u64],
    ) -> Option<u64> {
        let (types, highest) = (&mut *self.types(), u64::MAX >> 64usize.saturating_sub(width.max(1)));
        let numbers = types.by_name.entry(type_name.into()).or_default();
        if let Some(&number) = numbers.by_string.get(string) {
            return Some(number);
        }
        let mut candidates = (1..numbers.last_assigned).rev().chain((1..=highest).rev());
        let free = candidates.find(|number| !numbers.by_number.contains_key(number) && !reserved.contains(number));
        types.has_run_out |= free.is_none();
        numbers.last_assigned = free?;
        numbers.by_string.insert(string.clone(), numbers.last_assigned);
        numbers.by_number.insert(numbers.last_assigned, (string.clone(), origin));
        free
    }

    /// Whether a string of this type, or of any, has its number for this reason.
    pub fn has(&self, type_name: Option<&str>, origin: Origin) -> bool {
        let types = self.types();
        let wanted = types.by_name.iter().filter(|(name, _)| type_name.is_none_or(|wanted| wanted == *name));
        wanted.flat_map(|(_, numbers)| numbers.by_number.values()).any(|(_, kept)| *kept == origin)
    }

    /// Whether a string has found no free number since the last [`Self::free_all_but`].
    pub fn has_run_out(&self) -> bool {
        self.types().has_run_out
    }

    pub fn free_all_but(&self, in_use: &FxHashSet<(&str, u64)>) {
        let mut types = self.types();
        types.has_run_out = false;
        for (name, Numbers { by_string, by_number, .. }) in &mut types.by_name {
            by_number.retain(|&number, (_, origin)| *origin > Origin::Entry || in_use.contains(&(name, number)));
            by_string.retain(|_, number| by_number.contains_key(number));
        }
    }
}

impl Schema {
    /// Whether any key or parameter is a string.
    #[doc(hidden)]
    pub fn has_strings(&self) -> bool {
        let keys = self.tables.iter().flat_map(|table| &table.keys).map(|key| &key.field);
        keys.chain(self.actions.iter().flat_map(|action| &action.params)).any(|field| field.width == 0)
    }

    /// The update with `convert` applied to the value of each key and parameter that is a string.
    #[doc(hidden)]
    pub fn map_strings<'s>(
        &'s self,
        mut update: Update,
        mut convert: impl FnMut(&'s Field, &Bits) -> Result<Bits, Invalid>,
    ) -> Result<Update, Invalid> {
        let mut visit = |field: &'s Field, value: &mut Bits| {
            if field.width == 0 {
                *value = convert(field, value)?;
            }
            Ok(())
        };
        let calls: Vec<&mut Call> = match &mut update {
            Update::Entry { key, op } => {
                for (declared, matched) in self.tables[key.table.0].keys.iter().zip(&mut key.matches) {
                    if let Match::Exact(value) = matched {
                        visit(&declared.field, value)?;
                    }
                }
                match op {
                    Op::Insert(Target::Call(call)) | Op::Modify(Target::Call(call)) => vec![call],
                    Op::Insert(Target::OneShot(choices)) | Op::Modify(Target::OneShot(choices)) => {
                        choices.iter_mut().map(|Choice { item, .. }| item).collect()
                    }
                    _ => Vec::new(),
                }
            }
            Update::Default { call: Some(call), .. }
            | Update::Member { op: Op::Insert(call) | Op::Modify(call), .. } => {
                vec![call]
            }
            _ => Vec::new(),
        };
        for call in calls {
            let params = self.actions.get(call.action.0).into_iter().flat_map(|action| &action.params);
            params.zip(&mut call.args).try_for_each(|(param, value)| visit(param, value))?;
        }
        Ok(update)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_distinct_avoid_the_reserved_and_come_free_when_no_entry_has_them() {
        let numbering = Numbering::default();
        let assign = |text: &str, origin| numbering.assign("t", &Numbering::string(text.as_bytes()), origin, 2, &[2]);
        assert_eq!([assign("a", Origin::Rule), assign("b", Origin::Entry)], [Some(3), Some(1)]);
        assert_eq!([assign("a", Origin::Entry), assign("c", Origin::Entry)], [Some(3), None]);
        assert!(numbering.has_run_out() && !numbering.give("t", &Numbering::string(b"3"), 3));
        numbering.free_all_but(&FxHashSet::default());
        assert_eq!([assign("c", Origin::Entry), assign("a", Origin::Entry)], [Some(1), Some(3)]);
    }
}
