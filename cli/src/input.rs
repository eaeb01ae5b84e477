//! The files that users give, each in whatever format they have it. `docs/input-files.md` lists the formats.

pub(crate) mod packets;
mod program;
pub(crate) mod updates;

pub(crate) use program::{Preprocessing, ProgramFiles, ProgramText, read_schema};

use crate::outcome::Result;
use std::fmt::Display;
use std::io::{self, Read, Write};
use std::{fs, path::Path};

/// The path `-` is standard input.
pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let result = if path == "-" { io::stdin().read_to_end(&mut bytes).map(|_| bytes) } else { fs::read(path) };
    Ok(result.map_err(in_file(path))?)
}

/// A file with nothing in it may be meant, but it is also what a failed export leaves.
pub(crate) fn warn_if_empty<T>(path: &Path, noun: &str, items: Vec<T>) -> Vec<T> {
    if items.is_empty() {
        warn(path.display(), format_args!("it holds no {noun}"));
    }
    items
}

pub(crate) fn warn(place: impl Display, message: impl Display) {
    // A warning that cannot be shown is no reason to stop.
    let _ = writeln!(io::stderr(), "warning: {place}: {message}");
}

pub(crate) fn in_file<E: Display>(path: &Path) -> impl Fn(E) -> String {
    move |error| format!("{}: {error}", path.display())
}

/// What is wrong with a file, and on which line if that is known.
#[derive(Debug, PartialEq)]
struct Mistake {
    line: Option<usize>,
    cause: String,
}

impl Mistake {
    fn new(line: impl Into<Option<usize>>, cause: impl Display) -> Self {
        Self { line: line.into(), cause: cause.to_string() }
    }

    fn in_file(self, file: impl Display) -> String {
        match self.line {
            Some(line) => format!("{file}:{line}: {}", self.cause),
            None => format!("{file}: {}", self.cause),
        }
    }
}

/// The lines that are neither blank nor comments, trimmed, with their numbers.
pub(crate) fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let is_content = |line: &str| !(line.is_empty() || line.starts_with('#') || line.starts_with("//"));
    (1..).zip(text.lines().map(str::trim)).filter(move |(_, line)| is_content(line))
}
