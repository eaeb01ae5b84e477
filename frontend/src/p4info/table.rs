//! Tables, actions and value sets.

use super::annotations::Described;
use super::config::{self, action_ref::Scope, match_field::Match, match_field::MatchType};
use super::{Architecture, Builder, Prefix, ids, types};
use crate::tree::*;
use crate::{Result, invalid};

/// p4c's size for a table that gives none.
const DEFAULT_SIZE: u64 = 1024;

impl Module {
    /// The parameters that a control plane gives values to.
    pub fn data_params<'m>(&'m self, action: &'m Callable) -> impl Iterator<Item = &'m Variable> + Clone {
        action.params.iter().map(|&param| &self[param]).filter(|param| param.direction == Some(Direction::None))
    }
}

impl Variable {
    pub fn external_name(&self) -> String {
        types::name_of(&self.name, &self.annotations)
    }
}

fn match_field(id: u32, name: String, kind: &str, written: &Annotations) -> Result<config::MatchField> {
    let Described { annotations, structured_annotations, doc } = Described::of(written, &["match"])?;
    let standard =
        MatchType::from_str_name(&kind.to_uppercase()).filter(|_| kind.bytes().all(|it| it.is_ascii_lowercase()));
    let r#match =
        Some(standard.map_or_else(|| Match::OtherMatchType(kind.into()), |kind| Match::MatchType(kind.into())));
    Ok(config::MatchField { id, name, annotations, structured_annotations, doc, r#match, ..Default::default() })
}

impl Builder<'_> {
    /// An action that no table lists gets all its arguments from its callers, and so shows no parameters.
    pub(super) fn action(&mut self, action: &Callable, is_listed: bool) -> Result<()> {
        if action.named.annotations.has("hidden") {
            return Ok(());
        }
        let (declared, mut params) = (self.module.data_params(action).filter(|_| is_listed), Vec::new());
        for (param, id) in declared.clone().zip(ids::of_fields(declared.map(|param| &param.annotations))?) {
            let (bitwidth, type_name) = match self.scalar(&param.ty, param.span)? {
                _ if let Type::Enum(it) = param.ty.underlying() => (0, types::named(&it.id)),
                _ if param.ty == Type::Error => {
                    return invalid(param.span, "P4Runtime has no parameters of type `error`");
                }
                scalar => scalar,
            };
            let Described { annotations, structured_annotations, doc } = Described::of(&param.annotations, &[])?;
            let (name, annotation_locations) = (param.external_name(), Vec::new());
            use config::action::Param;
            params.push(Param {
                id,
                name,
                annotations,
                bitwidth,
                doc,
                type_name,
                structured_annotations,
                annotation_locations,
            });
        }
        let preamble = self.preamble(Prefix::Action, &action.named, &[])?;
        self.info.actions.push(config::Action { preamble, params });
        Ok(())
    }

    pub(super) fn table(&mut self, declared: &Table, architecture: &dyn Architecture) -> Result<()> {
        if declared.named.annotations.has("hidden") {
            return self.id(Prefix::Table, &declared.named).map(drop);
        }
        self.info.type_info.get_or_insert_default();
        let default = self.initial_default(declared)?;
        let mut table = config::Table {
            preamble: self.preamble(Prefix::Table, &declared.named, &[])?,
            action_refs: declared.actions.iter().map(|listed| self.action_ref(listed)).collect::<Result<_>>()?,
            const_default_action_id: if declared.default_is_const { default.action_id } else { 0 },
            initial_default_action: Some(default),
            size: declared.size.filter(|size| *size > 0).unwrap_or(DEFAULT_SIZE) as i64,
            is_const_table: declared.entries_are_const,
            has_initial_entries: !declared.entries.is_empty(),
            ..Default::default()
        };
        // A selector's inputs use up no id, but their own `@id` counts.
        let keys = declared.keys.iter().zip(ids::of_fields(declared.keys.iter().map(|key| &key.annotations))?);
        for (key, id) in keys.filter(|(key, _)| &*key.match_kind != "selector") {
            let (bitwidth, type_name) = self.scalar(&key.value.ty, key.value.span)?;
            let field = match_field(id, key.name.to_string(), &key.match_kind, &key.annotations)?;
            table.match_fields.push(config::MatchField { bitwidth, type_name, ..field });
        }
        architecture.table(self, declared, &mut table)?;
        self.info.tables.push(table);
        Ok(())
    }

    fn action_ref(&mut self, listed: &TableAction) -> Result<config::ActionRef> {
        let Described { annotations, structured_annotations, .. } = Described::of(&listed.annotations, &[])?;
        let scopes = [("tableonly", Scope::TableOnly), ("defaultonly", Scope::DefaultOnly)];
        let scope =
            scopes.into_iter().find(|(name, _)| listed.annotations.has(name)).map_or(0, |(_, scope)| scope.into());
        let id = self.id(Prefix::Action, &self.module[listed.action].named)?;
        Ok(config::ActionRef { id, annotations, scope, structured_annotations, annotation_locations: Vec::new() })
    }

    fn initial_default(&mut self, table: &Table) -> Result<config::TableActionCall> {
        let (action, mut arguments) = (&self.module[table.actions[table.default.position].action], Vec::new());
        for ((position, param), value) in (1..).zip(self.module.data_params(action)).zip(&table.default.data) {
            let param_id = param.annotations.number("id").and_then(|id| id.try_into().ok()).unwrap_or(position);
            let (width, _) = self.scalar(&param.ty, param.span)?;
            // p4c leaves out the sign.
            let value =
                types::bytes(&value.number().map(num_traits::Signed::abs).unwrap_or_default(), width as usize).into();
            arguments.push(config::table_action_call::Argument { param_id, value });
        }
        Ok(config::TableActionCall { action_id: self.id(Prefix::Action, &action.named)?, arguments })
    }

    pub(super) fn value_set(&mut self, set: &ValueSet) -> Result<()> {
        let (span, plain) = (set.named.span, Annotations::default());
        let fields: Vec<(String, &Type, &Annotations)> = match &set.element {
            Type::Record(record) => record
                .fields
                .iter()
                .map(|it| (types::name_of(&it.name, &it.annotations), &it.ty, &it.annotations))
                .collect(),
            Type::Enum(declared) => {
                declared.members.iter().map(|(name, _)| (name.to_string(), &set.element, &plain)).collect()
            }
            other => vec![(String::new(), other, &plain)],
        };
        let mut r#match = Vec::new();
        for (id, (name, ty, annotations)) in ids::of_fields(fields.iter().map(|it| it.2))?.into_iter().zip(fields) {
            let &Type::Bits { width, .. } = ty.underlying() else {
                return invalid(span, format!("P4Runtime has no value sets of `{}`", set.element));
            };
            let field = match_field(id, name, annotations.text("match").map_or("exact", |kind| kind), annotations)?;
            r#match.push(config::MatchField { bitwidth: width as i32, ..field });
        }
        let preamble = self.preamble(Prefix::ValueSet, &set.named, &[])?;
        self.info.value_sets.push(config::ValueSet { preamble, r#match, size: set.size as i32 });
        Ok(())
    }
}
