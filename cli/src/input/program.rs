//! A program: P4 source, or BMv2's JSON with its P4Info.

use super::{in_file, read};
use crate::outcome::Result;
use p4gate_model::{Program, Source};
use p4gate_p4info::{Schema, decode_text};
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(clap::Args, Clone, Default)]
pub(crate) struct Preprocessing {
    /// For P4 source, a folder in which to look for includes. May be given more than once.
    #[arg(short = 'I', long = "include", value_name = "DIR")]
    pub(crate) folders: Vec<PathBuf>,
    /// For P4 source, a macro to define. May be given more than once.
    #[arg(short = 'D', long = "define", value_name = "NAME[=VALUE]")]
    pub(crate) macros: Vec<String>,
}

#[derive(clap::Args)]
pub(crate) struct ProgramFiles {
    /// The program's P4Info: text, binary or JSON. P4 source needs none.
    #[arg(long, value_name = "FILE")]
    pub(crate) p4info: Option<PathBuf>,
    /// The program: P4 source, or the JSON that it compiles to for BMv2.
    #[arg(long, value_name = "FILE")]
    pub(crate) program: PathBuf,
    #[command(flatten)]
    pub(crate) preprocessing: Preprocessing,
}

/// A program file that has been read.
pub(crate) enum ProgramText<'a> {
    Source(Source),
    Json(&'a Path, String),
}

impl ProgramFiles {
    pub(crate) fn load(&self) -> Result<Program> {
        self.preprocessing.load(self.p4info.as_deref(), &self.program)
    }

    /// The text is the very one that was loaded.
    pub(crate) fn load_with_json(&self) -> Result<(Program, String)> {
        let schema = self.p4info.as_deref().map(read_schema).transpose()?;
        match &self.preprocessing.read(&self.program)? {
            text @ ProgramText::Json(_, json) => Ok((text.load(schema)?, json.clone())),
            ProgramText::Source(_) => {
                Err(in_file(&self.program)("this is P4 source; give the JSON that p4c makes of it").into())
            }
        }
    }
}

impl Preprocessing {
    pub(crate) fn read<'a>(&self, path: &'a Path) -> Result<ProgramText<'a>> {
        let bytes = read(path)?;
        if !Source::is_source(path, &bytes) {
            return Ok(ProgramText::Json(path, decode_text(&bytes).map_err(in_file(path))?));
        }
        Ok(ProgramText::Source(Source::new(path, &bytes).including(self.folders.clone()).defining(self.macros.clone())))
    }

    pub(crate) fn load(&self, p4info: Option<&Path>, program: &Path) -> Result<Program> {
        let schema = p4info.map(read_schema).transpose()?;
        self.read(program)?.load(schema)
    }

    /// For a command that has no use for a compiled program.
    pub(crate) fn source(&self, path: &Path) -> Result<Source> {
        match self.read(path)? {
            ProgramText::Source(source) => Ok(source),
            ProgramText::Json(..) => Err(in_file(path)("this is not P4 source").into()),
        }
    }
}

impl ProgramText<'_> {
    pub(crate) fn load(&self, schema: Option<Arc<Schema>>) -> Result<Program> {
        match (self, schema) {
            (Self::Source(source), schema) => Ok(source.load(schema)?.0),
            (Self::Json(path, json), Some(schema)) => {
                Ok(Program::load(schema, json.as_bytes()).map_err(in_file(path))?)
            }
            (Self::Json(path, _), None) => {
                Err(in_file(path)("a compiled program needs its P4Info; give it with --p4info").into())
            }
        }
    }
}

pub(crate) fn read_schema(p4info: &Path) -> Result<Arc<Schema>> {
    Ok(Arc::new(Schema::from_file_bytes(&read(p4info)?).map_err(in_file(p4info))?))
}
