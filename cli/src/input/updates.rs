//! Files of entries or updates. The format shows in the content, never in the file's name.

mod commands;
mod protobuf;
mod runtime_json;
#[cfg(test)]
mod tests;
mod translation;

pub(crate) use translation::Maps;

use super::{Mistake, content_lines};
use crate::outcome;
use p4gate_p4info::{ActionId, Invalid, Schema, TableId, Update, decode_text, find_by_name, is_binary};
use p4gate_proxy::Translation;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use translation::Wire;

/// An update as a file gives it. It can be well written and still be one that the P4Info does not allow.
pub(crate) struct Written {
    pub(crate) origin: Origin,
    pub(crate) update: Result<Update, Invalid>,
}

impl Written {
    /// Takes the update as part of a given state, so one that a switch would not take is an error.
    pub(crate) fn install(&self, apply: impl FnOnce(&Update) -> Result<(), Invalid>) -> outcome::Result<&Update> {
        let installed = self.update.as_ref().map_err(Clone::clone).and_then(|update| apply(update).map(|()| update));
        Ok(installed.map_err(|error| format!("{}: {error}", self.origin))?)
    }
}

#[derive(Clone, serde::Serialize)]
pub(crate) struct Origin {
    pub(crate) file: Arc<str>,
    /// Unknown in a binary file.
    pub(crate) line: Option<usize>,
    /// Among the file's updates, from 1.
    number: usize,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}", self.file),
            None => write!(f, "{}, update {}", self.file, self.number),
        }
    }
}

/// Each update, with its line if that is known.
type Updates = Vec<(Option<usize>, Result<Update, Invalid>)>;
type Parsed = Result<Updates, Mistake>;

/// Reads files one after another, so that a command file may use the handles that an earlier one made.
pub(crate) struct Reader<'a> {
    wire: Wire<'a>,
    session: commands::Session<'a>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(schema: &'a Schema) -> Self {
        Self::translating(schema, None)
    }

    /// `schema` is the program's. A command file has the switch's own numbers, and is not translated.
    pub(crate) fn translating(schema: &'a Schema, translation: Option<&'a Translation>) -> Self {
        let wire = Wire { schema: translation.map_or(schema, Translation::wire), translation };
        Self { wire, session: commands::Session::new(schema) }
    }

    pub(crate) fn read(&mut self, paths: &[impl AsRef<Path>]) -> outcome::Result<Vec<Written>> {
        let mut written = Vec::new();
        for path in paths.iter().map(AsRef::as_ref) {
            let updates = self.read_bytes(&path.to_string_lossy(), &super::read(path)?)?;
            written.extend(super::warn_if_empty(path, "entries or updates", updates));
        }
        Ok(written)
    }

    pub(crate) fn read_bytes(&mut self, file: &str, bytes: &[u8]) -> outcome::Result<Vec<Written>> {
        let updates = self.parse(bytes).map_err(|mistake| mistake.in_file(file))?;
        let file = Arc::<str>::from(file);
        let origin = |line, number| Origin { file: file.clone(), line, number };
        Ok((1..)
            .zip(updates)
            .map(|(number, (line, update))| Written { origin: origin(line, number), update })
            .collect())
    }

    fn parse(&mut self, bytes: &[u8]) -> Parsed {
        if is_binary(bytes) {
            return protobuf::binary(self.wire, bytes);
        }
        let text = decode_text(bytes).map_err(|error| Mistake::new(None, error))?;
        let Some((line, start)) = content_lines(&text).next() else { return Ok(Vec::new()) };
        let word = start.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default();
        match &*word.to_lowercase() {
            "" if start.starts_with('{') => self.json(&text),
            "insert" | "modify" | "delete" | "default" => self.notation(&text),
            "entities" => protobuf::read_response(self.wire, &text, p4gate_proto::from_text),
            "updates" | "device_id" | "election_id" | "role" | "role_id" | "atomicity" => {
                protobuf::write_request(self.wire, &text, p4gate_proto::from_text)
            }
            _ if commands::looks_like_a_command(word) => self.session.run(&text),
            _ => Err(Mistake::new(
                line,
                format_args!(
                    "no known format starts with `{}`; expected an update such as `insert ...`, a simple_switch_CLI \
                     command, a WriteRequest, a ReadResponse or runtime JSON",
                    start.split_whitespace().next().unwrap_or_default().chars().take(40).collect::<String>()
                ),
            )),
        }
    }

    fn notation(&self, text: &str) -> Parsed {
        let parse = |(line, text)| match self.wire.schema.parse_unchecked(text) {
            Ok(update) => Ok((Some(line), self.wire.schema.validate(update))),
            Err(error) => Err(Mistake::new(line, error)),
        };
        Ok(self.wire.translated(content_lines(text).map(parse).collect::<Parsed>()?))
    }

    fn json(&self, text: &str) -> Parsed {
        let keys: std::collections::BTreeMap<String, serde::de::IgnoredAny> =
            serde_json::from_str(text).map_err(|error| Mistake::new(None, error))?;
        if keys.contains_key("updates") {
            protobuf::write_request(self.wire, text, p4gate_proto::from_json)
        } else if keys.contains_key("entities") {
            protobuf::read_response(self.wire, text, p4gate_proto::from_json)
        } else {
            Ok(self.wire.translated(runtime_json::parse(self.wire.schema, text)?))
        }
    }
}

/// The lines of `count` items, each of which has `marker` once. Libraries that parse text and JSON keep no positions,
/// so this searches, and gives no lines where the search finds another number of them.
fn lines_of(text: &str, marker: &str, count: usize) -> Vec<Option<usize>> {
    let lines = content_lines(text).flat_map(|(number, line)| line.matches(marker).map(move |_| Some(number)));
    Some(lines.collect::<Vec<_>>()).filter(|lines| lines.len() == count).unwrap_or_else(|| vec![None; count])
}

/// The position of the `noun` that goes by this name.
fn named<'a>(noun: &str, names: impl Iterator<Item = &'a str>, wanted: &str) -> Result<usize, String> {
    find_by_name(names, wanted).map_err(|error| format!("{noun} {error}"))
}

fn table_named(schema: &Schema, name: &str) -> Result<TableId, String> {
    named("table", schema.tables.iter().map(|table| &*table.name), name).map(TableId)
}

/// An action's name is looked up among `candidates` only: two controls may each have a `drop`.
fn action_named(schema: &Schema, candidates: &[ActionId], name: &str) -> Result<ActionId, String> {
    named("action", candidates.iter().map(|id| &*schema.actions[id.0].name), name).map(|at| candidates[at])
}
