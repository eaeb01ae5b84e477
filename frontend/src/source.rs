//! The text of a program's files, and positions in it.

use crate::Name;
use std::ops::Range;

/// A stretch of source. Offsets count through all files, from 1; the default span is nowhere.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub(crate) start: u32,
    pub(crate) end: u32,
    /// For what came out of a macro, the offset of the token in its definition; else 0.
    pub(crate) defined_at: u32,
}

impl Span {
    /// From the start of this one to the end of `last`.
    #[must_use]
    pub fn to(self, last: Self) -> Self {
        let defined_at = if last.defined_at == 0 { 0 } else { self.defined_at };
        Self { start: self.start, end: self.end.max(last.end), defined_at }
    }
}

pub(crate) struct File {
    pub(crate) name: Name,
    pub(crate) text: Name,
    /// The offset of its first byte.
    pub(crate) base: u32,
    pub(crate) included_at: Option<Span>,
    line_starts: Vec<u32>,
    /// What `#line` said: the index of a line, and the file and number that it goes by.
    markers: Vec<(usize, Name, usize)>,
}

impl File {
    pub(crate) fn range(&self, span: Span) -> Range<usize> {
        let [start, end] = [span.start, span.end].map(|at| self.text.floor_char_boundary((at - self.base) as usize));
        start..end
    }

    fn line_index(&self, offset: u32) -> usize {
        self.line_starts.partition_point(|&start| start <= offset - self.base) - 1
    }

    /// The file name and line number that the user knows a position by.
    pub(crate) fn line(&self, offset: u32) -> (&Name, usize) {
        let index = self.line_index(offset);
        match self.markers[..self.markers.partition_point(|marker| marker.0 <= index)].last() {
            Some((from, name, number)) => (name, number + index - from),
            None => (&self.name, index + 1),
        }
    }
}

#[derive(Default)]
pub struct Sources {
    pub(crate) files: Vec<File>,
}

impl Sources {
    /// Returns the file's position in `files`.
    pub(crate) fn add(&mut self, name: &str, text: &str, included_at: Option<Span>) -> usize {
        let base = self.files.last().map_or(1, |last| last.base + last.text.len() as u32 + 1);
        let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at as u32 + 1)).collect();
        let (name, text) = (name.into(), text.into());
        self.files.push(File { name, text, base, included_at, line_starts, markers: Vec::new() });
        self.files.len() - 1
    }

    /// The line after the one at `offset` goes by this number, and by this name if one is given.
    pub(crate) fn renumber(&mut self, file: usize, offset: u32, name: Option<Name>, number: usize) {
        let file = &mut self.files[file];
        let (index, name) = (file.line_index(offset) + 1, name.unwrap_or_else(|| file.line(offset).0.clone()));
        if file.markers.last().is_none_or(|last| last.0 < index) {
            file.markers.push((index, name, number));
        }
    }

    pub(crate) fn file(&self, span: Span) -> Option<&File> {
        self.files[..self.files.partition_point(|file| file.base <= span.start)].last()
    }

    /// The file and line where a span starts.
    pub fn line(&self, span: Span) -> Option<(&str, usize)> {
        self.file(span).map(|file| file.line(span.start)).map(|(name, line)| (&**name, line))
    }

    /// The source text as written.
    pub fn text(&self, span: Span) -> &str {
        self.file(span).map_or("", |file| &file.text[file.range(span)])
    }
}
