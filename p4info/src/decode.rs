//! Wire updates in, validated updates out.
//!
//! Switches accept input that the specification forbids, and each gives it a meaning of its own. So everything that
//! the specification forbids is refused here. Checks that need the installed state are the model's.

mod entry;
mod profile;
mod replication;
mod resource;
mod usual;
pub(crate) mod value;

use crate::schema::{Object, ResourceKind};
use crate::{Code, Invalid, Op, Schema, Update};
use p4gate_proto::v1::{self, entity::Entity, update::Type};
use std::fmt::Display;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verb {
    Insert,
    Modify,
    Delete,
    /// The switch reports that it holds the entity.
    Read,
}

impl Verb {
    fn of(number: i32) -> Result<Self, Invalid> {
        match Type::try_from(number) {
            Ok(Type::Insert) => Ok(Self::Insert),
            Ok(Type::Modify) => Ok(Self::Modify),
            Ok(Type::Delete) => Ok(Self::Delete),
            Ok(Type::Unspecified) => Err(invalid("the update has no type")),
            Err(_) => Err(unknown(format_args!("update type {number}"))),
        }
    }

    /// A DELETE has only a key, so `value` is not looked at.
    fn op<T>(self, value: impl FnOnce() -> Result<T, Invalid>) -> Result<Op<T>, Invalid> {
        match self {
            Self::Insert | Self::Read => value().map(Op::Insert),
            Self::Modify => value().map(Op::Modify),
            Self::Delete => Ok(Op::Delete),
        }
    }

    fn must_modify(self) -> Result<(), Invalid> {
        require(matches!(self, Self::Modify | Self::Read), "it always exists, so it takes only MODIFY")
    }
}

impl Schema {
    /// Validates an update, and brings it into canonical form.
    pub fn decode(&self, update: &v1::Update) -> Result<Update, Invalid> {
        let verb = Verb::of(update.r#type)?;
        self.entity(verb, update.entity.as_ref().ok_or_else(|| invalid("the update has no entity"))?)
    }

    /// An entity from a Read, as the update that installs it.
    /// Constant entries and defaults are the program's own and need no installing: they give [`Update::Resource`].
    pub fn decode_entity(&self, entity: &v1::Entity) -> Result<Update, Invalid> {
        self.entity(Verb::Read, entity)
    }

    /// Holds an update that was put together by hand to the checks of [`Schema::decode`].
    pub fn validate(&self, update: Update) -> Result<Update, Invalid> {
        self.encode(&update).map_or(Ok(update), |wire| self.decode(&wire))
    }

    fn entity(&self, verb: Verb, entity: &v1::Entity) -> Result<Update, Invalid> {
        match entity.entity.as_ref().ok_or_else(|| unknown("this kind of entity"))? {
            Entity::TableEntry(entry) => self.table_entry(verb, entry),
            Entity::ActionProfileMember(member) => self.member(verb, member),
            Entity::ActionProfileGroup(group) => self.group(verb, group),
            Entity::PacketReplicationEngineEntry(entry) => self.replication(verb, entry),
            Entity::ValueSetEntry(entry) => self.value_set(verb, entry),
            Entity::CounterEntry(it) => self.cell(verb, ResourceKind::Counter, it.counter_id, it.index),
            Entity::MeterEntry(it) => self.cell(verb, ResourceKind::Meter, it.meter_id, it.index),
            Entity::RegisterEntry(it) => self.cell(verb, ResourceKind::Register, it.register_id, it.index),
            Entity::DirectCounterEntry(it) => self.direct(verb, ResourceKind::DirectCounter, it.table_entry.as_ref()),
            Entity::DirectMeterEntry(it) => self.direct(verb, ResourceKind::DirectMeter, it.table_entry.as_ref()),
            Entity::DigestEntry(digest) => self.digest(verb, digest.digest_id),
            // Some switches take members and groups in this wrapping, so it can change forwarding.
            Entity::ExternEntry(entry) => {
                Err(unknown(format_args!("an extern entry of type {}", entry.extern_type_id)))
            }
        }
    }

    fn value_set(&self, verb: Verb, entry: &v1::ValueSetEntry) -> Result<Update, Invalid> {
        let Some(&Object::ValueSet(id)) = self.objects.get(&entry.value_set_id) else {
            return Err(no_such("value set", entry.value_set_id));
        };
        let set = &self.value_sets[id.0];
        within("value set", &set.name, || {
            verb.must_modify()?;
            if entry.members.len() > set.size {
                let cause = format!("{} members do not fit its size of {}", entry.members.len(), set.size);
                return Err(Invalid::new(Code::ResourceExhausted, cause));
            }
            let mut members = Vec::with_capacity(entry.members.len());
            for member in &entry.members {
                let matches = value::matches(verb, &set.keys, member.r#match.iter().map(value::given))?;
                if members.contains(&matches) {
                    return Err(Invalid::new(Code::AlreadyExists, "a member is listed twice"));
                }
                members.push(matches);
            }
            Ok(Update::ValueSet { set: id, members })
        })
    }
}

/// Puts `noun name: ` in front of any complaint.
#[inline]
pub(crate) fn within<T>(
    noun: &str,
    name: impl Display,
    work: impl FnOnce() -> Result<T, Invalid>,
) -> Result<T, Invalid> {
    work().map_err(|Invalid { code, message }| Invalid::new(code, format!("{noun} {name}: {message}")))
}

#[inline]
pub(crate) fn require(condition: bool, otherwise: impl Display) -> Result<(), Invalid> {
    if condition { Ok(()) } else { Err(invalid(otherwise)) }
}

#[cold]
pub(crate) fn invalid(cause: impl Display) -> Invalid {
    Invalid::new(Code::InvalidArgument, cause.to_string())
}

#[cold]
pub(crate) fn unknown(what: impl Display) -> Invalid {
    Invalid::new(Code::Unavailable, format!("p4gate does not model {what}"))
}

#[cold]
fn no_such(noun: &str, id: u32) -> Invalid {
    invalid(format_args!("no {noun} has id {id}"))
}
