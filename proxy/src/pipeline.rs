//! A pipeline as controllers address it, and the program that the gate reasons about.

mod model;
pub(crate) mod ports;
mod translate;

pub(crate) use model::LoadedModel;
pub use translate::Translation;

use crate::monitors::{self, Seal};
use crate::{limits, sha256};
use bytes::Bytes;
use p4gate_model::{Dialect, Interpreter, PORT_WIDTH, Program, State};
use p4gate_p4info::{Bits, Code, EntryKey, Invalid, Match, MatchKind, Op, Schema, TableId, Update};
use p4gate_policy::{Bound, Policy};
use p4gate_proto::DeviceConfig;
use p4gate_proto::v1::{self, entity::Entity};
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
    has_strings: bool,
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
        let models = if seal.is_none() { models } else { &[] };
        let mut model = models.iter().find(|model| model.stands_in_for(&pushed, &hash));
        let sources = match model {
            Some(model) => Vec::from_iter(model.is_source().then_some(model)),
            None => models.iter().filter(|model| model.is_for_any_json()).collect(),
        };
        if let (DeviceConfig::Bmv2 { json }, [_, ..]) = (layout, &sources[..]) {
            check_size(json)?;
            model = model::source_of(&Program::load(wire.clone(), json).map_err(unloadable)?, &sources)?;
        }
        let (program, translation) = match (model, layout) {
            (Some(model), _) => {
                let (translation, mut program) = Translation::new(wire.clone(), &model.program, &model.settings)?;
                program.dialect =
                    if matches!(layout, DeviceConfig::Bmv2 { .. }) { Dialect::Bmv2 } else { Dialect::Tofino };
                (program, Some(translation))
            }
            (None, DeviceConfig::Bmv2 { json }) => {
                check_size(json)?;
                let program = match &seal {
                    Some(seal) => p4gate_weave::load(wire.clone(), json, &seal.counter),
                    None => Program::load(wire.clone(), json),
                };
                (program.map_err(unloadable)?, None)
            }
            (None, _) => (Program::schema_only(wire.clone()), None),
        };
        let (pushed, program) = (pushed.p4_device_config, Arc::new(program));
        let has_strings = wire.has_strings();
        Ok(Self {
            config,
            pushed,
            seal,
            hash,
            wire,
            program,
            translation,
            has_strings,
            likely_cpu_ports: OnceLock::new(),
        })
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
        let bound = policy.bind(&self.program).map_err(|error| {
            let what = match DeviceConfig::recognise(self.device_config()) {
                _ if self.program.dialect != Dialect::SchemaOnly => {
                    return format!("the policy does not bind to the pipeline: {}", error.one_line());
                }
                DeviceConfig::TofinoBfrt { .. } | DeviceConfig::TofinoPacked { .. } => "a Tofino's",
                DeviceConfig::Empty => {
                    return format!("the device config is empty, and `models` lacks this P4Info: {}", error.one_line());
                }
                _ => "in no known layout",
            };
            format!("the device config is {what}, and `models` lacks {}: {}", self.hash, error.one_line())
        })?;
        bound.rule_on_hidden_numbers(&self.program).map_or_else(|| Ok(Arc::new(bound)), Err)
    }

    pub(crate) fn decode(&self, update: &v1::Update) -> Result<Update, Invalid> {
        let entity = update.entity.as_ref().filter(|_| update.r#type() != v1::update::Type::Delete);
        entity.into_iter().try_for_each(|entity| self.check_ports(entity))?;
        let update = match (&self.translation, entity.and_then(|entity| self.with_any_port_numbers(entity))) {
            (Some(translation), _) => translation.decode(update),
            (None, Some(entity)) => self.wire.decode(&v1::Update { entity: Some(entity), ..*update }),
            (None, None) => self.wire.decode(update),
        }?;
        if self.seal.is_some() { monitors::spare_session(update) } else { Ok(update) }
    }

    /// What [`Self::decode`] gives, if the bytes are plain and of a valid table entry. It may give up on any.
    #[inline]
    pub(crate) fn decode_usual(&self, bytes: &[u8]) -> Option<Update> {
        let update = self.wire.decode_usual(bytes)?;
        match &self.translation {
            Some(translation) => translation.update(update).ok(),
            None => Some(update),
        }
    }

    pub(crate) fn decode_entity(&self, entity: &v1::Entity) -> Result<Update, Invalid> {
        let decode = |entity: &v1::Entity| match &self.translation {
            Some(translation) => translation.decode_entity(entity),
            None => self.wire.decode_entity(self.with_any_port_numbers(entity).as_ref().unwrap_or(entity)),
        };
        self.check_ports(entity)?;
        decode(entity).or_else(|invalid| self.without_wildcards(entity).map_or(Err(invalid), |it| decode(&it)))
    }

    /// Only BMv2 is known to read the bytes of a port as its number.
    fn check_ports(&self, entity: &v1::Entity) -> Result<(), Invalid> {
        let is_mapped = self.translation.as_ref().is_some_and(Translation::ports_are_names);
        if self.program.dialect == Dialect::Tofino
            && !is_mapped
            && entity.entity.iter().any(ports::has_replica_in_bytes)
        {
            let message = "a replica's `port` is in bytes, and the model's `port_type` is no string: use `egress_port`";
            return Err(Invalid::new(Code::Unavailable, message));
        }
        Ok(())
    }

    fn with_any_port_numbers(&self, entity: &v1::Entity) -> Option<v1::Entity> {
        let may_be_names = self.program.dialect == Dialect::SchemaOnly && self.has_strings;
        may_be_names.then(|| ports::numbered(entity, |name| Ok(ports::any_number(name))).ok())?
    }

    /// Whether the keys that the mirror has for this table of the program's are those that controllers wrote.
    pub(crate) fn keeps_keys(&self, table: TableId) -> bool {
        let is_plain = |(id, wire): (usize, &p4gate_p4info::Table)| {
            self.table_id(TableId(id)) != table || wire.keys.iter().all(|key| !key.field.translated)
        };
        self.wire.tables.iter().enumerate().all(is_plain) && !self.has_masked_key(table)
    }

    /// With a key such as `field & 0xff0`, BMv2 takes an entry that has bits outside the mask, and then fails every
    /// Read of that table.
    pub(crate) fn has_masked_key(&self, table: TableId) -> bool {
        self.program.table(table).keys.iter().any(|key| key.mask.is_some())
    }

    /// The DELETE of the mirror's entry with this key, as a controller would write it.
    pub(crate) fn key_on_the_wire(&self, key: EntryKey) -> Option<v1::Update> {
        let mut key = match &self.translation {
            Some(translation) => translation.spoken_key(key)?,
            None => key,
        };
        for (declared, matched) in self.wire.tables[key.table.0].keys.iter().zip(&mut key.matches) {
            if let (MatchKind::Ternary, Match::Exact(value)) = (declared.kind, &matched) {
                *matched = Match::Ternary { value: value.clone(), mask: Bits::ones(declared.field.width) };
            }
        }
        self.wire.encode(&Update::Entry { key, op: Op::Delete })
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

    /// The program's side of a table of [`Self::wire`].
    pub(crate) fn table_id(&self, wire: TableId) -> TableId {
        self.translation.as_ref().map_or(wire, |translation| translation.table(wire))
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

/// Two bytes of JSON can take a hundred in memory.
fn check_size(json: &[u8]) -> Result<(), Invalid> {
    match json.iter().filter(|byte| matches!(byte, b',' | b'[' | b'{')).count() {
        0..=limits::JSON_VALUES => Ok(()),
        count => Err(Invalid::new(
            Code::ResourceExhausted,
            format!("a BMv2 JSON of about {count} values is over p4gate's limit of {}", limits::JSON_VALUES),
        )),
    }
}

fn unloadable(error: p4gate_model::LoadError) -> Invalid {
    let code = if matches!(error, p4gate_model::LoadError::Unsupported(..)) {
        Code::Unavailable
    } else {
        Code::InvalidArgument
    };
    Invalid::new(code, error.to_string())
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
