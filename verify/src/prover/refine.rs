//! Holds a solution against the state. Only the lookups that the solution depends on have to be right.

use super::Prover;
use super::learn::{LARGE_TABLE, Teacher};
use super::lemmas::Lemma;
use super::search::Query;
use crate::assignment::Assignment;
use crate::counterexample::{Counterexample, Detail, Pick};
use crate::mirror::{Mirror, Source, candidates, visible};
use crate::question::View;
use p4gate_model::state::{Cube, Region};
use p4gate_p4info::Bits;

pub(super) enum Refinement {
    /// A probe gets no counterexample.
    Consistent(Option<Box<Counterexample>>),
    Lessons(Vec<Lesson>),
}

pub(super) enum Lesson {
    Lemma(usize, Box<Lemma>),
    FocusIsHidden,
    /// Runs on one input never choose all of these results, since no order of preference gives them.
    SamePick(Vec<Choice>),
}

pub(super) struct Choice {
    pub(super) site: usize,
    pub(super) region: Region,
    pub(super) exceptions: Vec<Region>,
    pub(super) result: Cube,
}

/// A lookup that the solution depends on, and that the state can give.
struct Checked {
    site: usize,
    key: Bits,
    wanted: Cube,
    matching: Vec<Source>,
    candidates: Vec<Bits>,
    pick: Bits,
}

impl Prover {
    pub(super) fn examine(&self, mirror: &mut Mirror, query: &Query) -> Refinement {
        let (fanout, mut assignment) = (&self.shape.fanout, Assignment::new(&self.circuit, Some(&self.sat)));
        let (mut lessons, mut checked) = (Vec::new(), Vec::new());
        const BY_GOAL: u8 = 1;
        const BY_QUERY: u8 = 2;
        assignment.justify(query.roots[..1].iter().copied());
        assignment.justify(query.roots[1..].iter().copied());
        // A key depends only on earlier lookups, so by the time a site's turn comes, all that needs it has said so.
        for (position, site) in self.sites.iter().enumerate().rev() {
            let (needed, focus) =
                (assignment.needed_mask(&site.result), query.focus.filter(|focus| focus.site == position));
            if needed.is_zero() || focus.is_some_and(|focus| focus.is_probe) {
                continue;
            }
            mirror.show(site.view);
            let (relation, key) = (site.lookup.relation, assignment.word(&site.lookup.key));
            let (wanted, matching) =
                (Cube::new(&assignment.word(&site.result), needed), mirror.matching(relation, &key));
            let candidates = candidates(&matching, fanout);
            match candidates.iter().find(|candidate| wanted.contains(candidate)).cloned() {
                Some(pick) => checked.push(Checked { site: position, key, wanted, matching, candidates, pick }),
                None if focus.is_some() && query.trusts_focus => lessons.push(Lesson::FocusIsHidden),
                None if !lessons.is_empty() && mirror.state().rows(relation).count() > LARGE_TABLE => continue,
                None => {
                    let teacher = Teacher { mirror, fanout, relation, key: &key, matching: &matching };
                    let confined = teacher.confine(|| assignment.fixed_mask(&site.lookup.key, BY_GOAL));
                    let forbidden = (confined.is_none() || !teacher.is_costly())
                        .then(|| teacher.forbid(&wanted, || assignment.fixed_mask(&site.lookup.key, BY_QUERY)));
                    lessons.extend(
                        forbidden.into_iter().chain(confined).map(|lemma| Lesson::Lemma(position, Box::new(lemma))),
                    );
                }
            }
            assignment.justify(site.lookup.key.iter().copied());
        }
        if lessons.is_empty() && !mirror.is_uncertain() {
            lessons.extend(self.reconcile_picks(mirror, &mut checked));
        }
        mirror.show(View::After);
        if !lessons.is_empty() {
            return Refinement::Lessons(lessons);
        }
        if query.focus.is_some_and(|focus| focus.is_probe) {
            return Refinement::Consistent(None);
        }
        let pick = |checked: Checked| Pick {
            site: &self.sites[checked.site],
            key_mask: visible(&checked.matching).fold(Bits::ZERO, |mask, source| &mask | &source.region.looked_at()),
            is_choice: checked.candidates.len() > 1,
            result: checked.pick,
        };
        let picks: Vec<Pick> = checked.into_iter().map(pick).collect();
        let counterexample = Counterexample::read(
            &self.setting,
            (&self.question, &self.shape, &self.posed),
            assignment,
            &query.roots,
            &picks,
            if self.is_hasty { Detail::Values } else { Detail::Packets(mirror) },
        );
        Refinement::Consistent(Some(Box::new(counterexample)))
    }

    /// The choice among a selector's members, or among entries of equal priority, is part of the input: an order of
    /// preference. So two runs can choose differently only if one of them lacks what the other chose.
    fn reconcile_picks(&self, mirror: &mut Mirror, checked: &mut [Checked]) -> Option<Lesson> {
        let mut is_done = vec![false; checked.len()];
        for latest in 0..checked.len() {
            let partners = &self.sites[checked[latest].site].partners;
            if is_done[latest] || partners.is_empty() {
                continue;
            }
            let earlier = (latest + 1..checked.len()).filter(|&other| partners.contains(&checked[other].site));
            let positions: Vec<usize> = std::iter::once(latest).chain(earlier).collect();
            let runs: Vec<&Checked> = positions.iter().map(|&position| &checked[position]).collect();
            let Some(picks) = agreeing_picks(&runs, Vec::new()) else { return self.conflict(mirror, runs) };
            for (position, pick) in positions.into_iter().zip(picks) {
                (checked[position].pick, is_done[position]) = (pick, true);
            }
        }
        None
    }

    /// Forbids what these runs of one lookup want, naming as few of them as will do.
    fn conflict(&self, mirror: &mut Mirror, mut runs: Vec<&Checked>) -> Option<Lesson> {
        for position in (0..runs.len()).rev() {
            let run = runs.remove(position);
            if agreeing_picks(&runs, Vec::new()).is_some() {
                runs.insert(position, run);
            }
        }
        let choice = |run: &Checked| {
            let site = &self.sites[run.site];
            mirror.show(site.view);
            let (relation, fanout) = (site.lookup.relation, &self.shape.fanout);
            let teacher = Teacher { mirror, fanout, relation, key: &run.key, matching: &run.matching };
            let (region, exceptions) = teacher.same_winners()?;
            Some(Choice { site: run.site, region, exceptions, result: run.wanted.clone() })
        };
        runs.into_iter().map(choice).collect::<Option<_>>().map(Lesson::SamePick)
    }
}

/// Extends `picks` to one for each run, such that two runs differ only if one of them lacks the other's pick.
fn agreeing_picks(runs: &[&Checked], picks: Vec<Bits>) -> Option<Vec<Bits>> {
    let Some(next) = runs.get(picks.len()) else { return Some(picks) };
    let agrees = |ours: &Bits| {
        runs.iter().zip(&picks).all(|(other, theirs)| {
            ours == theirs || !other.candidates.contains(ours) || !next.candidates.contains(theirs)
        })
    };
    let mut options = next.candidates.iter().filter(|ours| next.wanted.contains(ours) && agrees(ours));
    options.find_map(|ours| agreeing_picks(runs, picks.iter().chain([ours]).cloned().collect()))
}
