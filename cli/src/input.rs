//! The files that users give, each in whatever format they have it. `docs/input-files.md` lists the formats.

pub(crate) mod packets;
pub(crate) mod updates;

use crate::outcome::Result;
use p4gate_model::Program;
use p4gate_p4info::{Schema, decode_text};
use std::fmt::Display;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::{fs, sync::Arc};

#[derive(clap::Args)]
pub(crate) struct ProgramFiles {
    /// The program's P4Info: text, binary or JSON.
    #[arg(long, value_name = "FILE")]
    p4info: PathBuf,
    /// The program, compiled for BMv2.
    #[arg(long, value_name = "FILE")]
    program: PathBuf,
}

impl ProgramFiles {
    pub(crate) fn load(&self) -> Result<Program> {
        load_program(&self.p4info, Some(&self.program))
    }

    /// The text is the very one that was loaded.
    pub(crate) fn load_with_json(&self) -> Result<(Program, String)> {
        let schema = load_program(&self.p4info, None)?.schema;
        let json = decode_text(&read(&self.program)?).map_err(in_file(&self.program))?;
        Ok((Program::load(schema, json.as_bytes()).map_err(in_file(&self.program))?, json))
    }
}

/// Without a compiled program there are only tables.
pub(crate) fn load_program(p4info: &Path, program: Option<&Path>) -> Result<Program> {
    let schema = Arc::new(Schema::from_file_bytes(&read(p4info)?).map_err(in_file(p4info))?);
    let Some(program) = program else { return Ok(Program::schema_only(schema)) };
    let json = decode_text(&read(program)?).map_err(in_file(program))?;
    Ok(Program::load(schema, json.as_bytes()).map_err(in_file(program))?)
}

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
