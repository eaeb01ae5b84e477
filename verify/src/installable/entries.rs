//! From the results that a solution wants of its lookups, to entries that give them.

use crate::results::Fanout;
use p4gate_model::state::{Relation, ResultLayout};
use p4gate_model::{Program, State};
use p4gate_p4info::*;
use std::sync::Arc;

/// Any port will do: that it is down is an unknown.
const WATCHED_PORT: u32 = 1;

/// For each key that was looked up, the results that it has to be able to give.
#[derive(Default)]
pub(crate) struct Wanted(Vec<(Relation, Bits, Vec<Bits>)>);

impl Wanted {
    pub(crate) fn add(&mut self, relation: Relation, key: &Bits, result: &Bits) {
        match self.0.iter_mut().find(|(known, other, _)| *known == relation && other == key) {
            Some((.., results)) if results.contains(result) => {}
            Some((.., results)) => results.push(result.clone()),
            None => self.0.push((relation, key.clone(), vec![result.clone()])),
        }
    }
}

/// A fresh switch's state with entries that give what is wanted, and the updates that made a difference to it.
pub(crate) fn install(program: &Arc<Program>, wanted: &Wanted) -> (State, Vec<Update>) {
    let (mut state, mut updates) = (State::new(program.clone()), Vec::new());
    for (relation, key, results) in &wanted.0 {
        match *relation {
            Relation::Table(table) if table.0 < program.schema.tables.len() => {
                for_table(program, table, (key, results), &mut updates)
            }
            Relation::ValueSet(set) if set.0 < program.schema.value_sets.len() => {
                let in_set =
                    wanted.0.iter().filter(|(other, _, results)| other == relation && results.contains(&Bits::from(1)));
                let members = in_set.map(|(_, key, _)| member_of_set(&program.schema.value_sets[set.0].keys, key));
                updates.push(Update::ValueSet { set, members: members.collect() });
            }
            Relation::Replicas if results.iter().any(|result| result.bit(ResultLayout::HIT)) => {
                let destinations = results.iter().flat_map(|result| Fanout::Sampled.destinations(result));
                let replicas = destinations.map(|primary| Replica { primary, backups: Vec::new() }).collect();
                updates.push(program.replication_insert(key, replicas));
            }
            _ => {}
        }
    }
    updates.retain(|update| state.plan(update).is_ok_and(|change| !change.is_empty()) && state.update(update).is_ok());
    (state, updates)
}

fn for_table(program: &Program, table: TableId, (key, results): (&Bits, &[Bits]), updates: &mut Vec<Update>) {
    let (declared, layout) = (&program.schema.tables[table.0], program.key_layout(table));
    let calls: Vec<Option<Call>> = results.iter().map(|result| program.result_layout(table).call(result)).collect();
    if !results.iter().any(|result| result.bit(ResultLayout::HIT)) {
        return updates
            .extend(calls.into_iter().flatten().take(1).map(|call| Update::Default { table, call: Some(call) }));
    }
    // A hit that runs nothing has found every member's port down.
    let watch_port = calls.contains(&None).then_some(WATCHED_PORT);
    let mut calls: Vec<Call> = calls.into_iter().flatten().collect();
    if calls.is_empty() {
        let action = declared.actions.iter().find(|known| known.in_entries).map(|known| known.action);
        let with_zeros = |action: ActionId| Call {
            action,
            args: program.schema.actions[action.0].params.iter().map(|_| Bits::ZERO).collect(),
        };
        calls.extend(action.map(with_zeros));
    }
    let Some(target) = target(&program.schema, declared, calls, watch_port, updates) else { return };
    let fields = declared.keys.iter().zip(layout.unpack(key)).zip(layout.spans());
    let matches = fields.map(|((key, value), (_, padded))| only(key, value, padded)).collect();
    let key = EntryKey { table, matches, priority: declared.has_priorities().into() };
    updates.push(Update::Entry { key, op: Op::Insert(target) });
}

/// Adds the members and the group that it needs to `updates`.
fn target(
    schema: &Schema,
    table: &Table,
    calls: Vec<Call>,
    watch_port: Option<u32>,
    updates: &mut Vec<Update>,
) -> Option<Target> {
    let Some(profile) = table.profile else { return calls.into_iter().next().map(Target::Call) };
    // A member's action has to suit every table of the profile, and a switch takes members or one-shot sets, not both.
    let entry_actions = |table: &Table| {
        std::collections::BTreeSet::from_iter(table.actions.iter().filter(|it| it.in_entries).map(|it| it.action.0))
    };
    if schema.profiles[profile.0]
        .tables
        .iter()
        .any(|other| entry_actions(&schema.tables[other.0]) != entry_actions(table))
    {
        return Some(Target::OneShot(calls.into_iter().map(|item| Choice { item, weight: 1, watch_port }).collect()));
    }
    let next_id =
        |updates: &[Update]| 1 + updates.iter().filter(|it| matches!(it, Update::Member { .. })).count() as u32;
    let mut members = Vec::new();
    for call in calls {
        let id = next_id(updates);
        updates.push(Update::Member { profile, id, op: Op::Insert(call) });
        members.push(Choice { item: id, weight: 1, watch_port });
    }
    let id = members.first()?.item;
    if members.len() == 1 && watch_port.is_none() {
        return Some(Target::Member(id));
    }
    updates.push(Update::Group { profile, id, op: Op::Insert(members) });
    Some(Target::Group(id))
}

fn member_of_set(keys: &[Key], key: &Bits) -> Vec<Match> {
    let offset = |position: usize| keys[position + 1..].iter().map(|key| key.field.width).sum();
    let part = |(at, part): (usize, &Key)| only(part, key.slice(offset(at), part.field.width), part.field.width);
    keys.iter().enumerate().map(part).collect()
}

/// The narrowest match for a value. BMv2 cannot tell apart the last bits of a prefix on a key that it pads.
fn only(key: &Key, value: Bits, padded_width: usize) -> Match {
    let width = key.field.width;
    match key.kind {
        MatchKind::Exact | MatchKind::Optional => Match::Exact(value),
        _ if width == 0 => Match::Any,
        MatchKind::Lpm => Match::Prefix { value: &value & &Bits::prefix_mask(padded_width, width), len: width },
        MatchKind::Ternary => Match::Ternary { value, mask: Bits::ones(width) },
        MatchKind::Range => Match::Range { low: value.clone(), high: value },
    }
}
