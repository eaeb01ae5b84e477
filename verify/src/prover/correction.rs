//! Lemmas for a solver that lives for one question, and so needs no record of what makes them false.

use super::learn::Teacher;
use super::lemmas::Lemma;
use crate::mirror::{Mirror, Source};
use crate::results::Fanout;
use crate::sat::Sat;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::Lookup;
use p4gate_model::state::{Cube, Region, Relation};
use p4gate_p4info::Bits;

pub(crate) struct Correction {
    relation: Relation,
    lemmas: Vec<Lemma>,
}

impl Correction {
    /// Rules out that the key gives a result in `wrong`. `fixed` has the key's bits that the solver cannot change.
    pub(crate) fn new(
        mirror: &Mirror,
        fanout: &Fanout,
        (relation, key): (Relation, &Bits),
        matching: &[Source],
        wrong: &Cube,
        fixed: &Bits,
    ) -> Self {
        let teacher = Teacher { mirror, fanout, relation, key, matching };
        let lemmas = [teacher.forbid(wrong, || fixed.clone())].into_iter().chain(teacher.confine(|| fixed.clone()));
        Self { relation, lemmas: lemmas.collect() }
    }

    /// The keys for which the same rows win as for this one: a region, less some exceptions. `None` for a miss.
    pub(crate) fn same_winners(
        mirror: &Mirror,
        fanout: &Fanout,
        relation: Relation,
        key: &Bits,
    ) -> Option<(Region, Vec<Region>)> {
        Teacher { mirror, fanout, relation, key, matching: &mirror.matching(relation, key) }.same_winners()
    }

    /// Binds a lookup, if it is of the same relation, for the inputs that meet `when`.
    pub(crate) fn teach(&self, sat: &mut Sat, circuit: &mut Circuit, when: Bit, lookup: &Lookup, result: &Word) {
        for lemma in self.lemmas.iter().filter(|_| lookup.relation == self.relation) {
            let clause = lemma.clause_at(sat, circuit, &lookup.key, result, &Bits::ones(result.len()));
            let unless = sat.literal(circuit, !when);
            sat.add(clause.into_iter().chain([unless]));
        }
    }
}
