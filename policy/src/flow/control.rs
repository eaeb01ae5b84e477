//! Follows secrets through branches, tables and jumps.

use super::Check;
use super::statement::Frame;
use super::taint::{Cell, Origin, Store, Taint};
use p4gate_model::program::{Control, Effect, Expr, KeySource, Node, NodeId, Statement};
use p4gate_p4info::{ActionId, TableId};
use std::collections::BTreeMap;

/// For each node, the first one that every path from it passes. Edges lead forward, and one past the last is the end.
fn rejoin_points(successors: &[Vec<usize>]) -> Vec<usize> {
    let mut rejoin = vec![successors.len(); successors.len()];
    for (node, next) in successors.iter().enumerate().rev() {
        let mut fronts = std::collections::BTreeSet::from_iter(next.iter().copied());
        while let Some(earliest) = fronts.pop_first() {
            if fronts.is_empty() {
                rejoin[node] = earliest;
            } else {
                fronts.insert(rejoin[earliest]);
            }
        }
    }
    rejoin
}

/// The state on entering a node.
#[derive(Clone, Default)]
struct Arrival {
    store: Store,
    /// The decisions that the node depends on, by the node at which they stop mattering.
    decisions: BTreeMap<usize, Taint>,
}

impl Check<'_> {
    /// `step` runs a node under a program counter, and returns what decides among its successors.
    fn walk(
        &mut self,
        successors: &[Vec<usize>],
        store: Store,
        outer: &Taint,
        mut step: impl FnMut(&mut Self, usize, &mut Store, &Taint) -> Taint,
    ) -> Store {
        let rejoin = rejoin_points(successors);
        let mut arrivals = vec![None; successors.len() + 1];
        arrivals[0] = Some(Arrival { store, decisions: BTreeMap::new() });
        for (node, next) in successors.iter().enumerate() {
            let Some(Arrival { mut store, mut decisions }) = arrivals[node].take() else { continue };
            decisions.retain(|&until, _| until > node);
            let pc = decisions.values().fold(outer.clone(), Taint::union);
            let decision = step(self, node, &mut store, &pc);
            decisions.entry(rejoin[node]).or_default().absorb(&decision);
            for &next in next {
                let arrival = arrivals[next].get_or_insert_default();
                arrival.store.absorb(&store);
                for (&until, taint) in decisions.iter().filter(|(_, taint)| !taint.is_empty()) {
                    arrival.decisions.entry(until).or_default().absorb(taint);
                }
            }
        }
        arrivals.pop().flatten().unwrap_or_default().store
    }

    pub(super) fn control(&mut self, control: &Control, store: Store) -> Store {
        let end = control.nodes.len();
        let successors = |node: &Node| {
            let next = match node {
                Node::Apply(table) => self.program.table(*table).successors(),
                Node::Branch { then, otherwise, .. } => vec![*then, *otherwise],
            };
            let mut next: Vec<usize> = next.into_iter().map(|next| next.map_or(end, |NodeId(next)| next)).collect();
            next.sort_unstable();
            next.dedup();
            if next.is_empty() { vec![end] } else { next }
        };
        let successors: Vec<_> = control.nodes.iter().map(successors).collect();
        self.walk(&successors, store, &self.party_pc(), |check, node, store, pc| match &control.nodes[node] {
            Node::Apply(table) => check.table(*table, store, pc),
            Node::Branch { condition, place, .. } => {
                check.value(condition, store, &Frame { pc: pc.clone(), ..Frame::at(*place) }).deciding(*place)
            }
        })
    }

    fn table(&mut self, id: TableId, store: &mut Store, pc: &Taint) -> Taint {
        let table = self.program.table(id);
        let party = self.party.filter(|party| party.tables.is_some_and(|tables| tables.contains(&id)));
        let mut choice = party.map(|party| self.mark(party.label, Origin::Party)).unwrap_or_default();
        for key in &table.keys {
            choice.absorb(&match key.source {
                KeySource::Field(field) => store.read(field),
                KeySource::Validity(header) => store.get(Cell::Valid(header)),
            });
        }
        if let Some(selector) = table.selector {
            choice.absorb(&self.calculation(selector, store));
            self.observe_publicly(
                &pc.clone().union(&choice).at(table.place),
                "whether a group with no live member loses the packet",
            );
        }
        let mut choice = choice.deciding(table.place);
        let pc = pc.clone().union(&choice);
        if let Some(colour) = table.meter_target {
            store.add(Cell::Field(colour), &pc.at(table.place));
        }
        let mut after =
            if table.may_run_nothing() || table.actions.is_empty() { store.clone() } else { Store::default() };
        for action in &table.actions {
            after.absorb(&self.body(&action.body, store.clone(), Some(action.id), &pc));
        }
        choice.absorb(&after.take(Cell::Exit));
        *store = after;
        choice
    }

    pub(super) fn body(&mut self, body: &[Statement], store: Store, action: Option<ActionId>, pc: &Taint) -> Store {
        let successors = |(index, statement): (usize, &Statement)| match statement.effect {
            Effect::JumpUnless { to, .. } if to <= index => vec![index + 1],
            Effect::JumpUnless { condition: Expr::Const(ref truth), to } if truth.is_zero() => vec![to],
            Effect::JumpUnless { to, .. } => vec![index + 1, to],
            _ => vec![index + 1],
        };
        let successors: Vec<_> = body.iter().enumerate().map(successors).collect();
        self.walk(&successors, store, pc, |check, index, store, pc| {
            let Statement { place, effect } = &body[index];
            // The check does not follow loops, so it finds fault with each.
            let endless = Effect::Unknown { name: "a loop".into(), changes: None };
            let effect =
                if matches!(effect, Effect::JumpUnless { to, .. } if *to <= index) { &endless } else { effect };
            check.statement(effect, store, &Frame { pc: pc.clone(), action, ..Frame::at(*place) })
        })
    }
}
