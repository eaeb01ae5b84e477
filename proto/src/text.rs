//! Protobuf's text and JSON formats, for the messages of this crate.

use crate::{MAX_NESTING, descriptor};
use miette::Diagnostic;
use prost::{Message, Name};
use prost_reflect::DynamicMessage;
use prost_reflect::text_format::FormatOptions;

/// Lines and columns count from 1.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{line}:{column}: {message}")]
pub struct ParseError {
    pub line: usize,
    pub column: usize,
    pub message: String,
}

impl ParseError {
    fn at(text: &str, offset: usize, message: impl ToString) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        Self { line: before.matches('\n').count() + 1, column, message: message.to_string() }
    }
}

pub fn from_text<M: Message + Name + Default>(text: &str) -> Result<M, ParseError> {
    if let Some(offset) = too_deep(text) {
        return Err(ParseError::at(text, offset, format!("messages nest more than {MAX_NESTING} deep")));
    }
    let message = DynamicMessage::parse_text_format(descriptor::<M>(), text).map_err(|error| {
        let offset = error.labels().and_then(|mut labels| labels.next()).map_or(text.len(), |label| label.offset());
        ParseError::at(text, offset, error)
    })?;
    message.transcode_to().map_err(|error| ParseError::at(text, 0, error))
}

pub fn from_json<M: Message + Name + Default>(text: &str) -> Result<M, ParseError> {
    let mut reader = serde_json::Deserializer::from_str(text);
    let message = DynamicMessage::deserialize(descriptor::<M>(), &mut reader)
        .and_then(|message| reader.end().map(|()| message))
        .map_err(|error| {
            let (line, column) = (error.line(), error.column());
            let message = error.to_string().replace(&format!(" at line {line} column {column}"), "");
            ParseError { line: line.max(1), column: column.max(1), message }
        })?;
    message.transcode_to().map_err(|error| ParseError::at(text, 0, error))
}

/// One field a line, as [`from_text`] reads it.
pub fn to_text<M: Message + Name>(message: &M) -> String {
    match DynamicMessage::decode(descriptor::<M>(), message.encode_to_vec().as_slice()) {
        Ok(message) => message.to_text_format_with_options(&FormatOptions::new().pretty(true)),
        Err(error) => format!("# {error}"),
    }
}

/// The offset of the first bracket past [`MAX_NESTING`].
fn too_deep(text: &str) -> Option<usize> {
    let mut depth = 0_usize;
    let mut bytes = text.bytes().enumerate();
    while let Some((offset, byte)) = bytes.next() {
        match byte {
            b'{' | b'<' if depth == MAX_NESTING => return Some(offset),
            b'{' | b'<' => depth += 1,
            b'}' | b'>' => depth = depth.saturating_sub(1),
            b'#' => _ = bytes.find(|&(_, next)| next == b'\n'),
            b'"' | b'\'' => {
                while let Some((_, next)) = bytes.next().filter(|&(_, next)| next != byte) {
                    if next == b'\\' {
                        bytes.next();
                    }
                }
            }
            _ => {}
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::v1;

    #[test]
    fn text_and_json_give_the_same_message_and_text_round_trips() {
        let text = r#"type: INSERT entity { table_entry { table_id: 7 metadata: "\000\377{" } }"#;
        let json = r#"{"type": "INSERT", "entity": {"tableEntry": {"table_id": 7, "metadata": "AP97"}}}"#;
        let update: v1::Update = from_text(text).unwrap();
        assert_eq!(update.r#type(), v1::update::Type::Insert);
        assert_eq!(from_json::<v1::Update>(json).unwrap(), update);
        assert_eq!(from_text::<v1::Update>(&to_text(&update)).unwrap(), update);
    }

    #[test]
    fn errors_give_line_and_column() {
        let error = from_text::<v1::Update>("type: INSERT\nentity { tabel_entry {} }").unwrap_err();
        assert_eq!((error.line, error.column), (2, 10));
        assert!(error.message.contains("tabel_entry"), "{error}");
        assert_eq!(from_json::<v1::Update>("{\n\"typo\": 1}").unwrap_err().line, 2);
    }

    #[test]
    fn endless_nesting_is_an_error() {
        let error = from_text::<v1::P4Data>(&"tuple { members { ".repeat(100_000)).unwrap_err();
        assert_eq!(error.message, "messages nest more than 64 deep");
    }
}
