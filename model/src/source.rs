//! Programs that come as P4 source.

use crate::{Program, v1model};
use p4gate_frontend::tree::Usage;
use p4gate_frontend::{Request, SourceError};
use p4gate_p4info::Schema;
use p4gate_proto::config::P4Info;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A P4-16 program, and what its preprocessor needs.
#[derive(Clone, Debug)]
pub struct Source(Request);

impl Source {
    /// `path` names the program in messages, and `#include "..."` looks beside it.
    pub fn new(path: &Path, bytes: &[u8]) -> Self {
        Self(Request {
            name: path.to_string_lossy().into(),
            text: p4gate_frontend::decode(bytes),
            defines: v1model::PREDEFINED.map(String::from).into(),
            built_in: vec![v1model::DECLARATIONS],
            ..Request::default()
        })
    }

    /// Whether a program file is source. Anything else is taken for BMv2's JSON.
    pub fn is_source(path: &Path, bytes: &[u8]) -> bool {
        let start = p4gate_frontend::decode(&bytes[..bytes.len().min(1024)]);
        match path.extension().and_then(|extension| extension.to_str()) {
            _ if start.trim_start().starts_with('{') => false,
            Some("p4" | "p4i" | "p4pp") => true,
            Some("json") => false,
            _ => !start.trim().is_empty(),
        }
    }

    /// As with `-I`.
    #[must_use]
    pub fn including(mut self, folders: impl IntoIterator<Item = PathBuf>) -> Self {
        self.0.include_folders.extend(folders);
        self
    }

    /// As with `-D`: each is `NAME` or `NAME=VALUE`.
    #[must_use]
    pub fn defining(mut self, macros: impl IntoIterator<Item = String>) -> Self {
        self.0.defines.extend(macros);
        self
    }

    /// Keeps `#include` to the built-in files, for a program that may not read the file system.
    #[must_use]
    pub fn sealed(mut self) -> Self {
        self.0.is_sealed = true;
        self
    }

    /// The P4Info that p4c writes for the program.
    pub fn p4info(&self) -> Result<P4Info, SourceError> {
        p4gate_frontend::read(&self.0, |module, _| v1model::describe(module, &Usage::of(module)?))
    }

    /// The program and its own P4Info. A schema that is given is joined to the program by name, and supplies the ids.
    pub fn load(&self, schema: Option<Arc<Schema>>) -> Result<(Program, P4Info), SourceError> {
        p4gate_frontend::read(&self.0, |module, sources| {
            let usage = Usage::of(module)?;
            let p4info = v1model::describe(module, &usage)?;
            let schema = crate::lower::agreed_schema(&p4info, schema)?;
            Ok((v1model::lower(module, sources, &usage, schema)?, p4info))
        })
    }
}
