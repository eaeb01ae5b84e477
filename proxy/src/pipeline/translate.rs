//! From the P4Info that controllers speak to that of a model which stands in for the switch's own program.
//!
//! Tables, actions and fields are joined by name. Values of translated types go through the operator's maps, but for
//! strings that have no map, which the model numbers itself.

use super::{model, ports};
use crate::settings::Model;
use p4gate_model::Program;
use p4gate_p4info::*;
use p4gate_proto::v1;
use std::collections::HashMap;
use std::sync::Arc;

type Result<T> = std::result::Result<T, Invalid>;

#[doc(hidden)]
pub struct Translation {
    wire: Arc<Schema>,
    model: Arc<Schema>,
    tables: Vec<(TableId, Order)>,
    /// `None` for an action that no table of the model has.
    actions: Vec<Option<(ActionId, Order)>>,
    profiles: Vec<ProfileId>,
    value_sets: Vec<(ValueSetId, Order)>,
    /// By type, the model's value for each number, and for each string.
    maps: HashMap<String, [HashMap<Bits, Bits>; 2]>,
    port_type: Option<String>,
    /// Whether that type is a string, so that the bytes of a port are its name.
    ports_are_names: bool,
}

/// For each field of the model, its position among the wire's.
type Order = Vec<usize>;
type PortMap<'a> = &'a dyn Fn(u32) -> Result<u32>;

fn unknown(message: String) -> Invalid {
    Invalid::new(Code::Unavailable, message)
}

fn named<'a, T>(items: &'a [T], kind: &str, wanted: &str, name: impl Fn(&T) -> &str) -> Result<(usize, &'a T)> {
    let found = items.iter().enumerate().find(|(_, item)| name(item) == wanted);
    found.ok_or_else(|| unknown(format!("the model has no {kind} `{wanted}`")))
}

fn order<T>(owner: &str, wire: &[T], model: &[T], field: fn(&T) -> &Field, agree: fn(&T, &T) -> bool) -> Result<Order> {
    let position = |modelled: &T| {
        wire.iter().position(|spoken| {
            let (a, b) = (field(spoken), field(modelled));
            a.name == b.name && (a.translated || a.width == b.width) && agree(spoken, modelled)
        })
    };
    let order = model.iter().map(position).collect::<Option<Order>>().filter(|order| order.len() == wire.len());
    order.ok_or_else(|| unknown(format!("the fields of `{owner}` differ in the model, by name, width or match kind")))
}

fn key_order(owner: &str, wire: &[Key], model: &[Key]) -> Result<Order> {
    order(owner, wire, model, |key| &key.field, |a, b| a.kind == b.kind)
}

fn map_op<T>(op: Op<T>, map: impl FnOnce(T) -> Result<T>) -> Result<Op<T>> {
    match op {
        Op::Insert(value) => map(value).map(Op::Insert),
        Op::Modify(value) => map(value).map(Op::Modify),
        Op::Delete => Ok(Op::Delete),
    }
}

fn choices_with<T>(choices: Vec<Choice<T>>, port: PortMap, item: impl Fn(T) -> Result<T>) -> Result<Vec<Choice<T>>> {
    let translate = |choice: Choice<T>| {
        Ok(Choice {
            item: item(choice.item)?,
            weight: choice.weight,
            watch_port: choice.watch_port.map(port).transpose()?,
        })
    };
    choices.into_iter().map(translate).collect()
}

fn as_port(modelled: &Bits) -> Result<u32> {
    modelled.to_u64().and_then(|port| port.try_into().ok()).ok_or_else(|| unknown(format!("{modelled} is no port")))
}

impl Translation {
    /// With the program that takes the translated updates. Of `settings`, only the maps and the port type count.
    pub fn new(wire: Arc<Schema>, program: &Program, settings: &Model) -> Result<(Self, Program)> {
        let model = Arc::new(model::schema_behind(&wire, program, settings));
        let program = program.edited(|program| program.schema = model.clone());
        let keys = wire.tables.iter().flat_map(|table| &table.keys).map(|key| &key.field);
        let mut fields = keys.chain(wire.actions.iter().flat_map(|action| &action.params)).chain(&wire.packet_out);
        let ports_are_names = fields.any(|field| field.width == 0 && field.type_name == settings.port_type);
        let table = |table: &Table| {
            let (id, twin) = named(&model.tables, "table", &table.name, |it| &it.name)?;
            // The switch may well have the table, and then the model would not show what its entries do.
            if program.facts.absent_tables.contains(&TableId(id)) {
                return Err(unknown(format!("`{}` is in the model's P4Info, but not in its program", table.name)));
            }
            let [ours, theirs] =
                [(&wire, table), (&model, twin)].map(|(schema, it)| it.profile.map(|id| &schema.profiles[id.0].name));
            if ours != theirs {
                return Err(unknown(format!("the action profile of `{}` differs in the model", table.name)));
            }
            Ok((TableId(id), key_order(&table.name, &table.keys, &twin.keys)?))
        };
        let action = |action: &Action| {
            let Ok((id, twin)) = named(&model.actions, "action", &action.name, |it| &it.name) else { return Ok(None) };
            Ok(Some((ActionId(id), order(&action.name, &action.params, &twin.params, |field| field, |_, _| true)?)))
        };
        let profile = |it: &Profile| Ok(ProfileId(named(&model.profiles, "profile", &it.name, |it| &it.name)?.0));
        let value_set = |set: &ValueSet| {
            let (id, twin) = named(&model.value_sets, "value set", &set.name, |it| &it.name)?;
            Ok((ValueSetId(id), key_order(&set.name, &set.keys, &twin.keys)?))
        };
        let map = |(name, pairs): &(String, Vec<(String, u64)>)| {
            let numbers = pairs.iter().filter_map(|(from, to)| Some((parse_literal(from)?, Bits::from(*to))));
            let strings = pairs.iter().map(|(from, to)| (Numbering::string(from.as_bytes()), Bits::from(*to)));
            (name.clone(), [numbers.collect(), strings.collect()])
        };
        let translation = Self {
            tables: wire.tables.iter().map(table).collect::<Result<_>>()?,
            actions: wire.actions.iter().map(action).collect::<Result<_>>()?,
            profiles: wire.profiles.iter().map(profile).collect::<Result<_>>()?,
            value_sets: wire.value_sets.iter().map(value_set).collect::<Result<_>>()?,
            maps: settings.translate.iter().map(map).collect(),
            port_type: settings.port_type.clone(),
            ports_are_names,
            wire,
            model,
        };
        Ok((translation, program))
    }

    /// What controllers speak.
    pub fn wire(&self) -> &Schema {
        &self.wire
    }

    pub(super) fn ports_are_names(&self) -> bool {
        self.ports_are_names
    }

    /// [`Schema::decode`], into the model's terms.
    pub fn decode(&self, update: &v1::Update) -> Result<Update> {
        match update.entity.as_ref().filter(|_| self.ports_are_names && update.r#type() != v1::update::Type::Delete) {
            Some(entity) => {
                let update = v1::Update { entity: Some(self.with_port_numbers(entity)?), ..*update };
                self.update_with(self.wire.decode(&update)?, &Ok)
            }
            None => self.update(self.wire.decode(update)?),
        }
    }

    /// [`Schema::decode_entity`], into the model's terms.
    pub fn decode_entity(&self, entity: &v1::Entity) -> Result<Update> {
        match self.ports_are_names {
            true => self.update_with(self.wire.decode_entity(&self.with_port_numbers(entity)?)?, &Ok),
            false => self.update(self.wire.decode_entity(entity)?),
        }
    }

    fn with_port_numbers(&self, entity: &v1::Entity) -> Result<v1::Entity> {
        let port_type = self.port_type.as_deref().unwrap_or_default();
        ports::numbered(entity, |name| as_port(self.lookup(port_type, true, &Numbering::string(name))?))
    }

    /// The key of the model's with its table and fields where controllers have them. Its values stay as they are.
    pub(super) fn spoken_key(&self, key: EntryKey) -> Option<EntryKey> {
        let table = self.tables.iter().position(|(modelled, _)| *modelled == key.table)?;
        let mut matches = vec![Match::Any; key.matches.len()];
        self.tables[table].1.iter().zip(key.matches).for_each(|(&position, matched)| matches[position] = matched);
        Some(EntryKey { table: TableId(table), matches, priority: key.priority })
    }

    pub(crate) fn table(&self, wire: TableId) -> TableId {
        self.tables[wire.0].0
    }

    pub fn update(&self, update: Update) -> Result<Update> {
        self.update_with(update, &|port| self.port(port))
    }

    fn update_with(&self, update: Update, port: PortMap) -> Result<Update> {
        Ok(match update {
            Update::Entry { key, op } => {
                let (table, order) = &self.tables[key.table.0];
                let keys = [&self.wire.tables[key.table.0].keys[..], &self.model.tables[table.0].keys];
                let key = EntryKey {
                    table: *table,
                    matches: self.matches(keys, order, &key.matches)?,
                    priority: key.priority,
                };
                Update::Entry { key, op: map_op(op, |target| self.target(target, port))? }
            }
            Update::Default { table, call } => {
                Update::Default { table: self.table(table), call: call.map(|call| self.call(call)).transpose()? }
            }
            Update::Member { profile, id, op } => {
                Update::Member { profile: self.profiles[profile.0], id, op: map_op(op, |call| self.call(call))? }
            }
            Update::Group { profile, id, op } => Update::Group {
                profile: self.profiles[profile.0],
                id,
                op: map_op(op, |choices| choices_with(choices, port, Ok))?,
            },
            Update::Replication { engine, id, op } => {
                let ports = |mut replication: Replication| {
                    for Replica { primary, backups } in &mut replication.replicas {
                        for destination in backups.iter_mut().chain([primary]) {
                            destination.port = port(destination.port)?;
                        }
                    }
                    Ok(replication)
                };
                Update::Replication { engine, id, op: map_op(op, ports)? }
            }
            Update::ValueSet { set: spoken, members } => {
                let (set, order) = &self.value_sets[spoken.0];
                let keys = [&self.wire.value_sets[spoken.0].keys[..], &self.model.value_sets[set.0].keys];
                let members = members.iter().map(|member| self.matches(keys, order, member));
                Update::ValueSet { set: *set, members: members.collect::<Result<_>>()? }
            }
            resource @ Update::Resource { .. } => resource,
        })
    }

    pub(crate) fn packet_out(&self, packet: &v1::PacketOut) -> Result<v1::PacketOut> {
        let mut metadata = Vec::new();
        for given in &packet.metadata {
            if !self.wire.packet_out.iter().any(|field| field.wire_id == given.metadata_id) || given.value.is_empty() {
                let message = format!("packet_out: metadata {} is unknown or empty", given.metadata_id);
                return Err(Invalid::new(Code::InvalidArgument, message));
            }
        }
        for field in &self.wire.packet_out {
            let given = packet.metadata.iter().filter(|given| given.metadata_id == field.wire_id);
            for given in given {
                let value =
                    if field.width == 0 { Numbering::string(&given.value) } else { Bits::from_be_bytes(&given.value) };
                // Builds for different targets pad the header differently.
                match named(&self.model.packet_out, "packet_out field", &field.name, |it| &it.name) {
                    Err(_) if value.is_zero() => {}
                    Ok((_, twin)) if twin.width == 0 => {
                        return Err(unknown(format!(
                            "the width of the model's packet_out field `{}` is unknown",
                            twin.name
                        )));
                    }
                    twin => {
                        let (_, twin) = twin?;
                        let value = self.value(field, twin, &value)?.to_canonical_bytes().into();
                        metadata.push(v1::PacketMetadata { metadata_id: twin.wire_id, value });
                    }
                }
            }
        }
        Ok(v1::PacketOut { payload: packet.payload.clone(), metadata })
    }

    fn lookup(&self, type_name: &str, is_string: bool, value: &Bits) -> Result<&Bits> {
        self.maps.get(type_name).and_then(|maps| maps[usize::from(is_string)].get(value)).ok_or_else(|| {
            let shown = format_value("", if is_string { 0 } else { 32 }, value);
            unknown(format!("the model's `translate` has no value for {shown} of type `{type_name}`"))
        })
    }

    fn value(&self, spoken: &Field, modelled: &Field, value: &Bits) -> Result<Bits> {
        if (spoken.width, modelled.width) == (0, 0) {
            return Ok(value.clone());
        }
        let value = match spoken.type_name.as_deref().filter(|_| spoken.translated) {
            Some(type_name) => self.lookup(type_name, spoken.width == 0, value)?,
            None => value,
        };
        if value.width() > modelled.width {
            return Err(unknown(format!(
                "{value} does not fit the {} bits of the model's `{}`",
                modelled.width, modelled.name
            )));
        }
        Ok(value.clone())
    }

    fn port(&self, port: u32) -> Result<u32> {
        let Some(port_type) = &self.port_type else { return Ok(port) };
        as_port(self.lookup(port_type, false, &u64::from(port).into())?)
    }

    fn matches(&self, [wire, model]: [&[Key]; 2], order: &Order, matches: &[Match]) -> Result<Vec<Match>> {
        let translate = |(&position, key): (&usize, &Key)| {
            let (spoken, width) = (&wire[position].field, key.field.width);
            let value = |value| self.value(spoken, &key.field, value);
            Ok(match &matches[position] {
                same if !spoken.translated || *same == Match::Any => same.clone(),
                Match::Exact(one) => Match::Exact(value(one)?),
                Match::Prefix { value: one, len } if *len == spoken.width => {
                    Match::Prefix { value: value(one)?, len: width }
                }
                Match::Ternary { value: one, mask } if *mask == Bits::ones(spoken.width) => {
                    Match::Ternary { value: value(one)?, mask: Bits::ones(width) }
                }
                Match::Range { low, high } if low == high => Match::Range { low: value(low)?, high: value(high)? },
                _ => {
                    let message = format!("`{}` is translated, so a match on it must select one value", spoken.name);
                    return Err(Invalid::new(Code::InvalidArgument, message));
                }
            })
        };
        order.iter().zip(model).map(translate).collect()
    }

    fn target(&self, target: Target, port: PortMap) -> Result<Target> {
        match target {
            Target::Call(call) => self.call(call).map(Target::Call),
            Target::OneShot(choices) => choices_with(choices, port, |call| self.call(call)).map(Target::OneShot),
            reference @ (Target::Member(_) | Target::Group(_)) => Ok(reference),
        }
    }

    fn call(&self, call: Call) -> Result<Call> {
        let spoken = &self.wire.actions[call.action.0];
        let missing = || unknown(format!("the model has no action `{}`", spoken.name));
        let (action, order) = self.actions[call.action.0].as_ref().ok_or_else(missing)?;
        let params = order.iter().zip(&self.model.actions[action.0].params);
        let args = params.map(|(&position, param)| self.value(&spoken.params[position], param, &call.args[position]));
        Ok(Call { action: *action, args: args.collect::<Result<_>>()? })
    }
}
