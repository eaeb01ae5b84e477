//! The results that a row can give, as numbers.

use p4gate_model::circuit::{Bit, Word};
use p4gate_model::exec::ReplicaSlot;
use p4gate_model::state::{Content, Copies, Relation};
use p4gate_model::{PORT_WIDTH, Program, State};
use p4gate_p4info::{Bits, Destination};
use smallvec::{SmallVec, smallvec};
use std::borrow::Cow;
use std::sync::Arc;

const INSTANCE_WIDTH: usize = 16;
/// The most combinations of primary and backup replicas that an exact fan-out lists for one group.
const MAX_COMBINATIONS: usize = 4096;

/// How a formula follows a packet's replicas.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Fanout {
    /// Any one of them: a result is a flag, a port and an instance. This finds every violation, but may take a packet
    /// for dropped when only that replica is.
    Sampled,
    /// All of them: a result has a bit for each of these destinations, which are sorted.
    Exact(Arc<[Destination]>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Results {
    Listed(SmallVec<[Bits; 1]>),
    /// Their numbers depend on the fan-out.
    Copies(Copies),
}

impl Results {
    pub(crate) fn of(state: &State, relation: Relation, content: &Content) -> Self {
        match (relation, content) {
            (Relation::Table(table), Content::Target(target)) => {
                let layout = state.program().result_layout(table);
                Self::Listed(state.picks(table, target).into_iter().map(|pick| layout.encode(true, pick)).collect())
            }
            (_, Content::Copies(copies)) => Self::Copies(copies.clone()),
            _ => Self::Listed(smallvec![Bits::from(1)]),
        }
    }

    /// With these bits set in each of a table's results.
    pub(crate) fn flagged(mut self, flags: &Bits) -> Self {
        if let (Self::Listed(results), false) = (&mut self, flags.is_zero()) {
            results.iter_mut().for_each(|result| result.insert(0, flags));
        }
        self
    }

    pub(crate) fn of_miss(state: &State, relation: Relation) -> Self {
        Self::Listed(smallvec![match relation {
            Relation::Table(table) => state.program().result_layout(table).encode(false, state.default_pick(table)),
            Relation::ValueSet(_) | Relation::Replicas => Bits::ZERO,
        }])
    }

    pub(crate) fn copies(&self) -> Option<&Copies> {
        if let Self::Copies(copies) = self { Some(copies) } else { None }
    }

    #[inline]
    pub(crate) fn list(&self, fanout: &Fanout) -> Cow<'_, [Bits]> {
        match self {
            Self::Listed(results) => Cow::Borrowed(results),
            Self::Copies(copies) => Cow::Owned(fanout.results(copies)),
        }
    }
}

/// Whether an exact fan-out can list all that a group may do.
pub(crate) fn can_be_listed(copies: &Copies) -> bool {
    let declared = copies.alternatives().filter(|alternatives| !alternatives.contains(&None));
    declared.fold(1_usize, |count, alternatives| count.saturating_mul(alternatives.len())) <= MAX_COMBINATIONS
}

impl Fanout {
    pub(crate) fn result_width(&self, program: &Program, relation: Relation) -> usize {
        match (relation, self) {
            (Relation::Table(table), _) => program.result_layout(table).width(),
            (Relation::ValueSet(_), _) => 1,
            (Relation::Replicas, Self::Sampled) => 1 + PORT_WIDTH + INSTANCE_WIDTH,
            (Relation::Replicas, Self::Exact(destinations)) => destinations.len(),
        }
    }

    fn results(&self, copies: &Copies) -> Vec<Bits> {
        let Self::Exact(destinations) = self else {
            let number =
                |to: Destination| Bits::from((u64::from(to.instance) << PORT_WIDTH | u64::from(to.port)) << 1 | 1);
            let none = copies.alternatives().all(|alternatives| alternatives.contains(&None)).then_some(Bits::ZERO);
            return copies.alternatives().flatten().flatten().map(number).chain(none).collect();
        };
        let with = |set: &Bits, to: &Destination| {
            destinations.binary_search(to).map_or(set.clone(), |position| set | &(&Bits::from(1) << position))
        };
        let (mut sets, mut leftovers) = (vec![Bits::ZERO], Bits::ZERO);
        for alternatives in copies.alternatives() {
            if alternatives.contains(&None) {
                leftovers = alternatives.iter().flatten().fold(leftovers, |set, to| with(&set, to));
            } else {
                sets = sets
                    .iter()
                    .flat_map(|set| alternatives.iter().flatten().map(|to| with(set, to)))
                    .take(MAX_COMBINATIONS)
                    .collect();
            }
        }
        // A switch has kept either all of its old replicas or none.
        let kept: Vec<Bits> = sets.iter().filter(|_| !leftovers.is_zero()).map(|set| set | &leftovers).collect();
        [sets, kept].concat()
    }

    pub(crate) fn slots(&self, result: &Word) -> Vec<ReplicaSlot> {
        match self {
            Self::Sampled => {
                let (port, instance) = (result.slice(1, PORT_WIDTH), result.slice(1 + PORT_WIDTH, INSTANCE_WIDTH));
                vec![ReplicaSlot { present: result.bit(0), port, instance, destination: None }]
            }
            Self::Exact(destinations) => destinations
                .iter()
                .zip(result.iter())
                .map(|(&to, &present)| ReplicaSlot { present, ..to.into() })
                .collect(),
        }
    }

    /// Where a result sends copies.
    pub(crate) fn destinations(&self, result: &Bits) -> Vec<Destination> {
        let number = |word: &Word| word.constant().unwrap_or_default().word(0) as u32;
        let slots = self.slots(&Word::of(result, result.width())).into_iter().filter(|slot| slot.present == Bit::TRUE);
        slots.map(|slot| Destination { port: number(&slot.port), instance: number(&slot.instance) }).collect()
    }
}
