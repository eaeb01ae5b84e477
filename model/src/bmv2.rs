//! Loads the JSON that p4c writes for BMv2's simple_switch.

mod agreement;
mod control;
mod declarations;
mod expression;
mod json;
mod parser;
mod paths;
mod primitive;
mod profiles;
mod source;

pub(crate) use declarations::MAX_TOTAL_WIDTH;
pub(crate) use parser::MAX_STATES;
pub(crate) use profiles::ProfileUser;

use crate::program::{CalculationId, FieldId, FieldListId, HeaderId, Program};
use json::Json;
use p4gate_p4info::Schema;
use rustc_hash::FxHashMap;
use std::sync::Arc;

#[derive(Clone, Debug, thiserror::Error)]
pub enum LoadError {
    #[error("not valid BMv2 JSON: {0}")]
    Malformed(String),
    #[error("not modelled: {0}")]
    Unsupported(String),
    #[error("the P4Info and the program do not match: {0}")]
    Mismatch(String),
}

impl LoadError {
    fn within(self, what: &str) -> Self {
        match self {
            Self::Malformed(cause) => Self::Malformed(format!("{what}: {cause}")),
            Self::Unsupported(cause) => Self::Unsupported(format!("{what}: {cause}")),
            Self::Mismatch(cause) => Self::Mismatch(format!("{what}: {cause}")),
        }
    }
}

type Result<T> = std::result::Result<T, LoadError>;

fn malformed<T>(cause: impl Into<String>) -> Result<T> {
    Err(LoadError::Malformed(cause.into()))
}

fn unsupported<T>(cause: impl Into<String>) -> Result<T> {
    Err(LoadError::Unsupported(cause.into()))
}

/// The position of the item called `name`.
fn position<'a>(kind: &str, name: &str, mut names: impl Iterator<Item = &'a String>) -> Result<usize> {
    names.position(|other| other == name).map_or_else(|| malformed(format!("there is no {kind} `{name}`")), Ok)
}

struct Loader<'j> {
    root: Json<'j>,
    program: Program,
    headers: FxHashMap<&'j str, HeaderId>,
    calculations: FxHashMap<&'j str, CalculationId>,
    field_lists: FxHashMap<u64, FieldListId>,
    /// P4_14 gives a varbit's length with the header's type.
    varbit_lengths: FxHashMap<HeaderId, Json<'j>>,
    /// How many parameters the action being loaded has.
    param_count: usize,
    /// In the order of the file.
    profile_users: Vec<ProfileUser<'j>>,
}

impl Program {
    /// Loads a BMv2 JSON, and checks that it is the program that the schema describes.
    pub fn load(schema: Arc<Schema>, json: &[u8]) -> Result<Self> {
        let document = json::parse(json)?;
        let mut loader = Loader {
            root: Json::root(&document),
            program: Self { dialect: crate::Dialect::Bmv2, ..Self::schema_only(schema) },
            headers: FxHashMap::default(),
            calculations: FxHashMap::default(),
            field_lists: FxHashMap::default(),
            varbit_lengths: FxHashMap::default(),
            param_count: 0,
            profile_users: Vec::new(),
        };
        loader.declarations()?;
        loader.recover_paths();
        loader.parser()?;
        loader.controls()?;
        loader.deparser()?;
        crate::State::check_const_entries(&loader.program).map_err(|invalid| LoadError::Malformed(invalid.message))?;
        Ok(loader.program)
    }
}

impl<'j> Loader<'j> {
    fn header(&self, name: &str) -> Result<HeaderId> {
        self.headers.get(name).map_or_else(|| malformed(format!("there is no header `{name}`")), |&id| Ok(id))
    }

    fn field_of(&self, header: HeaderId, name: &str) -> Result<FieldId> {
        let declared = self.program.header(header);
        let index = position("field", name, declared.fields.iter().map(|field| &field.name));
        Ok(FieldId { header, index: index.map_err(|error| error.within(&declared.name))? })
    }

    /// Reads `[header, field]`.
    fn field(&self, pair: Json<'j>) -> Result<FieldId> {
        self.field_of(self.header(pair.at(0).text()?)?, pair.at(1).text()?)
    }

    /// The item of a top-level list that simple_switch looks up by this name.
    fn block(&self, list: &'static str, name: &str) -> Result<Json<'j>> {
        match self.root.get(list).by_name()?.get(name) {
            Some(&block) => Ok(block),
            None => malformed(format!("`{list}` has none called `{name}`, so this is not a v1model program")),
        }
    }
}
