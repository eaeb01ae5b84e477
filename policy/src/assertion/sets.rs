//! Sets of values: the policy's named ones, and those written after `in`.

use super::strings::Strings;
use super::syntax::{Literal, Word, word};
use crate::cursor::{Cursor, Spanned};
use crate::error::Result;
use crate::yaml::Node;
use p4gate_p4info::Bits;
use std::collections::{BTreeMap, HashSet};

#[derive(Clone, Debug)]
pub(super) enum Member {
    /// Inclusive.
    Range(Bits, Bits),
    Prefix(Literal, usize),
    Text(String),
    Set(String),
}

/// A member, and the scalar that holds it.
type Located<'a> = (&'a Node, &'a Spanned<Member>);

#[derive(Clone, Debug, Default)]
pub(crate) struct Sets(BTreeMap<String, Vec<(Node, Spanned<Member>)>>);

fn literal(cursor: &mut Cursor) -> Result<Bits> {
    let start = cursor.position();
    match word(cursor)? {
        Word::Literal(literal) => Ok(literal.value),
        Word::Name(name) | Word::Text(name) => {
            Err(cursor.error_from(start, format!("expected a number, found `{name}`")))
        }
    }
}

pub(super) fn member(cursor: &mut Cursor) -> Result<Spanned<Member>> {
    let start = cursor.position();
    let member = match word(cursor)? {
        Word::Name(mut name) => {
            // Nothing can be subtracted from a set, so a hyphen is part of its name.
            while cursor.position() == start + name.len() && cursor.rest().starts_with('-') {
                let length = cursor.rest().find(|c| !is_set_name_character(c)).unwrap_or(cursor.rest().len());
                name += cursor.take(length)?;
            }
            Member::Set(name)
        }
        Word::Text(text) => Member::Text(text),
        Word::Literal(first) if cursor.eat("..") => {
            let last = literal(cursor)?;
            if last < first.value {
                return Err(cursor.error_from(start, "this range ends before it begins"));
            }
            Member::Range(first.value, last)
        }
        Word::Literal(first) if cursor.eat("/") => {
            let length = literal(cursor)?.to_u64().and_then(|length| length.try_into().ok());
            Member::Prefix(first, length.unwrap_or(usize::MAX))
        }
        Word::Literal(only) => Member::Range(only.value.clone(), only.value),
    };
    Ok(cursor.spanned(start, member))
}

fn is_set_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '-'
}

fn parse_members(list: &Node) -> Result<Vec<(Node, Spanned<Member>)>> {
    let parse = |item: &Node| {
        let mut cursor = Cursor::new(item)?;
        let member = member(&mut cursor)?;
        if !cursor.rest().is_empty() {
            return Err(cursor.expected("one value, range, prefix or set"));
        }
        Ok((item.clone(), member))
    };
    list.items().iter().map(parse).collect()
}

impl Sets {
    pub(crate) fn parse(mapping: &Node) -> Result<Self> {
        let mut sets = Self::default();
        for (key, list) in mapping.pairs()? {
            let name = key.text()?;
            if !name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
                || !name.chars().all(is_set_name_character)
            {
                return Err(key.error("a set's name begins with a letter, and holds letters, digits, `_` and `-`"));
            }
            sets.0.insert(name.into(), parse_members(list)?);
        }
        sets.flatten(sets.0.values().flatten().map(|(node, member)| (node, member)).collect())?;
        Ok(sets)
    }

    pub(super) fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// Replaces the names of sets with their members.
    fn flatten<'a>(&'a self, mut pending: Vec<Located<'a>>) -> Result<Vec<Located<'a>>> {
        let (mut flat, mut opened) = (Vec::new(), HashSet::new());
        while let Some((node, member)) = pending.pop() {
            let Member::Set(name) = &member.item else {
                flat.push((node, member));
                continue;
            };
            let members = self.0.get(name).ok_or_else(|| {
                node.error_in(member.span.clone(), format!("no set `{name}`")).suggesting(name, self.0.keys())
            })?;
            if opened.insert(name) {
                pending.extend(members.iter().map(|(node, member)| (node, member)));
            }
        }
        Ok(flat)
    }

    /// The values of a YAML list, as for [`Self::ranges`].
    pub(crate) fn ranges_of_list(&self, list: &Node, width: usize) -> Result<Vec<(Bits, Bits)>> {
        self.ranges(parse_members(list)?.iter().map(|(node, member)| (node, member)).collect(), width, None)
    }

    /// The members as sorted, disjoint, inclusive ranges of a value of this width.
    pub(super) fn ranges(
        &self,
        members: Vec<Located>,
        width: usize,
        strings: Option<&Strings>,
    ) -> Result<Vec<(Bits, Bits)>> {
        let mut ranges = Vec::new();
        for (node, member) in self.flatten(members)? {
            let fail = |message: String| Err(node.error_in(member.span.clone(), message));
            match &member.item {
                Member::Text(text) => match strings.map(|strings| strings.number(text)) {
                    Some(Ok(number)) => ranges.push((number.clone(), number)),
                    Some(Err(cause)) => return fail(cause),
                    None => return fail("a string cannot stand here".into()),
                },
                Member::Range(low, high) if high.width() <= width => ranges.push((low.clone(), high.clone())),
                Member::Prefix(Literal { address_width: Some(own), .. }, _) if *own != width => {
                    return fail(format!("this prefix is of {own}-bit addresses, but the value has {width} bits"));
                }
                Member::Prefix(_, length) if *length > width => {
                    return fail(format!("this prefix is longer than the value's {width} bits"));
                }
                Member::Prefix(Literal { value, .. }, length) if value.width() <= width => {
                    let host = Bits::ones(width - length);
                    if !(value & &host).is_zero() {
                        return fail(format!("this prefix has bits set after its first {length}"));
                    }
                    ranges.push((value.clone(), value | &host));
                }
                _ => {
                    return fail(format!(
                        "this does not fit in the {width} bits of the value that it is tested against"
                    ));
                }
            }
        }
        ranges.sort();
        ranges.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            if overlaps && next.1 > kept.1 {
                kept.1 = next.1.clone();
            }
            overlaps
        });
        Ok(ranges)
    }
}
