//! The provers of one checker, made when first needed, and how far their formulas follow a packet.

use crate::mirror::Mirror;
use crate::prover::Prover;
use crate::question::{Question, Setting, View};
use crate::results::{Fanout, Results, can_be_listed};
use crate::symbolic::Shape;
use p4gate_model::state::{Content, Copies, Relation};
use p4gate_p4info::Destination;
use std::sync::Arc;

/// Each relation that changes under a standing violation gets a prover of its own, up to this many.
const MAX_COMPARING_PROVERS: usize = 8;

pub(super) struct Provers {
    all: Vec<Prover>,
    /// How many resubmits, recirculations and egress clones in a row the formulas follow.
    repeats: usize,
    /// At least every destination that a group or session has.
    destinations: Arc<[Destination]>,
}

/// Every group and session that the switch may hold, before or after the change being checked.
fn all_copies(mirror: &Mirror) -> impl Iterator<Item = &Copies> {
    let classes = mirror.state().rows(Relation::Replicas).classes().iter().filter(|class| !class.rows.is_empty());
    let held = classes
        .filter_map(|class| if let Content::Copies(copies) = class.content.as_ref() { Some(copies) } else { None });
    let replaced = mirror.shifts.iter().filter_map(|shift| shift.results(View::Before));
    held.chain(
        mirror.ghosts(Relation::Replicas).map(|(_, results)| results).chain(replaced).filter_map(Results::copies),
    )
}

/// A fan-out that follows every replica, unless some group has too many combinations of backups.
pub(crate) fn exact_fanout(mirror: &Mirror) -> Option<Fanout> {
    all_copies(mirror).all(can_be_listed).then(|| Fanout::Exact(destinations(mirror)))
}

fn destinations(mirror: &Mirror) -> Arc<[Destination]> {
    let mut destinations: Vec<Destination> =
        all_copies(mirror).flat_map(|copies| copies.alternatives().flatten().flatten()).collect();
    destinations.sort_unstable();
    destinations.dedup();
    destinations.into()
}

impl Provers {
    pub(super) fn new(mirror: &Mirror) -> Self {
        Self { all: Vec::new(), repeats: 0, destinations: destinations(mirror) }
    }

    pub(super) fn repeats(&self) -> usize {
        self.repeats
    }

    pub(super) fn set_repeats(&mut self, repeats: usize) {
        if std::mem::replace(&mut self.repeats, repeats) != repeats {
            self.all.clear();
        }
    }

    pub(super) fn begin(&mut self, mirror: &Mirror) {
        let added = mirror.shifts.iter().filter_map(|shift| shift.results(View::After)?.copies());
        let is_new = |to: Destination| self.destinations.binary_search(&to).is_err();
        if added
            .into_iter()
            .any(|copies| !can_be_listed(copies) || copies.alternatives().flatten().flatten().any(is_new))
        {
            self.destinations = destinations(mirror);
            self.all.retain(|prover| prover.shape.fanout == Fanout::Sampled);
        }
        self.all.iter_mut().for_each(|prover| prover.begin(&mirror.shifts));
    }

    pub(super) fn conclude(&mut self, staged: bool) {
        self.all.retain(|prover| !prover.is_overgrown());
        self.all.iter_mut().for_each(|prover| prover.conclude(staged));
    }

    /// `None` if an exact prover is wanted and cannot be had.
    pub(super) fn get(
        &mut self,
        setting: &Setting,
        mirror: &Mirror,
        question: &Question,
        exact: bool,
    ) -> Option<&mut Prover> {
        // With no replicas at all, the exact formula is the smaller one.
        let exact = exact || self.destinations.is_empty();
        let fits = |prover: &Prover| prover.question == *question && (prover.shape.fanout != Fanout::Sampled) == exact;
        if let Some(position) = self.all.iter().position(fits) {
            return self.all.get_mut(position);
        }
        if exact && !all_copies(mirror).all(can_be_listed) {
            return None;
        }
        let comparing = |prover: &Prover| !prover.question.changed().is_empty();
        if self.all.iter().filter(|prover| comparing(prover)).count() >= MAX_COMPARING_PROVERS {
            let oldest = self.all.iter().position(comparing)?;
            self.all.remove(oldest);
        }
        let fanout = if exact { Fanout::Exact(self.destinations.clone()) } else { Fanout::Sampled };
        self.all.push(Prover::new(
            setting,
            question.clone(),
            Shape { repeats: self.repeats, fanout, packet: None },
            None,
        ));
        self.all.last_mut()
    }
}
