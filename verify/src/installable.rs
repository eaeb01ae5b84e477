//! Lookups that give whatever a controller could make them give.

mod entries;

pub(crate) use entries::{Wanted, install};

use crate::question::Role;
use crate::symbolic::Tables;
use crate::whole_table::{Offer, first_of, winners};
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::Lookup;
use p4gate_model::state::{Content, Pick, Relation, ResultLayout};
use p4gate_model::{Dialect, Program, State};
use p4gate_p4info::{Bits, MatchKind, TableId};
use rustc_hash::FxHashMap;
use std::sync::Arc;

pub(crate) struct Installable<'a> {
    program: &'a Program,
    /// With the program's own entries, which no controller can change.
    fresh: State,
    defaults: FxHashMap<TableId, Word>,
    pub(crate) lookups: Vec<(Role, Lookup, Word)>,
    by_relation: FxHashMap<Relation, Vec<usize>>,
}

impl<'a> Installable<'a> {
    pub(crate) fn new(program: &'a Arc<Program>) -> Self {
        let (defaults, lookups, by_relation) = Default::default();
        Self { program, fresh: State::new(program.clone()), defaults, lookups, by_relation }
    }

    fn default_of(&mut self, circuit: &mut Circuit, id: TableId) -> Word {
        let (table, layout, declared) =
            (self.program.table(id), self.program.result_layout(id), self.program.schema.tables.get(id.0));
        let default = || {
            let own = Word::of(&layout.encode(false, Pick::from(table.default.as_ref())), layout.width());
            let declared = declared.filter(|declared| {
                declared.const_default.is_none() && !table.default_is_const && table.profile.is_none()
            });
            let allowed = |action| {
                declared.is_some_and(|declared| {
                    declared.actions.iter().any(|known| known.action == action && known.as_default)
                })
            };
            let Some(other) = layout.any_call(circuit, false, allowed) else { return own };
            let is_changed = circuit.input();
            circuit.select_word(is_changed, &other, &own)
        };
        self.defaults.entry(id).or_insert_with(default).clone()
    }

    fn own_entries(&self, circuit: &mut Circuit, lookup: &Lookup, id: TableId, default: Word) -> Word {
        let (rows, layout) = (self.fresh.rows(lookup.relation), self.program.result_layout(id));
        let (winners, mut offers) = (winners(circuit, rows, &lookup.key).0, Vec::new());
        for (position, &(row, when)) in winners.iter().enumerate() {
            let Content::Target(target) = rows.content(row).as_ref() else { continue };
            let flags = layout.key_flags_for(&rows.row(row).region.looked_at());
            let result = &layout.encode(true, self.fresh.picks(id, target)[0]) | &flags;
            let is_tied = self.program.key_layout(id).has_priorities()
                && winners.get(position + 1).is_some_and(|&(next, _)| rows.row(next).rank == rows.row(row).rank);
            let yields = if is_tied { circuit.input() } else { Bit::FALSE };
            offers.push(Offer { when, result: Word::of(&result, layout.width()), yields });
        }
        first_of(circuit, &offers, default)
    }

    fn table_result(&mut self, circuit: &mut Circuit, lookup: &Lookup, id: TableId) -> Word {
        let (table, layout, default) =
            (self.program.table(id), self.program.result_layout(id), self.default_of(circuit, id));
        if !table.entries.is_empty() {
            return self.own_entries(circuit, lookup, id, default);
        }
        let declared =
            self.program.schema.tables.get(id.0).filter(|declared| !declared.is_const && !table.keys.is_empty());
        // No entry can name a value of type `error`, which has bits in the program and none in the P4Info.
        let declared = declared.filter(|declared| {
            declared.keys.iter().zip(&table.keys).all(|(key, own)| key.field.translated || key.field.width == own.width)
        });
        let allowed = |action| {
            declared
                .is_some_and(|declared| declared.actions.iter().any(|known| known.action == action && known.in_entries))
        };
        let Some(mut entry) = layout.any_call(circuit, true, allowed) else { return default };
        if table.selector.is_some() {
            let flags = layout.key_flags_for(&Bits::ones(lookup.key.len()));
            let (is_lost, lost) =
                (circuit.input(), Word::of(&(&layout.encode(true, Pick::Lost) | &flags), layout.width()));
            entry = circuit.select_word(is_lost, &lost, &entry);
        }
        let hit = circuit.input();
        circuit.select_word(hit, &entry, &default)
    }

    /// Groups and sessions are numbered from 1.
    fn replica(&self, circuit: &mut Circuit, key: &Word, width: usize) -> Word {
        let (can_exist, any) = (circuit.non_zero(&key.resized(self.program.session_bit())), circuit.input_word(width));
        let exists = circuit.and(can_exist, any.bit(0));
        circuit.select_word(exists, &any, &Word::default())
    }

    /// The bits of a key that entries can tell apart. BMv2 counts a prefix from the top of the key's padded bytes.
    fn visible_key(&self, lookup: &Lookup) -> Word {
        let mut key = lookup.key.to_vec();
        if let (Relation::Table(id), Dialect::Bmv2) = (lookup.relation, self.program.dialect)
            && self.program.table(id).entries.is_empty()
        {
            let fields = self.program.table(id).keys.iter().zip(self.program.key_layout(id).spans());
            for (field, (offset, padded)) in fields.filter(|(field, _)| field.kind == MatchKind::Lpm) {
                key[offset..offset + padded - field.width].fill(Bit::FALSE);
            }
        }
        key.into_iter().collect()
    }
}

impl Tables for Installable<'_> {
    fn result(&mut self, circuit: &mut Circuit, role: Role, mut lookup: Lookup, width: usize) -> Word {
        let (mut result, has_choice) = match lookup.relation {
            Relation::Table(id) => (self.table_result(circuit, &lookup, id), self.program.table(id).selector.is_some()),
            Relation::ValueSet(set) if set.0 < self.program.schema.value_sets.len() => {
                (circuit.input_word(width), false)
            }
            Relation::ValueSet(_) => (Word::zeros(width), false),
            Relation::Replicas => (self.replica(circuit, &lookup.key, width), true),
        };
        lookup.key = self.visible_key(&lookup);
        // The same key gives the same result. A selector or a group may choose again at another site, but it still
        // hits.
        let earlier = self.by_relation.entry(lookup.relation).or_default();
        for (_, other, given) in earlier.iter().map(|&position| &self.lookups[position]) {
            let mut same = circuit.equal(&other.key, &lookup.key);
            if has_choice && other.site != lookup.site {
                let both_hit = circuit.and(given.bit(ResultLayout::HIT), result.bit(ResultLayout::HIT));
                same = circuit.and(same, !both_hit);
            }
            result = circuit.select_word(same, given, &result);
        }
        earlier.push(self.lookups.len());
        self.lookups.push((role, lookup, result.clone()));
        result
    }
}
