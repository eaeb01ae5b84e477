//! The proofs of one goal, each widened to a cube of keys and results. A hit is a few mask comparisons.

use super::LookupSite;
use super::lemmas::LemmaId;
use super::sites::relevant_bits;
use crate::question::View;
use p4gate_model::circuit::{Bit, Circuit};
use p4gate_model::program::HeaderId;
use p4gate_model::state::{Cube, Region, Relation};
use p4gate_p4info::Bits;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::RefCell;

/// With more proofs than this at one site, the older half goes.
const MAX_PROOFS: usize = 4096;
/// Up to this many are quicker to scan than to look up.
const FEW_PROOFS: usize = 24;
const MAX_REMEMBERED_RESULTS: usize = 4096;

/// "While these lemmas hold, no input meets the goal by a lookup of such a key that gives such a result."
#[derive(Clone, Debug)]
pub(super) struct Proof {
    pub(super) region: Region,
    pub(super) result: Cube,
    pub(super) lemmas: Vec<LemmaId>,
    /// False if it also rests on something that was told to one query alone.
    pub(super) is_reusable: bool,
}

fn stands(lemmas: &[LemmaId], suspended: &[LemmaId]) -> bool {
    !suspended.iter().any(|id| lemmas.binary_search(id).is_ok())
}

#[derive(Default)]
pub(super) struct SiteProofs {
    /// The bits of the result that the goal depends on.
    pub(super) relevant: Bits,
    /// The bits of the key that some proof has needed.
    pub(super) useful: Bits,
    proofs: Vec<Proof>,
    /// For the relevant bits of a result, the positions of the proofs that speak of it.
    by_result: RefCell<FxHashMap<Bits, Vec<u32>>>,
}

pub(super) struct GoalProofs {
    /// The lemmas under which no input at all meets the goal.
    pub(super) everywhere: Option<Vec<LemmaId>>,
    /// What has been proved for the shift being checked, whether or not the cache still shows it.
    pub(super) one_off: Vec<(usize, Option<Bits>)>,
    /// The headers that a plainest counterexample has had.
    pub(super) plain_headers: FxHashSet<HeaderId>,
    sites: Vec<SiteProofs>,
    /// The sites of the first run that the goal depends on. A question about a pair of inputs is symmetric, so a change
    /// that matters at all matters to the first.
    relevant_sites: Vec<(Relation, usize)>,
    /// How many sites of all runs the goal depends on.
    site_counts: FxHashMap<Relation, usize>,
}

impl GoalProofs {
    pub(super) fn new(circuit: &Circuit, goal: Bit, sites: &[LookupSite]) -> Self {
        let relevant = relevant_bits(circuit, [goal], sites);
        let (mut relevant_sites, mut site_counts) = (Vec::new(), FxHashMap::default());
        for (position, site) in sites.iter().enumerate().filter(|&(position, _)| !relevant[position].is_zero()) {
            *site_counts.entry(site.lookup.relation).or_default() += 1;
            if !site.role.is_twin && site.role.view == View::After {
                relevant_sites.push((site.lookup.relation, position));
            }
        }
        let sites = relevant.into_iter().map(|relevant| SiteProofs { relevant, ..SiteProofs::default() }).collect();
        Self {
            everywhere: None,
            one_off: Vec::new(),
            plain_headers: FxHashSet::default(),
            sites,
            relevant_sites,
            site_counts,
        }
    }

    /// Takes over the proofs of a goal that this one implies.
    pub(super) fn inherit(&mut self, implied: &Self) {
        for (ours, theirs) in self.sites.iter_mut().zip(&implied.sites) {
            // Proofs are looked up by the relevant bits of a result alone.
            ours.proofs.extend(theirs.proofs.iter().filter(|it| it.result.mask.is_within(&ours.relevant)).cloned());
        }
    }

    pub(super) fn at(&self, site: usize) -> &SiteProofs {
        &self.sites[site]
    }

    pub(super) fn sites_of(&self, relation: Relation) -> impl Iterator<Item = usize> {
        self.relevant_sites.iter().filter(move |(other, _)| *other == relation).map(|&(_, site)| site)
    }

    pub(super) fn site_count(&self, relation: Relation) -> usize {
        self.site_counts.get(&relation).copied().unwrap_or(0)
    }

    pub(super) fn holds_everywhere(&self, suspended: &[LemmaId]) -> bool {
        self.everywhere.as_ref().is_some_and(|lemmas| stands(lemmas, suspended))
    }

    pub(super) fn covers(&self, site: usize, region: &Region, result: Option<&Bits>, suspended: &[LemmaId]) -> bool {
        let known = &self.sites[site];
        let fits = |proof: &Proof| proof.region.covers(region) && stands(&proof.lemmas, suspended);
        if self.one_off.iter().any(|(proved, proved_result)| *proved == site && proved_result.as_ref() == result) {
            return true;
        }
        let Some(result) = result else {
            return known.proofs.iter().any(|proof| proof.result.mask.is_zero() && fits(proof));
        };
        let any_fits = |positions: &[u32]| positions.iter().any(|&position| fits(&known.proofs[position as usize]));
        if known.proofs.len() <= FEW_PROOFS {
            return known.proofs.iter().any(|proof| proof.result.contains(result) && fits(proof));
        }
        let (mut by_result, key) = (known.by_result.borrow_mut(), result & &known.relevant);
        if let Some(positions) = by_result.get(&key) {
            return any_fits(positions);
        }
        if by_result.len() > MAX_REMEMBERED_RESULTS {
            by_result.clear();
        }
        let about_result = (0..).zip(&known.proofs).filter(|(_, proof)| proof.result.contains(result));
        any_fits(by_result.entry(key).or_insert(about_result.map(|(position, _)| position).collect()))
    }

    pub(super) fn remember(&mut self, site: usize, proof: Proof, result: Option<Bits>) {
        self.one_off.push((site, result));
        if !proof.is_reusable {
            return;
        }
        let known = &mut self.sites[site];
        if known.proofs.len() >= MAX_PROOFS {
            known.proofs.drain(..MAX_PROOFS / 2);
            known.by_result.get_mut().clear();
        }
        for (_, positions) in known.by_result.get_mut().iter_mut().filter(|(result, _)| proof.result.contains(result)) {
            positions.push(known.proofs.len() as u32);
        }
        known.useful = &known.useful | &proof.region.cube.mask;
        known.proofs.push(proof);
    }

    pub(super) fn forget(&mut self, is_gone: impl Fn(LemmaId) -> bool) {
        let stands = |lemmas: &[LemmaId]| !lemmas.iter().any(|&id| is_gone(id));
        self.everywhere.take_if(|lemmas| !stands(lemmas));
        for known in &mut self.sites {
            let count = known.proofs.len();
            known.proofs.retain(|proof| stands(&proof.lemmas));
            if known.proofs.len() != count {
                known.by_result.get_mut().clear();
            }
        }
    }
}
