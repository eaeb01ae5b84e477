//! Updates in their wire form, with canonical byte strings.

use crate::literal::string_bytes;
use crate::{
    Bits, Call, Choice, Engine, Field, Key, Match, MatchKind, Op, Replica, Replication, Schema, Table, Target, Update,
};
use p4gate_proto::v1::{self, entity::Entity, field_match, update::Type};
use prost::bytes::Bytes;

impl Schema {
    /// `None` for [`Update::Resource`], which keeps only a description.
    pub fn encode(&self, update: &Update) -> Option<v1::Update> {
        let (verb, entity) = match update {
            Update::Entry { key, op } => {
                let table = &self.tables[key.table.0];
                let entry = v1::TableEntry {
                    table_id: table.wire_id,
                    r#match: matches(&table.keys, &key.matches),
                    priority: key.priority.cast_signed(),
                    action: op.value().map(|target| self.encode_target(table, target)),
                    ..Default::default()
                };
                (verb(op), Entity::TableEntry(entry))
            }
            Update::Default { table, call } => {
                let table = &self.tables[table.0];
                let action = call.clone().map(|call| self.encode_target(table, &Target::Call(call)));
                let entry =
                    v1::TableEntry { table_id: table.wire_id, is_default_action: true, action, ..Default::default() };
                (Type::Modify, Entity::TableEntry(entry))
            }
            Update::Member { profile, id, op } => {
                let member = v1::ActionProfileMember {
                    action_profile_id: self.profiles[profile.0].wire_id,
                    member_id: *id,
                    action: op.value().map(|call| self.encode_call(call)),
                };
                (verb(op), Entity::ActionProfileMember(member))
            }
            Update::Group { profile, id, op } => {
                let profile = &self.profiles[profile.0];
                let member = |choice: &Choice<u32>| v1::action_profile_group::Member {
                    member_id: choice.item,
                    weight: weight(choice, profile.weights_disallowed),
                    watch_kind: choice.watch_port.map(port).map(v1::action_profile_group::member::WatchKind::WatchPort),
                };
                let members = op.value().into_iter().flatten().map(member).collect();
                let group =
                    v1::ActionProfileGroup { action_profile_id: profile.wire_id, group_id: *id, members, max_size: 0 };
                (verb(op), Entity::ActionProfileGroup(group))
            }
            Update::Replication { engine, id, op } => (verb(op), replication(*engine, *id, op.value())),
            Update::ValueSet { set, members } => {
                let set = &self.value_sets[set.0];
                let members = members.iter().map(|it| v1::ValueSetMember { r#match: matches(&set.keys, it) }).collect();
                (Type::Modify, Entity::ValueSetEntry(v1::ValueSetEntry { value_set_id: set.wire_id, members }))
            }
            Update::Resource { .. } => return None,
        };
        Some(v1::Update { r#type: verb.into(), entity: Some(v1::Entity { entity: Some(entity) }) })
    }

    fn encode_target(&self, table: &Table, target: &Target) -> v1::TableAction {
        use v1::table_action::Type;
        let choice = |choice: &Choice<Call>| v1::ActionProfileAction {
            action: Some(self.encode_call(&choice.item)),
            weight: weight(choice, table.profile.is_some_and(|id| self.profiles[id.0].weights_disallowed)),
            watch_kind: choice.watch_port.map(port).map(v1::action_profile_action::WatchKind::WatchPort),
        };
        let action = match target {
            Target::Call(call) => Type::Action(self.encode_call(call)),
            Target::Member(id) => Type::ActionProfileMemberId(*id),
            Target::Group(id) => Type::ActionProfileGroupId(*id),
            Target::OneShot(choices) => Type::ActionProfileActionSet(v1::ActionProfileActionSet {
                action_profile_actions: choices.iter().map(choice).collect(),
                ..Default::default()
            }),
        };
        v1::TableAction { r#type: Some(action) }
    }

    fn encode_call(&self, call: &Call) -> v1::Action {
        let action = &self.actions[call.action.0];
        let param =
            |(field, value): (&Field, _)| v1::action::Param { param_id: field.wire_id, value: bytes(field, value) };
        v1::Action { action_id: action.wire_id, params: action.params.iter().zip(&call.args).map(param).collect() }
    }
}

fn verb<T>(op: &Op<T>) -> Type {
    match op {
        Op::Insert(_) => Type::Insert,
        Op::Modify(_) => Type::Modify,
        Op::Delete => Type::Delete,
    }
}

fn bytes(field: &Field, value: &Bits) -> Bytes {
    if field.is_string() { string_bytes(value) } else { value.to_canonical_bytes() }.into()
}

fn port(port: u32) -> Bytes {
    Bits::from(u64::from(port)).to_canonical_bytes().into()
}

fn weight<T>(choice: &Choice<T>, weights_disallowed: bool) -> i32 {
    if weights_disallowed && choice.weight == 1 { 0 } else { choice.weight.cast_signed() }
}

fn matches(keys: &[Key], matches: &[Match]) -> Vec<v1::FieldMatch> {
    use field_match::FieldMatchType as Kind;
    let encode = |(key, matched): (&Key, &Match)| {
        let bytes = |value| bytes(&key.field, value);
        let kind = match matched {
            Match::Any => return None,
            Match::Exact(value) if key.kind == MatchKind::Optional => {
                Kind::Optional(field_match::Optional { value: bytes(value) })
            }
            Match::Exact(value) => Kind::Exact(field_match::Exact { value: bytes(value) }),
            Match::Prefix { value, len } => {
                Kind::Lpm(field_match::Lpm { value: bytes(value), prefix_len: (*len).try_into().unwrap_or(i32::MAX) })
            }
            Match::Ternary { value, mask } => {
                Kind::Ternary(field_match::Ternary { value: bytes(value), mask: bytes(mask) })
            }
            Match::Range { low, high } => Kind::Range(field_match::Range { low: bytes(low), high: bytes(high) }),
        };
        Some(v1::FieldMatch { field_id: key.field.wire_id, field_match_type: Some(kind) })
    };
    keys.iter().zip(matches).filter_map(encode).collect()
}

fn replication(engine: Engine, id: u32, content: Option<&Replication>) -> Entity {
    use v1::packet_replication_engine_entry::Type;
    // `egress_port` is deprecated, but it is the form that every switch reads.
    let replica = |Replica { primary, backups }: &Replica| v1::Replica {
        port_kind: Some(v1::replica::PortKind::EgressPort(primary.port)),
        instance: primary.instance,
        backup_replicas: backups
            .iter()
            .map(|to| v1::BackupReplica { port: port(to.port), instance: to.instance })
            .collect(),
    };
    let replicas = content.into_iter().flat_map(|content| &content.replicas).map(replica).collect();
    let entry = match engine {
        Engine::Multicast => Type::MulticastGroupEntry(v1::MulticastGroupEntry {
            multicast_group_id: id,
            replicas,
            ..Default::default()
        }),
        Engine::Clone => Type::CloneSessionEntry(v1::CloneSessionEntry {
            session_id: id,
            replicas,
            class_of_service: 0,
            packet_length_bytes: content.map_or(0, |content| content.truncate_to.cast_signed()),
        }),
    };
    Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type: Some(entry) })
}
