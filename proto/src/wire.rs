//! Protobuf's wire format, for those who pass bytes on as they came.
//!
//! A decoder drops fields that it does not know, and merges those that come twice in a way of its own. So bytes may
//! be passed on for a decoded message only if [`inspect`] finds them [`Encoding::Plain`].

use crate::{MAX_NESTING, POOL, descriptor};
use prost::Name;
use prost::encoding::{WireType, decode_key, decode_varint};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};
use std::sync::LazyLock;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    #[error("the message is not valid protobuf")]
    Malformed,
    #[error("messages nest more than {MAX_NESTING} deep")]
    TooDeep,
    #[error("{message} has a field {number}, which P4Runtime 1.5 does not know")]
    UnknownField { message: String, number: u32 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Encoding {
    /// Every decoder reads the same message.
    Plain,
    /// A singular field or a oneof is given twice, or a number is wider than its field.
    Ambiguous,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    Number(u64),
    Bytes(&'a [u8]),
}

/// The fields of one message, by number. P4Runtime has no fixed-width numbers and no groups: they are malformed.
pub fn fields(mut bytes: &[u8]) -> impl Iterator<Item = Result<(u32, Value<'_>), WireError>> {
    std::iter::from_fn(move || {
        (!bytes.is_empty()).then(|| {
            next_field(&mut bytes).ok_or_else(|| {
                bytes = &[];
                WireError::Malformed
            })
        })
    })
}

#[inline]
fn next_field<'a>(bytes: &mut &'a [u8]) -> Option<(u32, Value<'a>)> {
    let (number, wire_type) = decode_key(bytes).ok()?;
    let value = decode_varint(bytes).ok()?;
    match wire_type {
        WireType::Varint => Some((number, Value::Number(value))),
        WireType::LengthDelimited => Some((number, Value::Bytes(bytes.split_off(..usize::try_from(value).ok()?)?))),
        _ => None,
    }
}

/// The fields that one type of message may have.
#[derive(Clone, Copy, Debug)]
pub struct Shape(usize);

impl Shape {
    /// A lookup by name: keep the result out of hot loops.
    pub fn of<M: Name>() -> Self {
        Self::find(&descriptor::<M>())
    }

    fn find(message: &MessageDescriptor) -> Self {
        Self(POOL.all_messages().take_while(|other| other != message).count())
    }
}

pub fn inspect(shape: Shape, bytes: &[u8]) -> Result<Encoding, WireError> {
    walk(&SHAPES, shape, bytes, 0)
}

/// About the most memory that these bytes take once decoded. An empty message is two bytes on the wire and can be
/// hundreds in memory. Unknown fields count nothing, since a decoder drops them.
#[doc(hidden)]
pub fn decoded_size(shape: Shape, bytes: &[u8]) -> Result<usize, WireError> {
    weigh(&SHAPES, shape, bytes, 0)
}

/// A string, a list or a small message inside another.
const FIELD_BYTES: usize = 32;

fn weigh(shapes: &Shapes, shape: Shape, bytes: &[u8], depth: usize) -> Result<usize, WireError> {
    if depth > MAX_NESTING {
        return Err(WireError::TooDeep);
    }
    let known = &shapes[shape.0].1;
    let mut size = FIELD_BYTES * (known.len() + 1);
    for field in fields(bytes) {
        let (number, value) = field?;
        let Some(expected) = known.iter().find(|expected| expected.number == number) else { continue };
        size += match (expected.content, value) {
            (Content::Message(inner), Value::Bytes(bytes)) => weigh(shapes, inner, bytes, depth + 1)?,
            (Content::Opaque, Value::Bytes(bytes)) => FIELD_BYTES + bytes.len(),
            (_, Value::Bytes(packed)) => size_of::<u64>() * packed.len(),
            (_, Value::Number(_)) => size_of::<u64>(),
        };
    }
    Ok(size)
}

struct Expected {
    number: u32,
    content: Content,
    /// A bit that a singular field shares only with the rest of its oneof; 0 for a repeated field.
    slot: u64,
}

#[derive(Clone, Copy)]
enum Content {
    Bool,
    Unsigned32,
    Signed32,
    Wide,
    Opaque,
    Message(Shape),
}

type Shapes = Vec<(String, Vec<Expected>)>;

static SHAPES: LazyLock<Shapes> = LazyLock::new(|| {
    let shape = |message: MessageDescriptor| (message.name().into(), message.fields().map(expected).collect());
    POOL.all_messages().map(shape).collect()
});

fn expected(field: FieldDescriptor) -> Expected {
    let content = match field.kind() {
        Kind::Bool => Content::Bool,
        Kind::Uint32 => Content::Unsigned32,
        Kind::Int32 | Kind::Enum(_) => Content::Signed32,
        Kind::Uint64 | Kind::Int64 => Content::Wide,
        Kind::Message(message) => Content::Message(Shape::find(&message)),
        _ => Content::Opaque,
    };
    let first = field.containing_oneof().and_then(|oneof| oneof.fields().next()).unwrap_or_else(|| field.clone());
    let position = field.parent_message().fields().take_while(|other| *other != first).count();
    let slot = if field.is_list() || field.is_map() { 0 } else { 1 << position };
    Expected { number: field.number(), content, slot }
}

fn walk(shapes: &Shapes, shape: Shape, bytes: &[u8], depth: usize) -> Result<Encoding, WireError> {
    if depth > MAX_NESTING {
        return Err(WireError::TooDeep);
    }
    let (name, known) = &shapes[shape.0];
    let (mut seen, mut plain) = (0, true);
    for field in fields(bytes) {
        let (number, value) = field?;
        let Some(expected) = known.iter().find(|expected| expected.number == number) else {
            return Err(WireError::UnknownField { message: name.clone(), number });
        };
        plain &= seen & expected.slot == 0;
        seen |= expected.slot;
        plain &= match (expected.content, value) {
            (Content::Bool, Value::Number(number)) => number <= 1,
            (Content::Unsigned32, Value::Number(number)) => u32::try_from(number).is_ok(),
            (Content::Signed32, Value::Number(number)) => i32::try_from(number.cast_signed()).is_ok(),
            (Content::Wide, Value::Number(_)) | (Content::Opaque, Value::Bytes(_)) => true,
            (Content::Message(inner), Value::Bytes(bytes)) => walk(shapes, inner, bytes, depth + 1)? == Encoding::Plain,
            // A packed list of numbers, which only a P4Info has.
            (_, Value::Bytes(_)) if expected.slot == 0 => true,
            _ => return Err(WireError::Malformed),
        };
    }
    Ok(if plain { Encoding::Plain } else { Encoding::Ambiguous })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{from_text, v1};
    use prost::Message;

    fn update(bytes: &[u8]) -> Result<Encoding, WireError> {
        inspect(Shape::of::<v1::Update>(), bytes)
    }

    #[test]
    fn what_an_encoder_writes_is_plain() {
        let text = "type: INSERT entity { table_entry { priority: -1 match { exact {} } match { lpm {} } } }";
        assert_eq!(update(&from_text::<v1::Update>(text).unwrap().encode_to_vec()), Ok(Encoding::Plain));
    }

    #[test]
    fn what_decoders_may_read_differently_is_ambiguous() {
        let type_twice = b"\x08\x01\x08\x03";
        let two_kinds_of_entity = b"\x12\x04\x12\x00\x1a\x00";
        let table_id_of_33_bits = b"\x12\x08\x12\x06\x08\x81\x80\x80\x80\x10";
        for bytes in [&type_twice[..], two_kinds_of_entity, table_id_of_33_bits] {
            assert_eq!(update(bytes), Ok(Encoding::Ambiguous), "{bytes:?}");
        }
    }

    #[test]
    fn an_unknown_field_is_named_at_any_depth() {
        let error = update(b"\x12\x04\x12\x02\x78\x01").unwrap_err();
        assert_eq!(error.to_string(), "TableEntry has a field 15, which P4Runtime 1.5 does not know");
    }

    #[test]
    fn the_decoded_size_of_many_empty_messages_is_no_less_than_they_take() {
        let tables = b"\x12\x00".repeat(1000);
        let size = decoded_size(Shape::of::<crate::config::P4Info>(), &tables).unwrap();
        let real = 1000 * size_of::<crate::config::Table>();
        assert!((real..2 * real).contains(&size), "{size} for {real}");
    }

    #[test]
    fn a_wrong_wire_type_or_a_cut_is_malformed() {
        assert_eq!(update(b"\x0a\x01\x01"), Err(WireError::Malformed));
        assert_eq!(update(b"\x12\x05\x12"), Err(WireError::Malformed));
    }
}
