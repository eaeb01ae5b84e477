//! A world whose unknowns are variables, and whose tables are in the formula whole.

use crate::installable::Installable;
use crate::question::{Role, View};
use crate::results::{Fanout, Results};
use crate::symbolic::Tables;
use crate::whole_table::{Offer, first_of, winners};
use p4gate_model::State;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Lookup, ReplicaSlot, Site, What, World};
use p4gate_model::program::RegisterId;
use p4gate_model::state::{Content, Relation, RowId};
use rustc_hash::FxHashMap;

/// A lookup, with the condition under which each row wins it.
pub(super) struct Consulted {
    pub(super) relation: Relation,
    pub(super) guard: Bit,
    pub(super) key: Word,
    pub(super) winners: Vec<(RowId, Bit)>,
}

pub(super) struct OpenWorld<'a> {
    state: &'a State,
    /// Gives the results, if the entries are to be picked.
    pub(super) picker: Option<Installable<'a>>,
    follows_all_replicas: bool,
    drawn: FxHashMap<(Site, usize), Word>,
    /// The variables that a test has no say in. A switch that has just started, with all ports up, has them false.
    pub(super) unknowns: Vec<Bit>,
    pub(super) consulted: Vec<Consulted>,
}

impl<'a> OpenWorld<'a> {
    /// For any packet. It follows any one replica of a group.
    pub(super) fn for_search(state: &'a State, picker: Option<Installable<'a>>) -> Self {
        let (drawn, unknowns, consulted) = Default::default();
        Self { state, picker, follows_all_replicas: false, drawn, unknowns, consulted }
    }

    pub(super) fn for_one_packet(state: &'a State) -> Self {
        Self { follows_all_replicas: true, ..Self::for_search(state, None) }
    }

    fn fresh(&mut self, circuit: &mut Circuit, width: usize) -> Word {
        let word = circuit.input_word(width);
        self.unknowns.extend(word.iter());
        word
    }

    fn consult(&mut self, circuit: &mut Circuit, lookup: &Lookup) -> Vec<(RowId, Bit)> {
        let winners = winners(circuit, self.state.rows(lookup.relation), &lookup.key).0;
        let (relation, guard, key) = (lookup.relation, lookup.guard, lookup.key.clone());
        self.consulted.push(Consulted { relation, guard, key, winners: winners.clone() });
        winners
    }
}

impl World for OpenWorld<'_> {
    fn lookup(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Word {
        let (state, relation, winners) = (self.state, lookup.relation, self.consult(circuit, &lookup));
        let width = Fanout::Sampled.result_width(state.program(), relation);
        if let Some(picker) = &mut self.picker {
            return picker.result(circuit, Role { view: View::After, is_twin: false }, lookup, width);
        }
        let (rows, mut offers) = (state.rows(relation), Vec::new());
        let can_tie = matches!(relation, Relation::Table(table) if state.program().key_layout(table).has_priorities());
        for (position, &(row, when)) in winners.iter().enumerate() {
            let is_tied =
                can_tie && winners.get(position + 1).is_some_and(|next| rows.row(next.0).rank == rows.row(row).rank);
            let results = Results::of(state, relation, rows.content(row)).list(&Fanout::Sampled).into_owned();
            for (at, result) in results.iter().enumerate() {
                let yields = match (is_tied || at + 1 < results.len(), relation) {
                    (false, _) => Bit::FALSE,
                    (true, Relation::Replicas) => circuit.input(),
                    (true, _) => self.fresh(circuit, 1).bit(0),
                };
                offers.push(Offer { when, result: Word::of(result, width), yields });
            }
        }
        first_of(circuit, &offers, Word::of(&Results::of_miss(state, relation).list(&Fanout::Sampled)[0], width))
    }

    fn replicas(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Vec<ReplicaSlot> {
        if !self.follows_all_replicas {
            return Fanout::Sampled.slots(&self.lookup(circuit, lookup));
        }
        let (rows, mut slots) = (self.state.rows(Relation::Replicas), Vec::new());
        for (row, when) in self.consult(circuit, &lookup) {
            let Content::Copies(copies) = rows.content(row).as_ref() else { continue };
            for alternatives in copies.alternatives() {
                let mut is_open = when;
                for (position, to) in alternatives.iter().enumerate() {
                    let yields =
                        if position + 1 < alternatives.len() { self.fresh(circuit, 1).bit(0) } else { Bit::FALSE };
                    let present = circuit.and(is_open, !yields);
                    slots.extend(to.map(|to| ReplicaSlot { present, ..to.into() }));
                    is_open = circuit.and(is_open, yields);
                }
            }
        }
        slots
    }

    fn unknown(&mut self, circuit: &mut Circuit, site: Site, width: usize) -> Word {
        if let Some(known) = self.drawn.get(&(site.clone(), width)) {
            return known.clone();
        }
        let word =
            if matches!(site.what, What::Bytes(_)) { circuit.input_word(width) } else { self.fresh(circuit, width) };
        self.drawn.insert((site, width), word.clone());
        word
    }

    fn approximation(&mut self, circuit: &mut Circuit, _: &[Bit], width: usize) -> Word {
        circuit.input_word(width)
    }

    fn register(&mut self, circuit: &mut Circuit, site: Site, _: RegisterId, _: &Word, width: usize) -> Word {
        self.unknown(circuit, site, width)
    }
}
