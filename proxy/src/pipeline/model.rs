//! A build of a program that stands in for what a switch runs.

use crate::settings::Model;
use p4gate_model::Program;
use p4gate_p4info::{Field, Numbering, Schema, read_p4info};
use p4gate_proto::{DeviceConfig, config::P4Info, v1};
use std::path::Path;
use std::sync::Arc;

pub(crate) struct LoadedModel {
    pub(super) settings: Model,
    pub(super) program: Program,
    /// What controllers push, if the model is bound to that and not to a device config.
    bound_to: Option<P4Info>,
}

impl LoadedModel {
    pub(crate) fn read(settings: &Model) -> Result<Self, String> {
        let blame = |path: &Path, cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
        let read = |path: &Path| std::fs::read(path).map_err(|cause| blame(path, &cause));
        let p4info = |path: &Path| read_p4info(&read(path)?).map_err(|cause| blame(path, &cause));
        let schema = Schema::new(&p4info(&settings.p4info)?).map_err(|cause| blame(&settings.p4info, &cause))?;
        let program = Program::load(Arc::new(schema), &read(&settings.program)?);
        let pushed = settings.switch_p4info.as_ref().unwrap_or(&settings.p4info);
        Ok(Self {
            program: program.map_err(|cause| blame(&settings.program, &cause))?,
            bound_to: settings.device_config.is_empty().then(|| p4info(pushed)).transpose()?,
            settings: settings.clone(),
        })
    }

    /// `hash` is that of the device config.
    pub(super) fn stands_in_for(&self, config: &v1::ForwardingPipelineConfig, hash: &str) -> bool {
        let is_empty = || DeviceConfig::recognise(&config.p4_device_config) == DeviceConfig::Empty;
        if self.bound_to.is_some() {
            config.p4info == self.bound_to && is_empty()
        } else {
            self.settings.device_config == hash
        }
    }
}

/// The schema of a program that is given translated updates. A field has the data plane's width, unless controllers
/// write it as a string that the operator has no map for: the model numbers those itself.
pub(super) fn schema_behind(wire: &Schema, program: &Program, settings: &Model) -> Schema {
    let mut schema = Schema::clone(&program.schema);
    schema.numbering = Arc::default();
    let settle = |field: &mut Field, width, spoken: Option<&Field>| {
        (field.width, field.translated) = (width, false);
        let Some((spoken, type_name)) =
            spoken.filter(|it| it.width == 0).and_then(|it| Some((it, it.type_name.as_ref()?)))
        else {
            return;
        };
        field.type_name = Some(type_name.clone());
        match settings.translate.iter().find(|(name, _)| name == type_name) {
            Some((_, pairs)) => {
                for (text, number) in pairs {
                    schema.numbering.give(type_name, &Numbering::string(text.as_bytes()), *number);
                }
            }
            None => {
                (field.width, field.translated) = (0, true);
                let is_mapping = |it: &&String| it.starts_with("@p4runtime_translation_mappings");
                field.annotations.extend(spoken.annotations.iter().filter(is_mapping).cloned());
            }
        }
    };
    for (declared, table) in schema.tables.iter_mut().zip(&program.tables) {
        let spoken =
            wire.tables.iter().filter(|it| it.name == table.name).flat_map(|it| &it.keys).map(|key| &key.field);
        for (key, compiled) in declared.keys.iter_mut().zip(&table.keys) {
            let twin = spoken.clone().find(|it| it.name == key.field.name);
            settle(&mut key.field, compiled.width, twin);
        }
    }
    let compiled = program.tables.iter().flat_map(|table| &table.actions);
    for (id, declared) in schema.actions.iter_mut().enumerate() {
        let spoken = wire.actions.iter().filter(|it| it.name == program.action_names[id]).flat_map(|it| &it.params);
        let widths = compiled.clone().find(|action| action.id.0 == id).into_iter().flat_map(|action| &action.params);
        for (param, &(_, width)) in declared.params.iter_mut().zip(widths) {
            let twin = spoken.clone().find(|it| it.name == param.name);
            settle(param, width, twin);
        }
    }
    let names = |header: &&p4gate_model::program::Header| {
        header.is_controller_header
            && header.fields.iter().map(|it| &it.name).eq(schema.packet_out.iter().map(|it| &it.name))
    };
    // `packet_in` may have the same names. Then it is only believed if it has the same widths too.
    let headers: Vec<_> = program.headers.iter().filter(names).collect();
    for (index, field) in schema.packet_out.iter_mut().enumerate() {
        let mut widths = headers.iter().map(|header| header.fields[index].width);
        if let Some(width) = widths.next().filter(|&first| widths.all(|other| other == first)) {
            settle(field, width, None);
        }
    }
    schema
}
