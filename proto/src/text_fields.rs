//! Protobuf's text format as the C++ library writes it, with a repeated field named once for each element.

use crate::descriptor;
use prost::{Message, Name};
use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, Value};
use std::fmt::Write;

/// Unlike [`crate::to_text`], this gives the very text that p4c writes for a P4Info.
pub fn to_expanded_text<M: Message + Name>(message: &M) -> String {
    let mut text = String::new();
    match DynamicMessage::decode(descriptor::<M>(), message.encode_to_vec().as_slice()) {
        Ok(message) => write_message(&mut text, &message, 0),
        Err(error) => text = format!("# {error}"),
    }
    text
}

fn write_message(text: &mut String, message: &DynamicMessage, indent: usize) {
    let mut fields: Vec<_> = message.fields().collect();
    fields.sort_by_key(|(field, _)| field.number());
    for (field, value) in fields {
        match (value, field.kind()) {
            (Value::List(elements), _) => elements.iter().for_each(|it| write_field(text, &field, it, indent)),
            (Value::Map(map), Kind::Message(entry)) => {
                for (key, value) in std::collections::BTreeMap::from_iter(map) {
                    let mut pair = DynamicMessage::new(entry.clone());
                    pair.set_field_by_number(1, key.clone().into());
                    pair.set_field_by_number(2, value.clone());
                    write_field(text, &field, &Value::Message(pair), indent);
                }
            }
            _ => write_field(text, &field, value, indent),
        }
    }
}

fn write_field(text: &mut String, field: &FieldDescriptor, value: &Value, indent: usize) {
    let scalar = match (value, field.kind()) {
        (Value::Message(inner), _) => {
            let _ = writeln!(text, "{:indent$}{} {{", "", field.name());
            write_message(text, inner, indent + 2);
            let _ = writeln!(text, "{:indent$}}}", "");
            return;
        }
        (Value::EnumNumber(number), Kind::Enum(names)) => {
            names.get_value(*number).map_or(number.to_string(), |member| member.name().into())
        }
        (Value::String(string), _) => quoted(string.as_bytes()),
        (Value::Bytes(bytes), _) => quoted(bytes),
        _ => value.to_string(),
    };
    let _ = writeln!(text, "{:indent$}{}: {scalar}", "", field.name());
}

fn quoted(bytes: &[u8]) -> String {
    let escaped = |&byte: &u8| match byte {
        b'\n' | b'\r' | b'\t' | b' '..=b'~' => byte.escape_ascii().to_string(),
        _ => format!("\\{byte:03o}"),
    };
    format!("\"{}\"", bytes.iter().map(escaped).collect::<String>())
}
