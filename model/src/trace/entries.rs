//! What a concrete run found in the switch's state.

use super::value;
use crate::State;
use crate::exec::{Event, Run, Step};
use crate::program::TableKey;
use crate::state::{Content, Pick, Relation, RowId};
use p4gate_p4info::{Bits, Call, EntryKey, Match, Op, TableId, Update, describe_match, format_value};

/// The row that a lookup hit, and the call that it ran. `steps` are those after the lookup.
pub(super) fn outcome(state: &State, table: TableId, key: &Bits, steps: &[Step]) -> (Option<RowId>, Option<Call>) {
    let is_next = |event: &&Event| matches!(event, Event::Lookup { .. } | Event::Action { .. });
    let call = match steps.iter().map(|step| &step.event).find(is_next) {
        Some(Event::Action { action, args, .. }) => {
            Some(Call { action: *action, args: args.iter().map(value).collect() })
        }
        _ => None,
    };
    let rows = state.rows(Relation::Table(table));
    // Of entries of equal priority, the one that hit is one that can give the call.
    let gives_call = |&row: &RowId| match (rows.content(row).as_ref(), &call) {
        (Content::Target(target), Some(call)) => state.picks(table, target).contains(&Pick::Call(call)),
        _ => false,
    };
    let winners = rows.winners(key);
    (winners.iter().copied().find(gives_call).or(winners.first().copied()), call)
}

/// A row's matches and priority, each after a space.
pub(super) fn describe_row(state: &State, id: TableId, row: RowId) -> String {
    let (table, layout) = (state.program().table(id), state.program().key_layout(id));
    let row = state.rows(Relation::Table(id)).row(row);
    let priority = (layout.has_priorities() && table.entries.is_empty()).then(|| format!(" priority={}", row.rank));
    let declared = state.program().schema.tables.get(id.0).map_or(&[][..], |declared| &declared.keys);
    let describe = |(index, (key, matched)): (usize, (&TableKey, Match))| {
        let value = match (declared.get(index).filter(|declared| declared.field.width == 0), matched) {
            (_, Match::Any) => return None,
            (Some(string), Match::Exact(number)) => {
                format_value("", 0, &state.program().string_for(&string.field, &number))
            }
            (_, matched) => describe_match(&key.name, key.width, &matched),
        };
        Some(format!(" {}={value}", key.name))
    };
    let matches = table.keys.iter().zip(layout.matches(&row.region, &table.keys)).enumerate();
    matches.filter_map(describe).chain(priority).collect()
}

impl State {
    /// What controllers wrote and a run on constants used, a line each: entries, defaults, groups and replicas.
    pub fn entries_used_by(&self, run: &Run) -> Vec<String> {
        let mut lines = Vec::new();
        for (position, step) in run.steps.iter().enumerate() {
            let used = match &step.event {
                Event::Lookup { table, key, .. } if table.0 < self.program().schema.tables.len() => {
                    self.used_by_lookup(*table, outcome(self, *table, &value(key), &run.steps[position + 1..]))
                }
                Event::Replicate { key } => self.replication(&value(key)).iter().map(|it| self.describe(it)).collect(),
                _ => continue,
            };
            for line in used {
                if !lines.contains(&line) {
                    lines.push(line);
                }
            }
        }
        lines
    }

    fn used_by_lookup(&self, id: TableId, (row, call): (Option<RowId>, Option<Call>)) -> Vec<String> {
        let (table, schema) = (self.program().table(id), &self.program().schema);
        let Some(row) = row else {
            let Pick::Call(default) = self.default_pick(id) else { return Vec::new() };
            let written = Update::Default { table: id, call: Some(default.clone()) };
            return Vec::from_iter((table.default.as_ref() != Some(default)).then(|| self.describe(&written)));
        };
        let content = self.rows(Relation::Table(id)).content(row);
        let (Content::Target(target), true) = (content.as_ref(), table.entries.is_empty()) else { return Vec::new() };
        let key = EntryKey { table: id, matches: Vec::new(), priority: 0 };
        let Update::Entry { op: Op::Insert(spelt), .. } =
            self.with_strings(Update::Entry { key, op: Op::Insert(target.clone()) })
        else {
            return Vec::new();
        };
        let entry = format!("{}{} -> {}", table.name, describe_row(self, id, row), schema.describe_target(id, &spelt));
        let behind = self.profile_parts(id, target, call.as_ref());
        [entry].into_iter().chain(behind.iter().map(|update| self.describe(update))).collect()
    }

    /// An installed entity, as the update that inserts it but without the verb.
    fn describe(&self, insert: &Update) -> String {
        self.program().schema.describe(&self.with_strings(insert.clone())).trim_start_matches("INSERT ").into()
    }
}
