//! The entries that a program gives a table, and their priorities.

use super::Checker;
use super::expression::require_constant;
use crate::syntax;
use crate::tree::*;
use crate::{Result, Span, invalid};
use num_bigint::BigInt;
use num_traits::{One, ToPrimitive, Zero};

impl Checker {
    pub(super) fn entries(&mut self, written: &[syntax::Entry], table: &Table) -> Result<Vec<Entry>> {
        let (types, mut entries): (Vec<_>, _) =
            (table.keys.iter().map(|key| key.value.ty.clone()).collect(), Vec::new());
        for entry in written {
            let keys = self.keysets(&entry.keys, &types, entry.span)?;
            keys.iter().zip(&table.keys).try_for_each(|(keyset, key)| check_keyset(keyset, key, entry.span))?;
            let call = self.action_with_data(&entry.action, &table.actions, "defaultonly")?;
            entries.push(Entry { span: entry.span, keys, call, annotations: self.annotations(&entry.annotations)? });
        }
        let Some(first) = written.iter().find_map(|entry| entry.priority.as_ref()) else { return Ok(entries) };
        if table.entries_are_const {
            return invalid(first.span, "`const entries` rank by their order, and can have no priorities");
        } else if table.keys.iter().all(|key| matches!(&*key.match_kind, "exact" | "lpm")) {
            return invalid(first.span, "the entries of a table with these match kinds have no priorities");
        }
        let mut ranked: Vec<_> = self.ranks(written, table)?.into_iter().zip(entries).collect();
        ranked.sort_by_key(|(rank, _)| *rank);
        Ok(ranked.into_iter().map(|(_, entry)| entry).collect())
    }

    /// For each entry, a number that is smaller if it wins.
    fn ranks(&mut self, written: &[syntax::Entry], table: &Table) -> Result<Vec<i64>> {
        let setting = |name| table.property(name).and_then(Expr::number);
        let sign = if setting("largest_priority_wins").is_none_or(One::is_one) { -1 } else { 1 };
        let Some(delta) = setting("priority_delta").map_or(Some(1), ToPrimitive::to_u32).filter(|delta| *delta > 0)
        else {
            return invalid(table.named.span, "`priority_delta` has to be a positive number");
        };
        let mut next = None;
        let rank = |entry: &syntax::Entry| {
            let given = entry.priority.as_ref().map(|it| self.size(it, "a priority", u32::MAX as usize)).transpose()?;
            let priority = match given.map(|given| given as i64).or(next) {
                Some(priority @ 0..) => priority,
                Some(_) => return invalid(entry.span, "this entry's priority would be negative"),
                None => return invalid(entry.span, "the first entry needs a priority if any other has one"),
            };
            next = Some(priority + sign * i64::from(delta));
            Ok(sign * priority)
        };
        written.iter().map(rank).collect()
    }
}

fn check_keyset(keyset: &Keyset, key: &Key, entry: Span) -> Result<()> {
    let number = |value: &Expr| require_constant(value.clone()).map(|it| it.number().cloned().unwrap_or_default());
    let (span, fits) = match (keyset, &*key.match_kind) {
        (Keyset::In(_), _) | (Keyset::Any, "exact") => (entry, false),
        (Keyset::Any, _) => (entry, true),
        (Keyset::Value(value), _) => (value.span, number(value).map(|_| true)?),
        (Keyset::Mask(value, mask), "lpm") => {
            let width = key.value.ty.serialized_bits().map_or(0, |bits| bits[0]);
            let free = !number(value).and(number(mask))? & ((BigInt::one() << width) - 1_u8);
            if !(&free & (&free + 1_u8)).is_zero() {
                return invalid(mask.span, "the mask of an `lpm` key has to be a prefix");
            }
            (value.span, true)
        }
        (Keyset::Mask(value, mask), kind) => (
            value.span.to(mask.span),
            number(value).and(number(mask)).map(|_| !matches!(kind, "exact" | "range" | "optional"))?,
        ),
        (Keyset::Range(low, high), _) if number(low)? > number(high)? => {
            return invalid(low.span.to(high.span), "this range is empty");
        }
        (Keyset::Range(low, high), kind) => {
            (low.span.to(high.span), !matches!(kind, "exact" | "lpm" | "ternary" | "optional"))
        }
    };
    if fits {
        Ok(())
    } else {
        invalid(span, format!("the key `{}` is `{}`, and cannot be matched like this", key.name, key.match_kind))
    }
}
