//! YAML as a small tree that remembers where each node stood.
//!
//! Every scalar is text until its reader asks for something else, so `00:00:00:00:00:01` never turns into a number.

mod load;

use crate::error::{PolicyError, Result, Source};
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

const MAX_FILE_BYTES: usize = 16 << 20;

#[derive(Clone, Debug)]
pub struct Node {
    value: Value,
    source: Arc<Source>,
    span: Range<usize>,
}

#[derive(Clone, Debug)]
enum Value {
    Null,
    Text(Arc<str>),
    List(Vec<Node>),
    Map(Vec<(Node, Node)>),
}

/// A mapping whose keys are all known.
pub struct Fields<'a> {
    owner: &'a Node,
    pairs: &'a [(Node, Node)],
}

/// Reads a file, or enough of it to tell that it is too large.
pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| PolicyError::in_file(&path.display().to_string(), format!("cannot be read: {cause}")))?;
    Ok(bytes)
}

impl Node {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&path.display().to_string(), &read_bytes(path)?)
    }

    pub fn parse(file_name: &str, bytes: &[u8]) -> Result<Self> {
        if bytes.len() > MAX_FILE_BYTES {
            return Err(PolicyError::in_file(file_name, format!("is larger than {} MiB", MAX_FILE_BYTES >> 20)));
        }
        let text =
            p4gate_p4info::decode_text(bytes).map_err(|cause| PolicyError::in_file(file_name, cause.to_string()))?;
        load::load(&Arc::new(Source { name: file_name.into(), text }))
    }

    /// Text from somewhere other than a YAML file, so that errors can point into it all the same.
    pub(crate) fn detached(origin: String, text: &str) -> Self {
        let source = Arc::new(Source { name: origin, text: text.into() });
        Self { value: Value::Text(text.into()), source, span: 0..text.len() }
    }

    pub fn error(&self, message: impl Into<String>) -> PolicyError {
        PolicyError::at(&self.source, self.span.clone(), message)
    }

    /// An error about some bytes of this scalar's text.
    pub(crate) fn error_in(&self, part: Range<usize>, message: impl Into<String>) -> PolicyError {
        let Value::Text(text) = &self.value else { return self.error(message) };
        // Quoting and folding only add characters and change white space, so the others appear in the file in order.
        let mut written = self.source.text[self.span.clone()].char_indices();
        let mut found: Option<Range<usize>> = None;
        let mut end = self.span.start;
        for (offset, wanted) in text.char_indices().filter(|(_, c)| !c.is_whitespace()) {
            let Some((at, _)) = written.find(|&(_, c)| c == wanted) else { return self.error(message) };
            end = self.span.start + at + wanted.len_utf8();
            if offset >= part.start {
                found.get_or_insert(self.span.start + at..end).end = end;
            }
            if offset + wanted.len_utf8() >= part.end && found.is_some() {
                break;
            }
        }
        PolicyError::at(&self.source, found.unwrap_or(end..end), message)
    }

    fn mismatch(&self, expected: &str) -> PolicyError {
        let found = match &self.value {
            Value::Null => "nothing".into(),
            Value::Text(text) => format!("`{}`", text.chars().take(60).collect::<String>()),
            Value::List(_) => "a list".into(),
            Value::Map(_) => "a mapping".into(),
        };
        self.error(format!("expected {expected}, found {found}"))
    }

    pub(crate) fn is_mapping(&self) -> bool {
        matches!(self.value, Value::Map(_))
    }

    pub fn text(&self) -> Result<&str> {
        match &self.value {
            Value::Text(text) => Ok(text),
            _ => Err(self.mismatch("text")),
        }
    }

    pub(crate) fn boolean(&self) -> Result<bool> {
        match self.text().map(str::to_ascii_lowercase).as_deref() {
            Ok("true" | "yes" | "on") => Ok(true),
            Ok("false" | "no" | "off") => Ok(false),
            _ => Err(self.mismatch("`true` or `false`")),
        }
    }

    /// The scalar as a `T`; `expected` describes one, as in "a port number".
    pub fn parsed<T: FromStr>(&self, expected: &str) -> Result<T> {
        self.text().ok().and_then(|text| text.parse().ok()).ok_or_else(|| self.mismatch(expected))
    }

    /// The value that goes with this scalar among `choices`; `what` names their kind.
    pub fn one_of<T: Copy>(&self, what: &str, choices: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        choices.iter().find(|(name, _)| *name == text).map(|&(_, value)| value).ok_or_else(|| {
            self.error(format!("unknown {what} `{text}`")).suggesting(text, choices.iter().map(|(name, _)| name))
        })
    }

    /// A list's items. Any other value stands for the list of itself.
    pub fn items(&self) -> &[Self] {
        match &self.value {
            Value::Null => &[],
            Value::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    /// A mapping's keys and values, in the order written.
    pub fn pairs(&self) -> Result<&[(Self, Self)]> {
        match &self.value {
            Value::Null => Ok(&[]),
            Value::Map(pairs) => Ok(pairs),
            _ => Err(self.mismatch("a mapping")),
        }
    }

    /// A mapping that has no keys but these.
    pub fn fields(&self, known: &[&str]) -> Result<Fields<'_>> {
        let pairs = self.pairs()?;
        for (key, value) in pairs {
            let name = key.text()?;
            if !known.contains(&name) {
                let error = key.error(format!("unknown key `{name}`"));
                return Err(if matches!(value.value, Value::Null) && name.contains([')', ' ']) {
                    error.with_help("inside { }, YAML ends a value at a comma: put the whole expression in quotes")
                } else {
                    error.suggesting(name, known)
                });
            }
        }
        Ok(Fields { owner: self, pairs })
    }
}

impl<'a> Fields<'a> {
    fn pair(&self, key: &str) -> Option<&'a (Node, Node)> {
        self.pairs.iter().find(|(name, _)| name.text().is_ok_and(|name| name == key))
    }

    pub fn get(&self, key: &str) -> Option<&'a Node> {
        self.pair(key).map(|(_, value)| value)
    }

    /// The key itself, for an error that is about its presence.
    pub fn key(&self, key: &str) -> Option<&'a Node> {
        self.pair(key).map(|(name, _)| name)
    }

    pub fn require(&self, key: &str) -> Result<&'a Node> {
        self.get(key).ok_or_else(|| self.owner.error(format!("`{key}` is missing here")))
    }

    /// The items under a key that may be left out.
    pub fn items(&self, key: &str) -> &'a [Node] {
        self.get(key).map_or(&[], Node::items)
    }
}
