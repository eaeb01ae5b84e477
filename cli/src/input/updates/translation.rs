//! The operator's maps from what controllers write to the switch's own numbers.

use super::Updates;
use crate::input::in_file;
use crate::outcome;
use p4gate_model::Program;
use p4gate_p4info::{Invalid, Schema, Update};
use p4gate_proto::v1;
use p4gate_proxy::{Translation, read_maps};
use std::path::PathBuf;
use std::sync::Arc;

#[derive(clap::Args)]
pub(crate) struct Maps {
    /// The switch's numbers for ports and other translated types: YAML with a model's `translate` and `port_type`.
    #[arg(long, value_name = "FILE")]
    translate: Option<PathBuf>,
}

impl Maps {
    /// The program that takes translated updates, and what translates them.
    pub(crate) fn apply(&self, program: Arc<Program>) -> outcome::Result<(Arc<Program>, Option<Translation>)> {
        let Some(path) = &self.translate else { return Ok((program, None)) };
        let translated = Translation::new(program.schema.clone(), &program, &read_maps(path)?);
        let (translation, program) = translated.map_err(in_file(path))?;
        Ok((Arc::new(program), Some(translation)))
    }

    pub(crate) fn require_none(&self) -> outcome::Result<()> {
        match self.translate {
            None => Ok(()),
            Some(_) => Err("--translate is about one switch, and this policy has a `network`".into()),
        }
    }
}

/// What a controller would write, and how that reaches the program.
#[derive(Clone, Copy)]
pub(super) struct Wire<'a> {
    pub(super) schema: &'a Schema,
    pub(super) translation: Option<&'a Translation>,
}

impl Wire<'_> {
    pub(super) fn decode(self, update: &v1::Update) -> Result<Update, Invalid> {
        self.translation.map_or_else(|| self.schema.decode(update), |it| it.decode(update))
    }

    pub(super) fn decode_entity(self, entity: &v1::Entity) -> Result<Update, Invalid> {
        self.translation.map_or_else(|| self.schema.decode_entity(entity), |it| it.decode_entity(entity))
    }

    pub(super) fn translated(self, updates: Updates) -> Updates {
        let Some(translation) = self.translation else { return updates };
        updates.into_iter().map(|(line, update)| (line, update.and_then(|it| translation.update(it)))).collect()
    }
}
