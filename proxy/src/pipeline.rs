//! A pipeline as controllers address it, and the program that the gate reasons about.

use crate::monitors::{self, Seal};
use crate::settings::Model;
use crate::sha256;
use crate::translate::Translation;
use bytes::Bytes;
use p4gate_model::{Dialect, Interpreter, PORT_WIDTH, Program, State};
use p4gate_p4info::{Bits, Code, Field, Invalid, Schema, TableId, Update};
use p4gate_policy::{Bound, Policy};
use p4gate_proto::DeviceConfig;
use p4gate_proto::v1::{self, entity::Entity};
use std::path::Path;
use std::sync::{Arc, OnceLock};

pub(crate) struct Pipeline {
    /// As the switch has it.
    config: v1::ForwardingPipelineConfig,
    /// The controller's device config. With a seal, the switch has that with monitors woven in.
    pushed: Bytes,
    pub(crate) seal: Option<Seal>,
    /// Of the device config; for BMv2, of the JSON without any wrapper.
    pub(crate) hash: String,
    /// What the ids in controllers' messages mean.
    pub(crate) wire: Arc<Schema>,
    pub(crate) program: Arc<Program>,
    translation: Option<Translation>,
    likely_cpu_ports: OnceLock<Vec<u32>>,
}

pub(crate) fn hash(device_config: &[u8]) -> String {
    match DeviceConfig::recognise(device_config) {
        DeviceConfig::Bmv2 { json } => sha256(json),
        _ => sha256(device_config),
    }
}

pub(crate) fn is_listed(policy: &Policy, device_config: &[u8]) -> bool {
    policy.allows_pipeline(&hash(device_config)) || policy.allows_pipeline(&sha256(device_config))
}

impl Pipeline {
    pub(crate) fn load(config: v1::ForwardingPipelineConfig, models: &[LoadedModel]) -> Result<Self, Invalid> {
        let invalid = |message: String| Invalid::new(Code::InvalidArgument, message);
        let mut pushed = config.clone();
        let seal = Seal::remove(&mut pushed);
        let p4info = pushed.p4info.as_ref().ok_or_else(|| invalid("the config has no P4Info".into()))?;
        let wire = Arc::new(Schema::new(p4info).map_err(|error| invalid(format!("P4Info: {error}")))?);
        let hash = hash(&pushed.p4_device_config);
        let layout = DeviceConfig::recognise(&config.p4_device_config);
        let model = models.iter().find(|model| model.settings.device_config == hash && seal.is_none());
        let (program, translation) = match (model, layout) {
            (Some(model), _) => {
                let mut program = model.program.clone();
                program.dialect =
                    if matches!(layout, DeviceConfig::Bmv2 { .. }) { Dialect::Bmv2 } else { Dialect::Tofino };
                let translation = Translation::new(wire.clone(), model.program.schema.clone(), &model.settings)?;
                (program, Some(translation))
            }
            (None, DeviceConfig::Bmv2 { json }) => {
                let program = match &seal {
                    Some(seal) => p4gate_weave::load(wire.clone(), json, &seal.counter),
                    None => Program::load(wire.clone(), json),
                };
                (program.map_err(unloadable)?, None)
            }
            (None, _) => (Program::schema_only(wire.clone()), None),
        };
        let (pushed, program) = (pushed.p4_device_config, Arc::new(program));
        Ok(Self { config, pushed, seal, hash, wire, program, translation, likely_cpu_ports: OnceLock::new() })
    }

    /// Whether this is what a switch reports. It may withhold the device config; then the cookie has to do.
    pub(crate) fn is(&self, reported: &v1::ForwardingPipelineConfig) -> bool {
        let same_program = match reported.p4_device_config.is_empty() {
            true => reported.cookie.unwrap_or_default() == self.config.cookie.unwrap_or_default(),
            false => reported.p4_device_config == self.config.p4_device_config,
        };
        same_program && reported.p4info == self.config.p4info
    }

    pub(crate) fn device_config(&self) -> &[u8] {
        &self.pushed
    }

    pub(crate) fn config(&self) -> &v1::ForwardingPipelineConfig {
        &self.config
    }

    /// Equal for pipelines that run the same code and number its tables and actions alike. One config is woven
    /// differently for each place in a network.
    pub(crate) fn code_hash(&self) -> String {
        let p4info = self.config.p4info.as_ref().map(prost::Message::encode_to_vec).unwrap_or_default();
        format!("{} {}", self.seal.as_ref().map_or(&self.hash, |seal| &seal.woven), sha256(&p4info))
    }

    pub(crate) fn is_modelled(&self) -> bool {
        self.translation.is_some()
    }

    pub(crate) fn bind(&self, policy: &Policy) -> Result<Arc<Bound>, String> {
        policy.bind(&self.program).map(Arc::new).map_err(|error| {
            let what = match DeviceConfig::recognise(self.device_config()) {
                _ if self.program.dialect != Dialect::SchemaOnly => {
                    return format!("the policy does not bind to the pipeline: {}", error.one_line());
                }
                DeviceConfig::TofinoBfrt { .. } | DeviceConfig::TofinoPacked { .. } => "a Tofino's",
                DeviceConfig::Empty => "empty",
                _ => "in no known layout",
            };
            format!("the device config is {what}, and `models` lacks {}: {}", self.hash, error.one_line())
        })
    }

    #[inline]
    pub(crate) fn decode(&self, update: &v1::Update) -> Result<Update, Invalid> {
        if self.program.dialect == Dialect::Tofino && names_a_port_in_bytes(update) {
            let message = "Stratum on Tofino reads a replica's `port` as 0, so it has to be given as `egress_port`";
            return Err(Invalid::new(Code::Unavailable, message));
        }
        let update = self.translate(self.wire.decode(update)?)?;
        if self.seal.is_some() { monitors::spare_session(update) } else { Ok(update) }
    }

    /// What [`Self::decode`] gives, if the bytes are plain and of a valid table entry. It may give up on any.
    #[inline]
    pub(crate) fn decode_usual(&self, bytes: &[u8]) -> Option<Update> {
        self.translate(self.wire.decode_usual(bytes)?).ok()
    }

    pub(crate) fn decode_entity(&self, entity: &v1::Entity) -> Result<Update, Invalid> {
        let again = |invalid| self.without_wildcards(entity).map_or(Err(invalid), |it| self.wire.decode_entity(&it));
        self.translate(self.wire.decode_entity(entity).or_else(again)?)
    }

    /// BMv2 reads a range that was left out back as the full range, if its width is not whole bytes. Other switches
    /// may spell out other wildcards.
    fn without_wildcards(&self, entity: &v1::Entity) -> Option<v1::Entity> {
        use v1::field_match::FieldMatchType::{Lpm, Range, Ternary};
        let Some(Entity::TableEntry(mut entry)) = entity.entity.clone() else { return None };
        let keys = &self.wire.tables.iter().find(|table| table.wire_id == entry.table_id)?.keys;
        entry.r#match.retain(|given| {
            let width = keys.iter().find(|key| key.field.wire_id == given.field_id).map(|key| key.field.width);
            let number = Bits::from_be_bytes;
            !match &given.field_match_type {
                Some(Range(range)) => {
                    number(&range.low).is_zero() && Some(number(&range.high)) == width.map(Bits::ones)
                }
                Some(Ternary(ternary)) => number(&ternary.mask).is_zero(),
                Some(Lpm(lpm)) => lpm.prefix_len == 0,
                _ => false,
            }
        });
        Some(v1::Entity { entity: Some(Entity::TableEntry(entry)) })
    }

    #[inline]
    fn translate(&self, update: Update) -> Result<Update, Invalid> {
        match &self.translation {
            Some(translation) => translation.update(update),
            None => Ok(update),
        }
    }

    /// The program's side of a table of [`Self::wire`].
    pub(crate) fn table(&self, wire: TableId) -> &p4gate_model::program::Table {
        self.program.table(self.translation.as_ref().map_or(wire, |translation| translation.table(wire)))
    }

    pub(crate) fn packet_out_bytes(&self, packet: &v1::PacketOut) -> Result<Vec<u8>, Invalid> {
        match &self.translation {
            Some(translation) => self.program.schema.packet_out_bytes(&translation.packet_out(packet)?),
            // There is no program to run it on, and so no rule that it could break.
            None if self.program.dialect == Dialect::SchemaOnly => Ok(packet.payload.to_vec()),
            None => self.wire.packet_out_bytes(packet),
        }
    }

    /// Where a PacketOut enters. Unless the operator says, that is any port on which the parser looks for a
    /// controller header; failing that, any port.
    pub(crate) fn cpu_ports<'a>(&'a self, given: Option<&'a u32>) -> &'a [u32] {
        given.map_or_else(|| &self.likely_cpu_ports.get_or_init(|| self.find_cpu_ports())[..], std::slice::from_ref)
    }

    fn find_cpu_ports(&self) -> Vec<u32> {
        if self.program.dialect == Dialect::SchemaOnly {
            return vec![0];
        }
        let (state, all) = (State::new(self.program.clone()), 0..1 << PORT_WIDTH);
        let expects_controller = |&port: &u32| {
            let parsed = Interpreter::default().run(&state, port, &[0; 128]).parsed;
            parsed.iter().any(|(field, _)| self.program.header(field.header).is_controller_header)
        };
        let found: Vec<u32> = all.clone().filter(expects_controller).collect();
        if found.is_empty() { all.collect() } else { found }
    }
}

fn names_a_port_in_bytes(update: &v1::Update) -> bool {
    use v1::packet_replication_engine_entry::Type;
    let Some(Entity::PacketReplicationEngineEntry(entry)) = update.entity.as_ref().and_then(|it| it.entity.as_ref())
    else {
        return false;
    };
    let replicas = match &entry.r#type {
        Some(Type::MulticastGroupEntry(group)) => &group.replicas[..],
        Some(Type::CloneSessionEntry(session)) => &session.replicas,
        None => &[],
    };
    update.r#type() != v1::update::Type::Delete
        && replicas.iter().any(|it| matches!(it.port_kind, Some(v1::replica::PortKind::Port(_))))
}

fn unloadable(error: p4gate_model::LoadError) -> Invalid {
    let code = if matches!(error, p4gate_model::LoadError::Unsupported(..)) {
        Code::Unavailable
    } else {
        Code::InvalidArgument
    };
    Invalid::new(code, error.to_string())
}

pub(crate) struct LoadedModel {
    settings: Model,
    program: Program,
}

impl LoadedModel {
    pub(crate) fn read(settings: &Model) -> Result<Self, String> {
        let blame = |path: &Path, cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
        let read = |path| std::fs::read(path).map_err(|cause| blame(path, &cause));
        let (p4info, json) = (read(&settings.p4info)?, read(&settings.program)?);
        let load = |schema| Program::load(Arc::new(schema), &json).map_err(|cause| blame(&settings.program, &cause));
        let declared = load(Schema::from_file_bytes(&p4info).map_err(|cause| blame(&settings.p4info, &cause))?)?;
        Ok(Self { settings: settings.clone(), program: load(untranslated(&declared))? })
    }
}

/// The program's schema with the data plane's widths, since it is given values that have been translated.
fn untranslated(program: &Program) -> Schema {
    let mut schema = Schema::clone(&program.schema);
    let settle = |field: &mut Field, width| (field.width, field.translated) = (width, false);
    for (declared, table) in schema.tables.iter_mut().zip(&program.tables) {
        declared.keys.iter_mut().zip(&table.keys).for_each(|(key, compiled)| settle(&mut key.field, compiled.width));
        for action in &table.actions {
            let params = schema.actions.get_mut(action.id.0).into_iter().flat_map(|declared| &mut declared.params);
            params.zip(&action.params).for_each(|(param, &(_, width))| settle(param, width));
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
            settle(field, width);
        }
    }
    schema
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use p4gate_proto::from_text;

    pub(crate) fn tenants() -> Pipeline {
        let p4info = Some(from_text(include_str!("../../testdata/tenants/p4info.txtpb")).unwrap());
        let p4_device_config = include_str!("../../testdata/tenants/bmv2.json").into();
        Pipeline::load(v1::ForwardingPipelineConfig { p4info, p4_device_config, cookie: None }, &[]).unwrap()
    }

    #[test]
    fn a_wildcard_may_be_spelt_out_in_a_read_but_not_in_a_write() {
        let pipeline = tenants();
        let update = pipeline.wire.parse_update("insert acl port=1 priority=1 -> drop").unwrap();
        let mut wire = pipeline.wire.encode(&update).unwrap();
        let Some(Entity::TableEntry(entry)) = &mut wire.entity.as_mut().unwrap().entity else { panic!("an entry") };
        entry.r#match.push(from_text(r#"field_id: 5 range { low: "\0" high: "\377\377" }"#).unwrap());
        assert_eq!(pipeline.decode_entity(wire.entity.as_ref().unwrap()), Ok(update));
        assert_eq!(pipeline.decode(&wire).unwrap_err().code, Code::InvalidArgument);
    }

    #[test]
    fn the_cpu_port_is_where_the_parser_expects_a_controller_header() {
        assert_eq!(tenants().cpu_ports(None), [255]);
        assert_eq!(tenants().cpu_ports(Some(&64)), [64]);
    }
}
