//! One question in one incremental solver. The tables stay out of the formula: when the solver proposes a lookup that
//! the state does not give, it gets a lemma that says so, and is asked again.

mod correction;
mod learn;
mod lemmas;
mod proofs;
mod refine;
mod search;
mod sites;

pub(crate) use correction::Correction;
pub(crate) use sites::{LookupSite, Sites};

use crate::counterexample::Counterexample;
use crate::mirror::{Mirror, Shift};
use crate::question::{Question, Setting, View};
use crate::results::Results;
use crate::sat::Sat;
use crate::symbolic::{Posed, Shape, pose};
use lemmas::Lemmas;
use p4gate_model::circuit::{Bit, Circuit};
use p4gate_model::state::{Cube, Region};
use p4gate_p4info::Bits;
use proofs::GoalProofs;
use search::{Focus, Found};

use std::time::Instant;

/// How many variables and gates a prover may gain from lemmas and queries before it starts afresh.
const SPARE_VARIABLES: usize = 30_000;
const SPARE_GATES: usize = 500_000;

pub(crate) struct Prover {
    pub(crate) question: Question,
    pub(crate) shape: Shape,
    setting: Setting,
    circuit: Circuit,
    posed: Posed,
    sites: Vec<LookupSite>,
    sat: Sat,
    lemmas: Lemmas,
    /// By goal, made when it is first asked.
    proofs: Vec<Option<GoalProofs>>,
    gates_at_start: usize,
    is_cut: bool,
    is_hasty: bool,
}

pub(crate) enum Answer {
    Proved,
    /// Consistent with the tables, but not yet replayed.
    Found(Box<Counterexample>),
    OutOfTime,
}

/// What a query needs from outside.
pub(crate) struct Inquiry<'a> {
    pub(crate) mirror: &'a mut Mirror,
    pub(crate) deadline: Instant,
    pub(crate) solver_calls: &'a mut u64,
}

impl Prover {
    pub(crate) fn new(setting: &Setting, question: Question, shape: Shape, known: Option<&Mirror>) -> Self {
        let (mut circuit, mut sites) = (Circuit::default(), Sites::new(&question, &shape, known));
        let posed = pose(setting, &mut circuit, &question, &shape, &mut sites);
        let sites = sites.finish(&mut circuit, &posed);
        Self::of_formula(setting, question, shape, circuit, posed, sites)
    }

    pub(crate) fn of_formula(
        setting: &Setting,
        question: Question,
        shape: Shape,
        circuit: Circuit,
        posed: Posed,
        sites: Vec<LookupSite>,
    ) -> Self {
        let (proofs, lemmas) = (posed.goals.iter().map(|_| None).collect(), Lemmas::default());
        let (gates_at_start, setting, is_cut) = (circuit.size(), setting.clone(), posed.is_cut());
        Self {
            question,
            shape,
            setting,
            circuit,
            posed,
            sites,
            sat: Sat::new(),
            lemmas,
            proofs,
            gates_at_start,
            is_cut,
            is_hasty: false,
        }
    }

    /// For goals that are soon replaced and solutions that nobody reads: neither proofs nor solutions are polished.
    pub(crate) fn hasty(self) -> Self {
        Self { is_hasty: true, ..self }
    }

    pub(crate) fn escape_goal(&self) -> usize {
        self.posed.escape_goal()
    }

    pub(crate) fn formula(&self) -> &Circuit {
        &self.circuit
    }

    pub(crate) fn circuit(&mut self) -> &mut Circuit {
        &mut self.circuit
    }

    /// The position of a goal, which is added if it is new. It may depend only on results that the sites count as used.
    pub(crate) fn goal_for(&mut self, goal: Bit) -> usize {
        self.posed.goals.iter().position(|&known| known == goal).unwrap_or_else(|| {
            self.posed.goals.push(goal);
            self.proofs.push(None);
            self.proofs.len() - 1
        })
    }

    /// Lets a goal that has not been asked yet start with the proofs of one that it implies.
    pub(crate) fn inherit_proofs(&mut self, goal: usize, implied: usize) {
        if let (None, Some(known)) = (&self.proofs[goal], &self.proofs[implied]) {
            let mut proofs = GoalProofs::new(&self.circuit, self.posed.goals[goal], &self.sites);
            proofs.inherit(known);
            self.proofs[goal] = Some(proofs);
        }
    }

    pub(crate) fn is_overgrown(&self) -> bool {
        self.circuit.size() > self.gates_at_start + SPARE_GATES
    }

    /// Sets aside the lemmas that the change being checked makes false.
    pub(crate) fn begin(&mut self, shifts: &[Shift]) {
        self.lemmas.suspend(shifts, &self.shape.fanout);
    }

    /// Drops the lemmas that may be false from now on, and the proofs that rest on them.
    pub(crate) fn conclude(&mut self, staged: bool) {
        let dropped = self.lemmas.conclude(staged);
        if !dropped.is_empty() {
            self.proofs.iter_mut().flatten().for_each(|proofs| proofs.forget(|id| !self.lemmas.has(id)));
            dropped.iter().for_each(|lemma| self.sat.retire(&lemma.helpers));
        }
        if self.sat.retired() > SPARE_VARIABLES {
            self.sat = Sat::new();
            self.lemmas.teach_again(&mut self.sat, &mut self.circuit, &self.sites);
        }
    }

    fn proofs(&mut self, goal: usize) -> &mut GoalProofs {
        self.proofs[goal].get_or_insert_with(|| GoalProofs::new(&self.circuit, self.posed.goals[goal], &self.sites))
    }

    /// Whether any input meets the goal.
    pub(crate) fn anywhere(&mut self, inquiry: &mut Inquiry, goal: usize) -> Answer {
        if self.is_known_to_hold(goal) {
            return Answer::Proved;
        }
        match self.search(inquiry, goal, None) {
            Found::Proof(proof) if proof.is_reusable && self.question.changed().is_empty() => {
                self.proofs(goal).everywhere = Some(proof.lemmas);
                Answer::Proved
            }
            other => other.into(),
        }
    }

    /// Whether an input meets the goal by way of a lookup that the change being checked alters. A new violation has to.
    pub(crate) fn through_change(&mut self, inquiry: &mut Inquiry, goal: usize) -> Answer {
        if self.posed.goals[goal] == Bit::FALSE {
            return Answer::Proved;
        }
        if self.is_cut {
            return self.anywhere(inquiry, goal);
        }
        self.proofs(goal);
        for position in 0..inquiry.mirror.shifts.len() {
            while let Some((site, result)) = self.unproved(goal, &inquiry.mirror.shifts[position]) {
                let region = inquiry.mirror.shifts[position].region.clone();
                match self.prove(inquiry, goal, site, region, result) {
                    Answer::Proved => {}
                    other => return other,
                }
            }
            self.proofs(goal).one_off.clear();
        }
        Answer::Proved
    }

    /// Whether cached proofs show that no input meets the goal by way of these shifts.
    pub(crate) fn has_proofs_for(&self, shifts: &[Shift], goal: usize) -> bool {
        let is_asked = !self.is_cut && self.proofs[goal].is_some();
        self.is_known_to_hold(goal) || (is_asked && shifts.iter().all(|shift| self.unproved(goal, shift).is_none()))
    }

    pub(crate) fn is_known_to_hold(&self, goal: usize) -> bool {
        self.posed.goals[goal] == Bit::FALSE
            || self.proofs[goal].as_ref().is_some_and(|proofs| proofs.holds_everywhere(self.lemmas.suspended()))
    }

    /// A lookup that the shift alters and no proof covers: its site, and its result if that can be named.
    fn unproved(&self, goal: usize, shift: &Shift) -> Option<(usize, Option<Bits>)> {
        let (proofs, fanout, suspended) = (self.proofs[goal].as_ref()?, &self.shape.fanout, self.lemmas.suspended());
        proofs.sites_of(shift.relation).find_map(|site| {
            let is_open = |result: Option<&Bits>| !proofs.covers(site, &shift.region, result, suspended);
            let Some(uncovered) = &shift.uncovered else { return is_open(None).then_some((site, None)) };
            // A result that was possible before matters only if the input's choice among results has lost an option.
            // Replicas are no such choice: which of them come together matters too.
            let before = shift
                .results(View::Before)
                .filter(|results| results.copies().is_none() && shift.only_in(View::Before, fanout).is_empty())
                .map(|results| results.list(fanout));
            let is_new = |result: &Bits| before.as_ref().is_none_or(|before| !before.contains(result));
            let uncovered = uncovered.iter().filter(|_| before.is_none());
            let open = |results: &Results| {
                results.list(fanout).iter().find(|result| is_new(result) && is_open(Some(result))).cloned()
            };
            shift.results(View::After).into_iter().chain(uncovered).find_map(open).map(|result| (site, Some(result)))
        })
    }

    /// Proves one lookup harmless, and then tries to make the proof cover more keys.
    fn prove(
        &mut self,
        inquiry: &mut Inquiry,
        goal: usize,
        site: usize,
        region: Region,
        result: Option<Bits>,
    ) -> Answer {
        let known = self.proofs(goal).at(site);
        let useful = known.useful.clone();
        let wanted = result.as_ref().map(|result| Cube::new(result, known.relevant.clone())).unwrap_or_default();
        let focus = Focus { site, region, result: wanted, is_probe: false };
        let mut proof = match self.search(inquiry, goal, Some(&focus)) {
            Found::Proof(proof) => proof,
            other => {
                self.proofs(goal).one_off.clear();
                return other.into();
            }
        };
        if !self.is_hasty && !proof.region.cube.mask.is_within(&useful) {
            // The key bits that earlier proofs needed may be enough again, given more lemmas.
            let region = Cube::new(&focus.region.cube.value, &focus.region.cube.mask & &useful).into();
            let probe =
                result.is_some().then(|| self.search(inquiry, goal, Some(&Focus { region, is_probe: true, ..focus })));
            proof = if let Some(Found::Proof(wider)) = probe { wider } else { self.widen(inquiry, goal, site, proof) };
        }
        self.proofs(goal).remember(site, proof, result);
        Answer::Proved
    }
}

impl From<Found> for Answer {
    fn from(found: Found) -> Self {
        match found {
            Found::Proof(_) => Self::Proved,
            Found::Solution(counterexample) => Self::Found(counterexample),
            Found::Nothing => Self::OutOfTime,
        }
    }
}
