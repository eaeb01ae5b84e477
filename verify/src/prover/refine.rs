//! Holds a solution against the state. Only the lookups that the solution depends on have to be right.

use super::Prover;
use super::learn::{LARGE_TABLE, Teacher};
use super::lemmas::Lemma;
use super::search::Query;
use crate::assignment::Assignment;
use crate::counterexample::{Counterexample, Pick};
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
    /// Two runs on one input never choose these two results where both could have had either.
    SamePick(Box<[Choice; 2]>),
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
        );
        Refinement::Consistent(Some(Box::new(counterexample)))
    }

    /// The choice among a selector's members, or among entries of equal priority, is part of the input: an order of
    /// preference. So two runs can choose differently only if one of them lacks what the other chose.
    fn reconcile_picks(&self, mirror: &mut Mirror, checked: &mut [Checked]) -> Option<Lesson> {
        for (later, earlier) in (0..checked.len())
            .flat_map(|later| (later + 1..checked.len()).map(move |earlier| (later, earlier)))
            .collect::<Vec<_>>()
        {
            let (a, b) = (&checked[later], &checked[earlier]);
            if !self.sites[a.site].partners.contains(&b.site) {
                continue;
            }
            let options = |checked: &Checked| {
                checked.candidates.iter().filter(|result| checked.wanted.contains(result)).cloned().collect::<Vec<_>>()
            };
            let (ours, theirs) = (options(a), options(b));
            let mut pairs = ours.iter().flat_map(|x| theirs.iter().map(move |y| (x, y)));
            if let Some((x, y)) = pairs.find(|(x, y)| x == y || !b.candidates.contains(x) || !a.candidates.contains(y))
            {
                (checked[later].pick, checked[earlier].pick) = (x.clone(), y.clone());
                continue;
            }
            let [a, b] = [a, b].map(|checked| {
                let site = &self.sites[checked.site];
                mirror.show(site.view);
                let teacher = Teacher {
                    mirror,
                    fanout: &self.shape.fanout,
                    relation: site.lookup.relation,
                    key: &checked.key,
                    matching: &checked.matching,
                };
                teacher.same_winners().map(|(region, exceptions)| Choice {
                    site: checked.site,
                    region,
                    exceptions,
                    result: checked.wanted.clone(),
                })
            });
            return Some(Lesson::SamePick(Box::new([a?, b?])));
        }
        None
    }
}
