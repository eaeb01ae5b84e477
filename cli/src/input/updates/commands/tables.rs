//! The `table_*` commands that change entries.

use super::super::table_named;
use super::handles::{self, Handles};
use super::{Updates, call, check_count, literal, number, profiles, unknown_command, usage, value_of};
use p4gate_p4info::{Bits, EntryKey, Key, Match, MatchKind, Op, Schema, TableId, Target, Update};
use std::collections::HashMap;

/// An entry's handle is its slot, and above that the number of times that the slot was freed.
const SLOT_BITS: u32 = 24;

#[derive(Default)]
pub(super) struct Tables(HashMap<TableId, Entries>);

#[derive(Default)]
struct Entries {
    slots: Handles<EntryKey>,
    times_freed: HashMap<u32, u8>,
}

impl Tables {
    pub(super) fn command(&mut self, schema: &Schema, command: &str, args: &[&str]) -> Updates {
        let (name, args) = args.split_first().ok_or("the table is missing")?;
        let table = table_named(schema, name)?;
        let entries = self.0.entry(table).or_default();
        let call = |action, args| call(schema, &schema.actions_of(table), action, args);
        let update = match (command, args) {
            ("table_add", [action, rest @ ..]) => {
                let (key, args) = entry_key(schema, table, rest)?;
                entries.add(key, Target::Call(call(action, args)?))
            }
            ("table_indirect_add" | "table_indirect_add_with_group", _) => {
                let (key, [handle]) = entry_key(schema, table, args)? else {
                    return Err(usage("TABLE MATCH... => HANDLE [PRIORITY]"));
                };
                let target = if command.ends_with("group") { Target::Group } else { Target::Member };
                entries.add(key, target(profiles::id_of(number(handle)?)))
            }
            ("table_modify", [action, handle, args @ ..]) => {
                let key = entries.slots.get("an entry", entries.slot(handle)?)?.clone();
                Update::Entry { key, op: Op::Modify(Target::Call(call(action, args)?)) }
            }
            ("table_delete" | "table_indirect_delete", [handle]) => entries.delete(entries.slot(handle)?)?,
            ("table_clear", []) => return Ok(entries.clear()),
            ("table_set_default", [action, args @ ..]) => Update::Default { table, call: Some(call(action, args)?) },
            ("table_reset_default", []) => Update::Default { table, call: None },
            ("table_add", _) => return Err(usage("TABLE ACTION MATCH... => ARGUMENT... [PRIORITY]")),
            ("table_modify", _) => return Err(usage("TABLE ACTION HANDLE ARGUMENT...")),
            ("table_delete" | "table_indirect_delete", _) => return Err(usage("TABLE HANDLE")),
            ("table_clear" | "table_reset_default", _) => return Err(usage("TABLE")),
            ("table_set_default", _) => return Err(usage("TABLE ACTION ARGUMENT...")),
            _ => return Err(unknown_command()),
        };
        Ok(vec![update])
    }
}

impl Entries {
    fn add(&mut self, key: EntryKey, target: Target) -> Update {
        self.slots.add(key.clone());
        Update::Entry { key, op: Op::Insert(target) }
    }

    fn slot(&self, handle: &str) -> Result<u32, String> {
        let handle = number(handle)?;
        let slot = handle % (1 << SLOT_BITS);
        let version = self.times_freed.get(&slot).copied().unwrap_or(0);
        if handle >> SLOT_BITS == u32::from(version) { Ok(slot) } else { Err(handles::unknown("a live entry", handle)) }
    }

    fn delete(&mut self, slot: u32) -> Result<Update, String> {
        let key = self.slots.remove("an entry", slot)?;
        let version = self.times_freed.entry(slot).or_default();
        *version = version.wrapping_add(1);
        Ok(Update::Entry { key, op: Op::Delete })
    }

    fn clear(&mut self) -> Vec<Update> {
        let cleared = std::mem::take(self);
        cleared.slots.iter().map(|(_, key)| Update::Entry { key: key.clone(), op: Op::Delete }).collect()
    }
}

/// Reads `MATCH... => REST... [PRIORITY]`, and gives the rest back.
fn entry_key<'a>(schema: &Schema, id: TableId, words: &'a [&'a str]) -> Result<(EntryKey, &'a [&'a str]), String> {
    let table = &schema.tables[id.0];
    let arrow = words.iter().position(|&word| word == "=>").ok_or("`=>` is missing after the matches")?;
    let (given, rest) = (&words[..arrow], &words[arrow + 1..]);
    check_count(&format!("table {}", table.name), "fields", table.keys.iter().map(|key| &key.field), given.len())?;
    let (priority, rest) = match rest.split_last() {
        _ if !table.has_priorities() => (0, rest),
        // Here the smaller number wins. This is the mapping that BMv2's own P4Runtime server uses.
        Some((last, rest)) => (i32::MAX.unsigned_abs() - number(last)?, rest),
        None => return Err(format!("table {} needs a priority at the end of the line", table.name)),
    };
    let one = |(key, text): (&Key, &&str)| {
        one_match(schema, key, text).map_err(|it| format!("field {}: {it}", key.field.name))
    };
    let matches = table.keys.iter().zip(given).map(one).collect::<Result<_, _>>()?;
    Ok((EntryKey { table: id, matches, priority }, rest))
}

/// BMv2 ignores the bits of a value that lie outside its mask or prefix.
fn one_match(schema: &Schema, key: &Key, text: &str) -> Result<Match, String> {
    if key.field.width == 0 {
        return match text.split_once("&&&") {
            Some((_, mask)) if literal(mask)?.is_zero() => Ok(Match::Any),
            masked => value_of(schema, &key.field, literal(masked.map_or(text, |(value, _)| value))?).map(Match::Exact),
        };
    }
    let (width, all) = (key.field.width, Bits::ones(key.field.width));
    let pair = |sign, form| text.split_once(sign).ok_or_else(|| format!("`{text}` is not of the form {form}"));
    let canonical = match key.kind {
        MatchKind::Exact => literal(text)?.to_string(),
        MatchKind::Range => {
            let (low, high) = pair("->", "LOW->HIGH")?;
            format!("{}..{}", literal(low)?, literal(high)?.min(all))
        }
        MatchKind::Lpm => {
            let (value, len) = pair("/", "VALUE/LENGTH")?;
            // BMv2 counts a prefix from the top of the field's first byte.
            let ignored = Bits::ones(width.next_multiple_of(8).saturating_sub(number(len)? as usize));
            format!("{}/{len}", literal(value)?.without(&ignored))
        }
        MatchKind::Ternary | MatchKind::Optional => {
            let (value, mask) = pair("&&&", "VALUE&&&MASK")?;
            let mask = literal(mask)?;
            let (value, mask) = (&literal(value)? & &mask, &mask & &all);
            match key.kind {
                MatchKind::Ternary => format!("{value}&&&{mask}"),
                _ if mask == all => value.to_string(),
                _ if mask.is_zero() && value.is_zero() => "*".into(),
                _ => return Err("the mask of an optional field is all ones or 0".into()),
            }
        }
    };
    key.parse_match(&canonical).map_err(|error| error.message)
}
