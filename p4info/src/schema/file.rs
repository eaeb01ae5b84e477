//! P4Info files.

use super::{Schema, SchemaError};
use crate::{decode_text, is_binary};
use p4gate_proto::config::P4Info;
use prost::Message;

impl Schema {
    /// Reads a P4Info file as [`read_p4info`] does.
    pub fn from_file_bytes(bytes: &[u8]) -> Result<Self, SchemaError> {
        Self::new(&read_p4info(bytes)?)
    }
}

/// Reads a P4Info in protobuf's text, JSON or binary format, whichever the content is.
pub fn read_p4info(bytes: &[u8]) -> Result<P4Info, SchemaError> {
    if is_binary(bytes) {
        return P4Info::decode(bytes)
            .map_err(|error| SchemaError(format!("neither text nor a binary P4Info: {error}")));
    }
    let text = decode_text(bytes).map_err(|error| SchemaError(error.to_string()))?;
    let parsed = match text.trim_start().chars().next() {
        None => return Err(SchemaError("the file is empty".into())),
        Some('{') if text.contains("\"header_types\"") => {
            return Err(SchemaError("this is a compiled program, not its P4Info".into()));
        }
        Some('{') => p4gate_proto::from_json(&text),
        Some(_) => p4gate_proto::from_text(&text),
    };
    parsed.map_err(|error| SchemaError(format!("line {}, column {}: {}", error.line, error.column, error.message)))
}
