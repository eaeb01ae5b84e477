//! Enforces references both ways: none to what is missing, and no delete of what is in use.

mod links;

pub(crate) use links::Links;

use crate::entry::{EntryBreach, EntryRules};
use links::{Column, Holder, Link};
use p4gate_p4info::{Bits, Call, Engine, EntryKey, Match, ProfileId, TableId, Target, Update};
use std::collections::HashMap;
use std::sync::Arc;

pub(crate) const MULTICAST_TABLE: &str = "builtin::multicast_group_table";
pub(crate) const CLONE_TABLE: &str = "builtin::clone_session_table";

/// The entities of one switch that refer or can be referred to.
#[derive(Clone, Debug, Default)]
pub struct References {
    links: Arc<Links>,
    entities: HashMap<Entity, Ties>,
    /// How many entities offer each value, and how many need it.
    offered: HashMap<Tie, usize>,
    needed: HashMap<Tie, usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Entity {
    Entry(EntryKey),
    Default(TableId),
    Member(ProfileId, u32),
    Replication(Engine, u32),
}

/// A position in the links, and a value for each of that link's columns.
type Tie = (usize, Vec<Bits>);

#[derive(Clone, Debug, Default)]
struct Ties {
    offers: Vec<Tie>,
    needs: Vec<Tie>,
}

/// An entry's key, a call or a replica, with its values by column. A key that is left out has none.
type Row = (Holder, Vec<Option<Bits>>);

fn call_row(call: &Call) -> Row {
    (Holder::Action(call.action), call.args.iter().cloned().map(Some).collect())
}

fn key_row(key: &EntryKey) -> Row {
    let value = |matched: &Match| match matched {
        Match::Exact(value) | Match::Prefix { value, .. } | Match::Ternary { value, .. } => Some(value.clone()),
        Match::Range { low, high } => (low == high).then(|| low.clone()),
        Match::Any => None,
    };
    (Holder::Table(key.table), key.matches.iter().map(value).collect())
}

/// The entity that an update writes, and its rows afterwards.
fn rows(update: &Update) -> Option<(Entity, Vec<Row>)> {
    Some(match update {
        Update::Entry { key, op } => {
            let mut rows = Vec::from_iter(op.value().map(|_| key_row(key)));
            match op.value() {
                Some(Target::Call(call)) => rows.push(call_row(call)),
                Some(Target::OneShot(choices)) => rows.extend(choices.iter().map(|choice| call_row(&choice.item))),
                _ => {}
            }
            (Entity::Entry(key.clone()), rows)
        }
        Update::Default { table, call } => (Entity::Default(*table), call.iter().map(call_row).collect()),
        Update::Member { profile, id, op } => (Entity::Member(*profile, *id), Vec::from_iter(op.value().map(call_row))),
        Update::Replication { engine, id, op } => {
            let row = |values: &[u32]| {
                (Holder::Engine(*engine), values.iter().map(|&value| Some(u64::from(value).into())).collect())
            };
            let replicas = op.value().iter().flat_map(|group| &group.replicas).collect::<Vec<_>>();
            let destinations =
                replicas.iter().flat_map(|replica| std::iter::once(&replica.primary).chain(&replica.backups));
            let rows = op
                .value()
                .map(|_| row(&[*id]))
                .into_iter()
                .chain(destinations.map(|to| row(&[*id, to.port, to.instance])));
            (Entity::Replication(*engine, *id), rows.collect())
        }
        Update::Group { .. } | Update::ValueSet { .. } | Update::Resource { .. } => return None,
    })
}

/// The value in a form in which a string and a number with the same bytes are equal. The empty string is `None`: it is
/// the id of something that is always there, such as the default VRF.
fn comparable(value: &Bits, own: &Column, other: &Column) -> Option<Bits> {
    match (own.width, other.width) {
        (0, _) if value.width() <= 1 => None,
        (1.., 0) => Some(Bits::from_be_bytes(&[&[1][..], &value.to_canonical_bytes()].concat())),
        _ => Some(value.clone()),
    }
}

impl References {
    pub fn new(rules: &EntryRules) -> Self {
        Self { links: rules.links.clone(), ..Self::default() }
    }

    /// Whether the program declares no references.
    pub fn is_empty(&self) -> bool {
        self.links.all.is_empty()
    }

    /// Whether the update makes, drops or satisfies a reference. If not, [`Self::apply`] changes nothing.
    pub fn involves(&self, update: &Update) -> bool {
        self.change(update).is_some()
    }

    /// Whether the entity that the update writes is one that a reference can lead to now.
    pub fn can_be_referred_to(&self, update: &Update) -> bool {
        rows(update).and_then(|(entity, _)| self.entities.get(&entity)).is_some_and(|ties| !ties.offers.is_empty())
    }

    /// The entity that the update writes and its ties afterwards, if it has any before or after.
    fn change(&self, update: &Update) -> Option<(Entity, Ties)> {
        if self.is_empty() {
            return None;
        }
        let (entity, rows) = rows(update)?;
        let mut ties = Ties::default();
        for (holder, values) in &rows {
            let value = |own: &Column, other| comparable(values.get(own.index)?.as_ref()?, own, other);
            for (position, link) in self.links.all.iter().enumerate() {
                if link.from == *holder {
                    let needed: Option<_> = link.columns.iter().map(|(from, to)| value(from, to)).collect();
                    ties.needs.extend(needed.map(|values| (position, values)));
                }
                if link.to == *holder {
                    let offered: Option<_> = link.columns.iter().map(|(from, to)| value(to, from)).collect();
                    ties.offers.extend(offered.map(|values| (position, values)));
                }
            }
        }
        for list in [&mut ties.needs, &mut ties.offers] {
            list.sort();
            list.dedup();
        }
        (!ties.is_empty() || self.entities.contains_key(&entity)).then_some((entity, ties))
    }

    /// The first reference that the update would leave dangling. One that dangles already is no reason to refuse.
    pub fn check(&self, update: &Update) -> Option<EntryBreach> {
        let (entity, after) = self.change(update)?;
        let none = Ties::default();
        let before = self.entities.get(&entity).unwrap_or(&none);
        let has = |list: &[Tie], tie: &Tie| usize::from(list.binary_search(tie).is_ok());
        let count = |counts: &HashMap<Tie, usize>, tie: &Tie| counts.get(tie).copied().unwrap_or(0);
        let offers = |tie| count(&self.offered, tie) - has(&before.offers, tie) + has(&after.offers, tie);
        let needs = |tie| count(&self.needed, tie) - has(&before.needs, tie) + has(&after.needs, tie);
        if let Some(tie) = after.needs.iter().find(|tie| has(&before.needs, tie) == 0 && offers(tie) == 0) {
            return Some(
                self.breach(tie, |link, entry| format!("{} refers to {entry}, which does not exist", link.from_name)),
            );
        }
        let tie = before.offers.iter().find(|tie| offers(tie) == 0 && needs(tie) > 0)?;
        Some(self.breach(tie, |link, entry| format!("{} still refers to {entry}", link.from_name)))
    }

    fn breach(&self, (position, values): &Tie, say: impl Fn(&Link, String) -> String) -> EntryBreach {
        let link = &self.links.all[*position];
        let mut entry = link.to_name.clone();
        for ((from, to), value) in link.columns.iter().zip(values) {
            entry +=
                &format!(" {}={}", to.name, p4gate_p4info::format_value(&to.name, to.width.min(from.width), value));
        }
        EntryBreach {
            rule: link.rule.clone(),
            mode: self.links.mode,
            clause: format!("@refers_to: {}", say(link, entry)),
        }
    }

    /// Records an update that the switch has applied.
    pub fn apply(&mut self, update: &Update) {
        let Some((entity, after)) = self.change(update) else { return };
        let before = self.entities.remove(&entity).unwrap_or_default();
        for (counts, gone, added) in
            [(&mut self.offered, before.offers, &after.offers), (&mut self.needed, before.needs, &after.needs)]
        {
            for tie in added {
                *counts.entry(tie.clone()).or_default() += 1;
            }
            for tie in gone {
                match counts.get_mut(&tie) {
                    Some(count @ 2..) => *count -= 1,
                    _ => drop(counts.remove(&tie)),
                }
            }
        }
        if !after.is_empty() {
            self.entities.insert(entity, after);
        }
    }
}

impl Ties {
    fn is_empty(&self) -> bool {
        self.offers.is_empty() && self.needs.is_empty()
    }
}
