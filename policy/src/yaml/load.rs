//! Builds the tree from the YAML parser's events.

use super::{Node, Value};
use crate::error::{PolicyError, Result, Source};
use saphyr_parser::{Event, Marker, Parser, ScalarStyle, StrInput, Tag};
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

const MAX_DEPTH: usize = 32;
/// An alias counts as all that it stands for, and a scalar as one more for each 16 bytes.
const MAX_NODES: usize = 2_000_000;
const QUOTE_IT: &str = "YAML reads a leading `!` as a tag: put the whole expression in quotes, as in \"!forward\"";

struct Loader<'a> {
    source: &'a Arc<Source>,
    events: Parser<'a, StrInput<'a>>,
    /// The byte offset of each line.
    lines: Vec<usize>,
    /// The line, column and offset last worked out, so that a long line is walked once.
    last: (usize, usize, usize),
    /// Each with its size in nodes.
    anchors: HashMap<usize, (Node, usize)>,
    nodes: usize,
}

pub(super) fn load(source: &Arc<Source>) -> Result<Node> {
    let text = &source.text;
    if let Some(at) = text.find('\0') {
        // The parser would take it for the end of the file, and drop the rules after it.
        return Err(PolicyError::at(source, at..at + 1, "not valid YAML: a NUL character"));
    }
    let lines = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
    let events = Parser::new_from_str(text);
    let mut loader = Loader { source, events, lines, last: (0, 0, 0), anchors: HashMap::new(), nodes: 0 };
    let mut root = None;
    loop {
        match loader.next()? {
            (Event::StreamEnd, _) => return root.ok_or_else(|| PolicyError::in_file(&source.name, "is empty")),
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
            (event, span) => {
                let node = loader.node(event, span, 0)?;
                if root.is_none() {
                    root = Some(node);
                } else if !matches!(node.value, Value::Null) {
                    return Err(node.error("a second YAML document begins here; the file must hold one"));
                }
            }
        }
    }
}

fn depth_of(node: &Node) -> usize {
    match &node.value {
        Value::List(items) => 1 + items.iter().map(depth_of).max().unwrap_or(0),
        Value::Map(pairs) => 1 + pairs.iter().map(|(_, value)| depth_of(value)).max().unwrap_or(0),
        _ => 0,
    }
}

impl<'a> Loader<'a> {
    fn offset(&mut self, marker: Marker) -> usize {
        let text = &self.source.text;
        let Some(&line_start) = self.lines.get(marker.line().saturating_sub(1)) else { return text.len() };
        let (column, start) = match self.last {
            (line, column, offset) if line == marker.line() && column <= marker.col() => (column, offset),
            _ => (0, line_start),
        };
        let offset = text[start..].char_indices().nth(marker.col() - column).map_or(text.len(), |(at, _)| start + at);
        self.last = (marker.line(), marker.col(), offset);
        offset
    }

    fn next(&mut self) -> Result<(Event<'a>, Range<usize>)> {
        match self.events.next() {
            Some(Ok((event, span))) => {
                let start = self.offset(span.start);
                Ok((event, start..self.offset(span.end).max(start)))
            }
            Some(Err(cause)) => {
                let at = self.offset(*cause.marker());
                let error = PolicyError::at(self.source, at..at + 1, format!("not valid YAML: {}", cause.info()));
                let line = self.source.text.lines().nth(cause.marker().line().saturating_sub(1)).unwrap_or_default();
                Err(if line.contains(": !") || line.contains("- !") { error.with_help(QUOTE_IT) } else { error })
            }
            None => Err(PolicyError::in_file(&self.source.name, "not valid YAML: it ends too early")),
        }
    }

    fn count(&mut self, nodes: usize, span: &Range<usize>) -> Result<()> {
        self.nodes += nodes;
        if self.nodes > MAX_NODES {
            let message = format!("the file holds more than {MAX_NODES} values once its aliases are expanded");
            return Err(PolicyError::at(self.source, span.clone(), message));
        }
        Ok(())
    }

    fn check_depth(&self, depth: usize, span: &Range<usize>) -> Result<()> {
        if depth > MAX_DEPTH {
            return Err(PolicyError::at(self.source, span.clone(), format!("nested more than {MAX_DEPTH} deep")));
        }
        Ok(())
    }

    /// Even the bare tag of `! forward` is refused: YAML would drop the negation without a word.
    fn refuse_tag(&self, tag: Option<&Tag>, span: &Range<usize>) -> Result<()> {
        let is_plain =
            |tag: &Tag| tag.is_yaml_core_schema() && matches!(&*tag.suffix, "str" | "int" | "bool" | "seq" | "map");
        let Some(tag) = tag.filter(|tag| !is_plain(tag)) else { return Ok(()) };
        let text = &self.source.text;
        let written = format!("!{}", tag.suffix.trim_start_matches('!'));
        let through = text.ceil_char_boundary(span.start + written.len());
        let at = text[..span.start].rfind(&written).or_else(|| text[..through].rfind(&written)).unwrap_or(span.start);
        let message = format!("`{written}` is a YAML tag here; quote it");
        Err(PolicyError::at(self.source, at..at + written.len(), message).with_help(QUOTE_IT))
    }

    fn node(&mut self, event: Event<'a>, mut span: Range<usize>, depth: usize) -> Result<Node> {
        self.check_depth(depth, &span)?;
        let nodes_before = self.nodes;
        self.count(1, &span)?;
        let (value, anchor) = match event {
            Event::Alias(anchor) => return self.alias(anchor, span, depth),
            Event::Scalar(text, style, anchor, tag) => {
                self.refuse_tag(tag.as_deref(), &span)?;
                self.count(text.len() / 16, &span)?;
                let is_null = style == ScalarStyle::Plain && matches!(&*text, "" | "~" | "null");
                (if is_null { Value::Null } else { Value::Text(text.into()) }, anchor)
            }
            Event::SequenceStart(anchor, tag) => {
                self.refuse_tag(tag.as_deref(), &span)?;
                (Value::List(self.children(depth)?), anchor)
            }
            Event::MappingStart(anchor, tag) => {
                self.refuse_tag(tag.as_deref(), &span)?;
                let pairs = pair_up(self.children(depth)?)?;
                if let Some((first, _)) = pairs.first() {
                    span = first.span.clone();
                }
                (Value::Map(pairs), anchor)
            }
            _ => return Err(PolicyError::at(self.source, span, "not valid YAML: a value is missing")),
        };
        let node = Node { value, source: self.source.clone(), span };
        if anchor != 0 {
            let size = self.nodes - nodes_before;
            self.count(size, &node.span)?;
            self.anchors.insert(anchor, (node.clone(), size));
        }
        Ok(node)
    }

    fn alias(&mut self, anchor: usize, span: Range<usize>, depth: usize) -> Result<Node> {
        let Some(&(_, size)) = self.anchors.get(&anchor) else {
            return Err(PolicyError::at(self.source, span, "this alias stands inside the value that it names"));
        };
        self.count(size, &span)?;
        let node = self.anchors[&anchor].0.clone();
        self.check_depth(depth + depth_of(&node), &span)?;
        Ok(node)
    }

    fn children(&mut self, depth: usize) -> Result<Vec<Node>> {
        let mut children = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd | Event::MappingEnd, _) => return Ok(children),
                (event, span) => children.push(self.node(event, span, depth + 1)?),
            }
        }
    }
}

/// Turns keys and values in turn into pairs, with those of a `<<` key merged in.
fn pair_up(children: Vec<Node>) -> Result<Vec<(Node, Node)>> {
    let (mut pairs, mut merged, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
    let mut children = children.into_iter();
    while let (Some(key), Some(mut value)) = (children.next(), children.next()) {
        let name = key.text()?;
        if !seen.insert(name.to_owned()) {
            return Err(key.error(format!("the key `{name}` is given twice")));
        }
        if name == "<<" {
            for mapping in value.items() {
                merged.extend_from_slice(mapping.pairs()?);
            }
            continue;
        }
        if matches!(value.value, Value::Null) {
            value.span = key.span.clone();
        }
        pairs.push((key, value));
    }
    pairs.extend(merged.into_iter().filter(|(key, _)| key.text().is_ok_and(|name| seen.insert(name.to_owned()))));
    Ok(pairs)
}
