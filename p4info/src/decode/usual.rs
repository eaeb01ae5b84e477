//! Reads the usual update of a table entry straight from its bytes, with no message built in between.
//!
//! It takes the fields in the order of their numbers, as encoders write them. Whatever is left over then, be it
//! unknown, repeated or just rare, makes it give up. The checks are those of the full decoder.

use super::Verb;
use super::value::Given;
use crate::{Schema, Table, Target, Update};
use p4gate_proto::v1::table_action::Type;
use prost::encoding::{WireType, decode_varint};
use smallvec::SmallVec;

impl Schema {
    /// A shortcut for an encoded `p4.v1.Update`. If it gives an update, the bytes are
    /// [plain](p4gate_proto::wire::Encoding::Plain), and [`Self::decode`] gives the same.
    pub fn decode_usual(&self, bytes: &[u8]) -> Option<Update> {
        let mut update = Reader(bytes);
        let verb = Verb::of(update.number(1)?).ok()?;
        let mut entry = update.last_message(2)?.last_message(2)?;
        let id = self.table_id(entry.number(1)?).ok()?;
        let table = Some(&self.tables[id.0]).filter(|table| !table.is_const)?;
        let mut matches = SmallVec::<[_; 8]>::new();
        while entry.has_message(2) {
            matches.push(field_match(entry.message(2)?)?);
        }
        let target = if entry.has_message(3) { Some(self.usual_target(table, entry.message(3)?)?) } else { None };
        let priority = entry.number(4)?;
        let (_controller_metadata, _metadata): (u64, _) = (entry.number(5)?, entry.bytes(11)?);
        entry.end()?;
        let key = self.key_of(verb, id, matches.iter().copied(), priority).ok()?;
        Some(Update::Entry { key, op: verb.op(|| target.ok_or_else(|| super::invalid("no action"))).ok()? })
    }

    #[inline]
    fn usual_target(&self, table: &Table, mut given: Reader) -> Option<Target> {
        let indirect = match given.next_number()? {
            1 if table.profile.is_none() => {
                let mut action = given.last_message(1)?;
                let (id, mut params) = (action.number(1)?, SmallVec::<[_; 8]>::new());
                while action.has_message(4) {
                    let mut param = action.message(4)?;
                    params.push((param.number(2)?, param.bytes(3)?));
                    param.end()?;
                }
                action.end()?;
                return self.entry_call([table], (id, params.iter().copied())).ok().map(Target::Call);
            }
            2 => Type::ActionProfileMemberId(given.number(2)?),
            3 => Type::ActionProfileGroupId(given.number(3)?),
            _ => return None,
        };
        given.end()?;
        self.target(table, Some(&indirect)).ok()
    }
}

#[inline]
fn field_match(mut given: Reader<'_>) -> Option<(u32, Given<'_>)> {
    let (field_id, kind) = (given.number(1)?, given.next_number()?);
    let mut parts = given.last_message(kind)?;
    let value = parts.bytes(1)?;
    let matched = match kind {
        2 => Given::Exact(value),
        3 => Given::Ternary(value, parts.bytes(2)?),
        4 => Given::Lpm(value, parts.number(2)?),
        6 => Given::Range(value, parts.bytes(2)?),
        7 => Given::Optional(value),
        _ => return None,
    };
    parts.end().map(|()| (field_id, matched))
}

/// The rest of one message. It knows only the fields below 16, whose keys are one byte.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    fn end(&self) -> Option<()> {
        self.0.is_empty().then_some(())
    }

    #[inline]
    fn next_number(&self) -> Option<u8> {
        Some(self.0.first()? >> 3).filter(|&number| number < 16)
    }

    #[inline]
    fn has(&self, number: u8, wire_type: WireType) -> bool {
        self.0.first() == Some(&(number << 3 | wire_type as u8))
    }

    #[inline]
    fn has_message(&self, number: u8) -> bool {
        self.has(number, WireType::LengthDelimited)
    }

    /// Skips a key, and reads the number after it.
    #[inline]
    fn varint(&mut self) -> Option<u64> {
        let (value, rest) = match self.0.get(1..)? {
            [small @ ..0x80, rest @ ..] => (u64::from(*small), rest),
            mut rest => (decode_varint(&mut rest).ok()?, rest),
        };
        self.0 = rest;
        Some(value)
    }

    /// Zero if the field is absent. A negative number is not usual.
    #[inline]
    fn number<T: TryFrom<u64>>(&mut self, number: u8) -> Option<T> {
        if self.has(number, WireType::Varint) { self.varint()? } else { 0 }.try_into().ok()
    }

    /// Empty if the field is absent.
    #[inline]
    fn bytes(&mut self, number: u8) -> Option<&'a [u8]> {
        if self.has_message(number) { Some(self.message(number)?.0) } else { Some(&[]) }
    }

    #[inline]
    fn message(&mut self, number: u8) -> Option<Self> {
        let length = self.has_message(number).then(|| self.varint())??.try_into().ok()?;
        self.0.split_off(..length).map(Self)
    }

    #[inline]
    fn last_message(mut self, number: u8) -> Option<Self> {
        let message = self.message(number)?;
        self.end().map(|()| message)
    }
}
