//! From a P4Info to a schema.

use super::*;
use p4gate_proto::config::{self, P4Info, action_ref::Scope, match_field};
use rustc_hash::FxHashSet;

/// Wider than any field of a real pipeline, and small enough that a mask of this width is cheap.
const MAX_WIDTH: usize = 1 << 16;

/// Why a P4Info cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SchemaError(pub(super) String);

type Result<T> = std::result::Result<T, SchemaError>;

impl Schema {
    /// Resolves every id. One that is used twice, or that leads nowhere, is an error.
    pub fn new(p4info: &P4Info) -> Result<Self> {
        let loader = Loader { p4info, objects: index(p4info)? };
        let schema = Self {
            tables: each(&p4info.tables, "table", |it| &it.preamble, |it, names| loader.table(it, names))?,
            actions: each(&p4info.actions, "action", |it| &it.preamble, |it, names| loader.action(it, names))?,
            profiles: each(
                &p4info.action_profiles,
                "profile",
                |it| &it.preamble,
                |it, names| loader.profile(it, names),
            )?,
            value_sets: each(
                &p4info.value_sets,
                "value set",
                |it| &it.preamble,
                |it, names| loader.value_set(it, names),
            )?,
            packet_in: loader.controller_header("packet_in")?,
            packet_out: loader.controller_header("packet_out")?,
            numbering: Arc::default(),
            objects: loader.objects,
        };
        schema.check_profiles_agree_with_tables()?;
        Ok(schema)
    }

    fn check_profiles_agree_with_tables(&self) -> Result<()> {
        for (at, profile) in self.profiles.iter().enumerate() {
            for (position, table) in self.tables.iter().enumerate() {
                if (table.profile == Some(ProfileId(at))) != profile.tables.contains(&TableId(position)) {
                    let (table, profile) = (&table.name, &profile.name);
                    return Err(SchemaError(format!(
                        "of table `{table}` and profile `{profile}`, only one lists the other"
                    )));
                }
            }
        }
        Ok(())
    }
}

fn index(p4info: &P4Info) -> Result<FxHashMap<u32, Object>> {
    use ResourceKind::*;
    let mut objects = FxHashMap::default();
    let mut owners = FxHashMap::default();
    let mut add = |preamble: &Option<config::Preamble>, object: Object| {
        let Some(config::Preamble { id: id @ 1.., name, .. }) = preamble else {
            let name = preamble.as_ref().map_or("an object".into(), |preamble| format!("`{}`", preamble.name));
            return Err(SchemaError(format!("{name} has no id")));
        };
        objects.insert(*id, object);
        match owners.insert(*id, name.clone()) {
            Some(other) => Err(SchemaError(format!("`{other}` and `{name}` both have id {id}"))),
            None => Ok(()),
        }
    };
    (0..).zip(&p4info.tables).try_for_each(|(at, it)| add(&it.preamble, Object::Table(TableId(at))))?;
    (0..).zip(&p4info.actions).try_for_each(|(at, it)| add(&it.preamble, Object::Action(ActionId(at))))?;
    (0..).zip(&p4info.action_profiles).try_for_each(|(at, it)| add(&it.preamble, Object::Profile(ProfileId(at))))?;
    (0..).zip(&p4info.value_sets).try_for_each(|(at, it)| add(&it.preamble, Object::ValueSet(ValueSetId(at))))?;
    let resources = (p4info.counters.iter().map(|it| (&it.preamble, Counter, it.size)))
        .chain(p4info.meters.iter().map(|it| (&it.preamble, Meter, it.size)))
        .chain(p4info.registers.iter().map(|it| (&it.preamble, Register, it.size.into())))
        .chain(p4info.digests.iter().map(|it| (&it.preamble, Digest, 0)))
        .chain(p4info.direct_counters.iter().map(|it| (&it.preamble, DirectCounter, 0)))
        .chain(p4info.direct_meters.iter().map(|it| (&it.preamble, DirectMeter, 0)))
        .chain(p4info.controller_packet_metadata.iter().map(|it| (&it.preamble, Other, 0)))
        .chain(p4info.externs.iter().flat_map(|it| &it.instances).map(|it| (&it.preamble, Other, 0)));
    for (preamble, kind, size) in resources {
        let name = preamble.as_ref().map(|preamble| preamble.name.clone()).unwrap_or_default();
        add(preamble, Object::Resource { kind, name, size })?;
    }
    Ok(objects)
}

/// Converts the objects of one kind, and says which of them a complaint is about.
fn each<Wire, Loaded>(
    objects: &[Wire],
    noun: &str,
    preamble: impl Fn(&Wire) -> &Option<config::Preamble>,
    convert: impl Fn(&Wire, config::Preamble) -> std::result::Result<Loaded, String>,
) -> Result<Vec<Loaded>> {
    let mut names = FxHashSet::default();
    let load = |object| {
        let preamble = preamble(object).clone().unwrap_or_default();
        let name = preamble.name.clone();
        let loaded =
            if names.insert(name.clone()) { convert(object, preamble) } else { Err("its name is used twice".into()) };
        loaded.map_err(|cause| SchemaError(format!("{noun} `{name}`: {cause}")))
    };
    objects.iter().map(load).collect()
}

struct Loader<'a> {
    p4info: &'a P4Info,
    objects: FxHashMap<u32, Object>,
}

type Converted<T> = std::result::Result<T, String>;

impl Loader<'_> {
    fn table(&self, table: &config::Table, preamble: config::Preamble) -> Converted<Table> {
        let profile = |id| match self.objects.get(&id) {
            Some(&Object::Profile(profile)) => Ok(profile),
            _ => Err(format!("no action profile has id {id}")),
        };
        let direct_resource = |id: &u32| match self.objects.get(id) {
            Some(&Object::Resource { kind, .. }) => Ok(kind),
            _ => Err(format!("no direct resource has id {id}")),
        };
        let action_ref = |listed: &config::ActionRef| {
            let is = |scope: Scope| listed.scope == scope as i32;
            Ok(ActionRef {
                action: self.action_id(listed.id)?,
                in_entries: is(Scope::TableAndDefault) || is(Scope::TableOnly),
                as_default: is(Scope::TableAndDefault) || is(Scope::DefaultOnly),
            })
        };
        let if_set = |id: u32| (id != 0).then_some(id);
        Ok(Table {
            wire_id: preamble.id,
            name: preamble.name,
            annotations: preamble.annotations,
            keys: self.keys(&table.match_fields)?,
            actions: table.action_refs.iter().map(action_ref).collect::<Converted<_>>()?,
            profile: if_set(table.implementation_id).map(profile).transpose()?,
            const_default: if_set(table.const_default_action_id).map(|id| self.action_id(id)).transpose()?,
            is_const: table.is_const_table,
            size: size(table.size)?,
            direct_resources: table.direct_resource_ids.iter().map(direct_resource).collect::<Converted<_>>()?,
            is_unread: false,
            has_idle_timeout: table.idle_timeout_behavior != 0,
            unknown_match_kind: table.match_fields.iter().find_map(|field| match_kind(field).err()),
        })
    }

    fn action_id(&self, id: u32) -> Converted<ActionId> {
        match self.objects.get(&id) {
            Some(&Object::Action(action)) => Ok(action),
            _ => Err(format!("no action has id {id}")),
        }
    }

    fn action(&self, action: &config::Action, preamble: config::Preamble) -> Converted<Action> {
        let params =
            action.params.iter().map(|it| self.field(it.id, &it.name, &it.annotations, it.bitwidth, &it.type_name));
        Ok(Action {
            wire_id: preamble.id,
            name: preamble.name,
            annotations: preamble.annotations,
            params: distinct(params)?,
        })
    }

    fn profile(&self, profile: &config::ActionProfile, preamble: config::Preamble) -> Converted<Profile> {
        let table = |id: &u32| match self.objects.get(id) {
            Some(&Object::Table(table)) => Ok(table),
            _ => Err(format!("no table has id {id}")),
        };
        Ok(Profile {
            wire_id: preamble.id,
            name: preamble.name,
            tables: profile.table_ids.iter().map(table).collect::<Converted<_>>()?,
            with_selector: profile.with_selector,
            size: size(profile.size)?,
            max_group_size: size(profile.max_group_size.into())?,
            max_member_weight: match profile.selector_size_semantics {
                Some(config::action_profile::SelectorSizeSemantics::SumOfMembers(limit)) => {
                    Some(limit.max_member_weight.try_into().unwrap_or(0))
                }
                _ => None,
            },
            weights_disallowed: profile.weights_disallowed,
        })
    }

    fn value_set(&self, set: &config::ValueSet, preamble: config::Preamble) -> Converted<ValueSet> {
        if let Some(kind) = set.r#match.iter().find_map(|field| match_kind(field).err()) {
            return Err(format!("the match kind `{kind}` is not supported"));
        }
        Ok(ValueSet {
            wire_id: preamble.id,
            name: preamble.name,
            keys: self.keys(&set.r#match)?,
            size: size(set.size.into())?,
        })
    }

    fn controller_header(&self, name: &str) -> Result<Vec<Field>> {
        let headers = self.p4info.controller_packet_metadata.iter();
        let named = headers.filter(|header| header.preamble.as_ref().is_some_and(|preamble| preamble.name == name));
        let fields = named.flat_map(|header| &header.metadata);
        distinct(fields.map(|it| self.field(it.id, &it.name, &it.annotations, it.bitwidth, &it.type_name)))
            .map_err(|cause| SchemaError(format!("controller header `{name}`: {cause}")))
    }

    fn keys(&self, keys: &[config::MatchField]) -> Converted<Vec<Key>> {
        let fields =
            distinct(keys.iter().map(|it| self.field(it.id, &it.name, &it.annotations, it.bitwidth, &it.type_name)))?;
        let kinds = keys.iter().map(|key| match_kind(key).unwrap_or(MatchKind::Exact));
        Ok(fields.into_iter().zip(kinds).map(|(field, kind)| Key { field, kind }).collect())
    }

    fn field(
        &self,
        wire_id: u32,
        name: &str,
        annotations: &[String],
        bitwidth: i32,
        type_name: &Option<config::P4NamedType>,
    ) -> Converted<Field> {
        use config::{p4_new_type_spec::Representation, p4_new_type_translation::SdnType};
        let type_name = type_name.as_ref().map(|named| named.name.clone());
        let new_type = type_name.as_ref().and_then(|name| self.p4info.type_info.as_ref()?.new_types.get(name));
        let translation = new_type.and_then(|new_type| match &new_type.representation {
            Some(Representation::TranslatedType(translation)) => translation.sdn_type,
            _ => None,
        });
        let of_type = new_type.into_iter().flat_map(|new_type| &new_type.annotations);
        let mappings = of_type.filter(|annotation| annotation.starts_with("@p4runtime_translation_mappings"));
        let checked = |bits: i32| {
            let width = usize::try_from(bits).ok().filter(|width| (1..=MAX_WIDTH).contains(width));
            width.ok_or_else(|| format!("`{name}` is {bits} bits wide"))
        };
        Ok(Field {
            wire_id,
            // The only field of a value set has no name.
            name: if name.is_empty() { "value" } else { name }.into(),
            annotations: annotations.iter().chain(mappings).cloned().collect(),
            width: match translation {
                Some(SdnType::SdnString(_)) => 0,
                Some(SdnType::SdnBitwidth(bits)) => checked(bits)?,
                // p4c gives no width for `bit<0>` and for `error`.
                None if bitwidth == 0 => 0,
                None => checked(bitwidth)?,
            },
            translated: translation.is_some(),
            type_name,
        })
    }
}

/// The error is the name of a kind that P4Runtime does not define.
fn match_kind(field: &config::MatchField) -> Converted<MatchKind> {
    use match_field::{Match, MatchType};
    match &field.r#match {
        Some(Match::OtherMatchType(name)) => Err(name.clone()),
        Some(Match::MatchType(number)) => match MatchType::try_from(*number) {
            Ok(MatchType::Exact) => Ok(MatchKind::Exact),
            Ok(MatchType::Lpm) => Ok(MatchKind::Lpm),
            Ok(MatchType::Ternary) => Ok(MatchKind::Ternary),
            Ok(MatchType::Range) => Ok(MatchKind::Range),
            Ok(MatchType::Optional) => Ok(MatchKind::Optional),
            Ok(MatchType::Unspecified) | Err(_) => Err(number.to_string()),
        },
        None => Err("unspecified".into()),
    }
}

fn distinct(fields: impl Iterator<Item = Converted<Field>>) -> Converted<Vec<Field>> {
    let fields: Vec<Field> = fields.collect::<Converted<_>>()?;
    let mut owners = FxHashMap::default();
    for field in &fields {
        if let Some(other) = owners.insert(field.wire_id, &field.name) {
            return Err(format!("`{other}` and `{}` both have id {}", field.name, field.wire_id));
        }
    }
    Ok(fields)
}

fn size(size: i64) -> Converted<usize> {
    size.try_into().map_err(|_| format!("its size is {size}"))
}
