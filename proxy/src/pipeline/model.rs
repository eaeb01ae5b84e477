//! A program, compiled or as source, that stands in for what a switch runs.

use crate::limits;
use crate::settings::Model;
use p4gate_model::{Program, Source};
use p4gate_p4info::{Code, Field, Invalid, Numbering, Schema, read_p4info};
use p4gate_proto::{DeviceConfig, config::P4Info, v1};
use p4gate_verify::{Likeness, Options};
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
        let given = (!settings.p4info.as_os_str().is_empty()).then(|| p4info(&settings.p4info)).transpose()?;
        let schema = given.as_ref().map(Schema::new).transpose().map_err(|cause| blame(&settings.p4info, &cause))?;
        let (path, text) = (&settings.program, read(&settings.program)?);
        let (program, own) = match (schema.map(Arc::new), given) {
            (schema, given) if Source::is_source(path, &text) => {
                let source = Source::new(path, &text).including(settings.include.clone());
                let loaded = source.defining(settings.define.clone()).load(schema);
                loaded.map(|(program, own)| (program, given.unwrap_or(own))).map_err(|cause| cause.to_string())?
            }
            (Some(schema), Some(given)) => (Program::load(schema, &text).map_err(|cause| blame(path, &cause))?, given),
            _ => return Err(blame(path, &"a compiled model needs its `p4info`")),
        };
        let pushed = || settings.switch_p4info.as_deref().map_or(Ok(own), p4info);
        let bound_to = settings.device_config.is_empty().then(pushed).transpose()?;
        Ok(Self { program, bound_to, settings: settings.clone() })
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

    pub(super) fn is_source(&self) -> bool {
        self.program.source.is_known()
    }

    /// A source that is bound to nothing in particular is meant for whatever BMv2 JSON is pushed.
    pub(super) fn is_for_any_json(&self) -> bool {
        self.is_source() && self.settings.device_config.is_empty() && self.settings.switch_p4info.is_none()
    }

    /// Proves that the source treats every packet as `compiled` does, PacketOuts included.
    fn prove_equal_to(&self, compiled: &Program) -> Result<(), Invalid> {
        let options = Options { cpu_port: None, budget: limits::LIKENESS_BUDGET };
        let (code, cause) = match Likeness::of([&self.program, compiled], options) {
            Ok(Likeness::Alike) => return Ok(()),
            Ok(Likeness::Different(found)) => {
                (Code::FailedPrecondition, format!("a packet differs in {}, as `p4gate diff` shows", found.what))
            }
            Ok(Likeness::Undecided(cause)) => (Code::Unavailable, cause),
            Err(cause) => (Code::FailedPrecondition, cause.to_string()),
        };
        let source = self.settings.program.display();
        Err(Invalid::new(code, format!("the pushed JSON is not proved equal to {source}: {cause}")))
    }
}

/// The first of the sources that is proved equal to `compiled`.
pub(super) fn source_of<'a>(
    compiled: &Program,
    sources: &[&'a LoadedModel],
) -> Result<Option<&'a LoadedModel>, Invalid> {
    let mut first_refusal = None;
    for source in sources {
        match source.prove_equal_to(compiled) {
            Ok(()) => return Ok(Some(source)),
            Err(refusal) => first_refusal = first_refusal.or(Some(refusal)),
        }
    }
    first_refusal.map_or(Ok(None), Err)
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
