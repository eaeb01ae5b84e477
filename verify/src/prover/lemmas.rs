//! Facts about a relation that the solver has been told, and what makes each false.

use super::LookupSite;
use crate::mirror::{Rank, Shift};
use crate::question::View;
use crate::results::Fanout;
use crate::sat::{Literal, Sat};
use p4gate_model::circuit::{Circuit, Word};
use p4gate_model::state::{Cube, Region, Relation};
use p4gate_p4info::Bits;
use rustc_hash::FxHashMap;

/// With more lemmas than this, the half that proofs have needed least recently goes.
const MAX_LEMMAS: usize = 2048;
/// A relation with at most this many sites has each lemma at all of them.
const FEW_SITES: usize = 6;
const FEW_EXCEPTIONS: usize = 8;

/// "No key in `region`, outside the `exceptions`, gives a `banned` result."
#[derive(Clone, Debug)]
pub(super) struct Lemma {
    pub(super) region: Region,
    pub(super) exceptions: Vec<Region>,
    pub(super) banned: Banned,
    /// A row that matches all of `region`, and hides what ranks below it.
    pub(super) shield: Option<(Region, Rank)>,
    /// Whether it speaks of one row of a large table, which the solver is unlikely to come back to.
    pub(super) is_about_one_of_many: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Banned {
    Within(Cube),
    AllBut(Vec<Bits>),
}

impl Lemma {
    /// Whether the lemma may be false in `view`, given that it is true on the other side of the shift.
    #[inline]
    fn is_broken_by(&self, shift: &Shift, view: View, fanout: &Fanout) -> bool {
        if !self.region.cube.overlaps(&shift.region.cube) {
            return false;
        }
        let Some(results) = shift.results(view) else {
            return self.shield.as_ref().is_some_and(|(region, rank)| *rank == shift.rank && *region == shift.region);
        };
        let is_banned = |result: &Bits| match &self.banned {
            Banned::Within(cube) => cube.contains(result),
            Banned::AllBut(allowed) => !allowed.contains(result),
        };
        results.list(fanout).iter().any(is_banned)
            && self.shield.as_ref().is_none_or(|&(_, rank)| shift.rank >= rank)
            && self.region.may_overlap(&shift.region)
            && !self.exceptions.iter().any(|exception| exception.covers(&shift.region))
    }

    /// Literals of which one is true only if the lemma holds at this site.
    fn clause(&self, sat: &mut Sat, circuit: &mut Circuit, site: &LookupSite) -> Vec<Literal> {
        self.clause_at(sat, circuit, &site.lookup.key, &site.result, &site.used)
    }

    pub(super) fn clause_at(
        &self,
        sat: &mut Sat,
        circuit: &mut Circuit,
        key: &Word,
        given: &Word,
        used: &Bits,
    ) -> Vec<Literal> {
        let mut clause = outside(sat, circuit, key, &self.region, &self.exceptions);
        match &self.banned {
            Banned::Within(cube) => clause.extend(in_cube(sat, circuit, given, cube).iter().map(|literal| -literal)),
            Banned::AllBut(allowed) => {
                for result in allowed {
                    let equal = in_cube(sat, circuit, given, &Cube::new(result, used.clone()));
                    clause.push(sat.implying(&equal));
                }
            }
        }
        clause
    }
}

/// Literals that are all true exactly if the word lies in the cube.
pub(super) fn in_cube(sat: &mut Sat, circuit: &Circuit, word: &Word, cube: &Cube) -> Vec<Literal> {
    sat.literals(circuit, cube.conditions(word).map(|(_, bit)| bit))
}

pub(super) fn in_region(sat: &mut Sat, circuit: &mut Circuit, key: &Word, region: &Region) -> Vec<Literal> {
    let in_ranges = region.in_ranges(circuit, key);
    [in_cube(sat, circuit, key, &region.cube), sat.literals(circuit, [in_ranges])].concat()
}

/// Literals of which one can be true only if the key lies outside the region or inside an exception.
pub(super) fn outside(
    sat: &mut Sat,
    circuit: &mut Circuit,
    key: &Word,
    region: &Region,
    exceptions: &[Region],
) -> Vec<Literal> {
    let mut clause: Vec<Literal> = in_region(sat, circuit, key, region).iter().map(|literal| -literal).collect();
    for exception in exceptions {
        let inside = in_region(sat, circuit, key, exception);
        clause.push(sat.implying(&inside));
    }
    clause
}

pub(super) type LemmaId = u64;

pub(super) struct Taught {
    id: LemmaId,
    lemma: Lemma,
    sites: Vec<usize>,
    /// By [`View`]: the assumption that turns the lemma on at that view's sites.
    switches: [Option<Literal>; 2],
    /// By [`View`]. Between checks both are true.
    holds: [bool; 2],
    /// The solver variables that it took, its switches among them.
    pub(super) helpers: Vec<Literal>,
    /// Whether it goes at the end of this check unless a proof needs it.
    is_on_trial: bool,
    last_needed: u64,
}

impl Taught {
    fn teach(&mut self, sat: &mut Sat, circuit: &mut Circuit, sites: &[LookupSite]) {
        self.switches = [None; 2];
        for site in self.sites.iter().map(|&site| &sites[site]) {
            let switch = *self.switches[site.view as usize].get_or_insert_with(|| sat.helper());
            let clause = self.lemma.clause(sat, circuit, site);
            sat.add(clause.into_iter().chain([-switch]));
        }
        self.helpers = sat.take_helpers();
    }
}

#[derive(Default)]
pub(super) struct Lemmas {
    /// Each list is in order of id.
    by_relation: FxHashMap<Relation, Vec<Taught>>,
    relation_of: FxHashMap<LemmaId, Relation>,
    /// Those that do not hold after the change being checked.
    suspended: Vec<LemmaId>,
    /// Whether some lemma holds on only one side of the change, or is on trial.
    has_doubts: bool,
    clock: u64,
}

impl Lemmas {
    pub(super) fn has(&self, id: LemmaId) -> bool {
        self.relation_of.contains_key(&id)
    }

    pub(super) fn suspended(&self) -> &[LemmaId] {
        &self.suspended
    }

    /// Adds a lemma that holds in the view of the site where it was learned.
    pub(super) fn add(
        &mut self,
        sat: &mut Sat,
        circuit: &mut Circuit,
        (sites, at): (&[LookupSite], usize),
        lemma: Lemma,
        shifts: &[Shift],
        fanout: &Fanout,
    ) {
        let (relation, learned_in) = (sites[at].lookup.relation, sites[at].view);
        let holds = [View::Before, View::After].map(|view| {
            view == learned_in
                || !shifts.iter().any(|shift| shift.relation == relation && lemma.is_broken_by(shift, view, fanout))
        });
        let mut alike: Vec<usize> = (0..sites.len())
            .filter(|&site| sites[site].lookup.relation == relation && !sites[site].used.is_zero())
            .collect();
        if alike.len() > FEW_SITES || !alike.contains(&at) {
            alike = vec![at];
        }
        // Every lemma slows every later solution. Those that list rows are the large ones, and the least often reused.
        let is_on_trial = lemma.exceptions.len() > FEW_EXCEPTIONS || lemma.is_about_one_of_many;
        self.clock += 1;
        let mut taught = Taught {
            id: self.clock,
            lemma,
            sites: alike,
            switches: [None; 2],
            holds,
            helpers: Vec::new(),
            is_on_trial,
            last_needed: self.clock,
        };
        taught.teach(sat, circuit, sites);
        self.has_doubts |= is_on_trial || holds != [true; 2];
        self.suspended.extend((!holds[View::After as usize]).then_some(taught.id));
        self.relation_of.insert(taught.id, relation);
        self.by_relation.entry(relation).or_default().push(taught);
    }

    pub(super) fn teach_again(&mut self, sat: &mut Sat, circuit: &mut Circuit, sites: &[LookupSite]) {
        self.by_relation.values_mut().flatten().for_each(|taught| taught.teach(sat, circuit, sites));
    }

    /// The assumptions that turn on every lemma that holds, about the relations that pass the test.
    pub(super) fn switches(&self, wanted: impl Fn(Relation) -> bool) -> Vec<(Literal, LemmaId)> {
        let lemmas = self.by_relation.iter().filter(|&(&relation, _)| wanted(relation)).flat_map(|(_, lemmas)| lemmas);
        lemmas
            .flat_map(|taught| {
                (0..2).filter(|&view| taught.holds[view]).filter_map(|view| Some((taught.switches[view]?, taught.id)))
            })
            .collect()
    }

    pub(super) fn note_needed(&mut self, ids: &[LemmaId]) {
        self.clock += 1;
        for id in ids {
            let Some(lemmas) = self.relation_of.get(id).and_then(|relation| self.by_relation.get_mut(relation)) else {
                continue;
            };
            if let Ok(position) = lemmas.binary_search_by_key(id, |taught| taught.id) {
                (lemmas[position].last_needed, lemmas[position].is_on_trial) = (self.clock, false);
            }
        }
    }

    pub(super) fn suspend(&mut self, shifts: &[Shift], fanout: &Fanout) {
        for shift in shifts {
            for taught in self.by_relation.get_mut(&shift.relation).into_iter().flatten() {
                if taught.lemma.is_broken_by(shift, View::After, fanout)
                    && std::mem::take(&mut taught.holds[View::After as usize])
                {
                    self.suspended.push(taught.id);
                    self.has_doubts = true;
                }
            }
        }
    }

    /// Removes the lemmas that may be false from now on. A staged change may or may not be applied, so a lemma has to
    /// hold on both sides of it.
    pub(super) fn conclude(&mut self, staged: bool) -> Vec<Taught> {
        let (is_crowded, mut dropped) = (self.relation_of.len() > MAX_LEMMAS, Vec::new());
        if !std::mem::take(&mut self.has_doubts) && !is_crowded {
            return dropped;
        }
        let mut ages: Vec<u64> =
            self.by_relation.values().flatten().filter(|_| is_crowded).map(|taught| taught.last_needed).collect();
        ages.sort_unstable();
        let too_old = ages.get(ages.len() / 2).copied().unwrap_or(0);
        for lemmas in self.by_relation.values_mut() {
            dropped.extend(lemmas.extract_if(.., |taught| {
                let [before, after] = std::mem::replace(&mut taught.holds, [true; 2]);
                !before || taught.is_on_trial || (staged && !after) || taught.last_needed <= too_old
            }));
        }
        for taught in &dropped {
            self.relation_of.remove(&taught.id);
        }
        self.suspended.clear();
        dropped
    }
}
