//! The lookups of a formula, each with free variables for its result.

use crate::mirror::{Mirror, candidates};
use crate::question::{Question, Role, View};
use crate::symbolic::{Posed, Shape, Tables};
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Lookup, Site};
use p4gate_p4info::Bits;
use rustc_hash::FxHashMap;

pub(crate) struct LookupSite {
    pub(crate) lookup: Lookup,
    pub(crate) role: Role,
    /// The state that it has to agree with.
    pub(crate) view: View,
    pub(crate) result: Word,
    /// The bits of the result that some goal depends on.
    pub(super) used: Bits,
    /// The same lookup in the other runs that have one of their own.
    pub(super) partners: Vec<usize>,
    /// For a lookup before the change: the one after it, and whether the same key gives the two different results.
    pub(super) change: Option<Changed>,
}

pub(super) struct Changed {
    pub(super) key: Word,
    pub(super) result_after: Word,
    pub(super) guard_after: Bit,
    pub(super) differs: Bit,
}

/// A lookup that an earlier run made.
struct Earlier {
    role: Role,
    lookup: Lookup,
    result: Word,
    site: Option<usize>,
}

pub(crate) struct Sites<'a> {
    question: &'a Question,
    shape: &'a Shape,
    /// With this, a constant key that has only one result gets it at once.
    known: Option<&'a Mirror>,
    earlier: FxHashMap<Site, Vec<Earlier>>,
    sites: Vec<LookupSite>,
}

impl<'a> Sites<'a> {
    pub(crate) fn new(question: &'a Question, shape: &'a Shape, known: Option<&'a Mirror>) -> Self {
        Self { question, shape, known, earlier: FxHashMap::default(), sites: Vec::new() }
    }

    pub(crate) fn finish(mut self, circuit: &mut Circuit, posed: &Posed) -> Vec<LookupSite> {
        let used = relevant_bits(circuit, posed.goals.iter().copied(), &self.sites);
        for (site, used) in self.sites.iter_mut().zip(used) {
            site.used = used;
        }
        for position in 0..self.sites.len() {
            let site = &self.sites[position];
            // Either run may be the only one that looks at a bit.
            let used = site.partners.iter().fold(site.used.clone(), |used, &partner| &used | &self.sites[partner].used);
            let site = &mut self.sites[position];
            if let Some(change) = &mut site.change {
                let bits: Vec<Bit> = used
                    .set_positions()
                    .map(|bit| circuit.xor(change.result_after.bit(bit), site.result.bit(bit)))
                    .collect();
                let (different, same_key) = (circuit.any(bits), circuit.equal(&change.key, &site.lookup.key));
                change.differs = circuit.and(same_key, different);
                site.used = used;
            }
        }
        self.sites
    }
}

/// For each site, the bits of its result that the roots depend on, directly or through the key of a later lookup.
pub(super) fn relevant_bits(
    circuit: &Circuit,
    roots: impl IntoIterator<Item = Bit>,
    sites: &[LookupSite],
) -> Vec<Bits> {
    let (mut cone, mut relevant) = (circuit.cone(roots), vec![Bits::ZERO; sites.len()]);
    for (site, relevant) in sites.iter().zip(&mut relevant).rev() {
        *relevant = site.result.iter().map(|bit| cone[bit.gate()]).collect();
        if !relevant.is_zero() {
            circuit.widen_cone(&mut cone, site.lookup.key.iter().copied());
        }
    }
    relevant
}

impl Tables for Sites<'_> {
    fn result(&mut self, circuit: &mut Circuit, role: Role, lookup: Lookup, width: usize) -> Word {
        if let (Some(mirror), Some(key)) = (self.known, lookup.key.constant())
            && let [only] = candidates(&mirror.matching(lookup.relation, &key), &self.shape.fanout).as_slice()
        {
            return Word::of(only, width);
        }
        let is_changed = self.question.changed().contains(&lookup.relation);
        let earlier = self.earlier.entry(lookup.site.clone()).or_default();
        // In the same state, the same key at the same site gives the same result: a selector's pick is part of the
        // input.
        let same_state = earlier.iter().filter(|other| !is_changed || other.role.view == role.view);
        let equals: Vec<(Bit, Word)> =
            same_state.map(|other| (circuit.equal(&other.lookup.key, &lookup.key), other.result.clone())).collect();
        if let Some((_, result)) = equals.iter().find(|(same_key, _)| *same_key == Bit::TRUE) {
            earlier.push(Earlier { role, lookup, result: result.clone(), site: None });
            return result.clone();
        }
        let own = circuit.input_word(width);
        let result = equals
            .iter()
            .fold(own.clone(), |otherwise, (same_key, result)| circuit.select_word(*same_key, result, &otherwise));
        let after = earlier
            .iter()
            .find(|other| is_changed && other.role.view != role.view && other.role.is_twin == role.is_twin);
        let change = after.map(|after| Changed {
            key: after.lookup.key.clone(),
            result_after: after.result.clone(),
            guard_after: after.lookup.guard,
            differs: Bit::FALSE,
        });
        let partners = earlier.iter().filter_map(|other| other.site).collect();
        earlier.push(Earlier { role, lookup: lookup.clone(), result: result.clone(), site: Some(self.sites.len()) });
        let view = if is_changed { role.view } else { View::After };
        self.sites.push(LookupSite { lookup, role, view, result: own, used: Bits::ZERO, partners, change });
        result
    }
}
