//! The loop of solving and refining, and the proofs that come out of it.

use super::lemmas::{Banned, LemmaId, in_cube, in_region, outside};
use super::proofs::Proof;
use super::refine::{Lesson, Refinement};
use super::{Inquiry, Prover};
use crate::counterexample::Counterexample;
use crate::question::View;
use crate::sat::Literal;
use p4gate_model::circuit::Bit;
use p4gate_model::state::{Cube, Region};
use p4gate_p4info::Bits;

/// How many solver calls a probe gets before the exact query is asked instead.
const PROBE_ROUNDS: usize = 48;
/// How many key bits are tried when a proof is widened.
const WIDENING_TRIES: usize = 24;

/// Ties a query to one lookup.
pub(super) struct Focus {
    pub(super) site: usize,
    pub(super) region: Region,
    pub(super) result: Cube,
    /// A probe asks about more keys than the update has, so the lookup need not be one that the state gives, and a
    /// solution means nothing.
    pub(super) is_probe: bool,
}

pub(super) enum Found {
    Proof(Proof),
    Solution(Box<Counterexample>),
    /// Time or the probe's rounds ran out, or the probe has a solution.
    Nothing,
}

/// The assumptions that make up a query.
pub(super) struct Query<'a> {
    pub(super) focus: Option<&'a Focus>,
    /// What a solution has to make true: the goal, and then what ties it to the focus.
    pub(super) roots: Vec<Bit>,
    /// Turns on the clauses that belong to this query alone.
    local: Option<Literal>,
    /// The solver variables that those clauses took.
    helpers: Vec<Literal>,
    /// Assumptions that are given up, the first first, if no solution meets them.
    wishes: Vec<Literal>,
    /// Until the focus turns out to be hidden, lemmas about its own table stay off, so that no proof rests on them.
    pub(super) trusts_focus: bool,
}

impl Prover {
    fn query<'a>(&mut self, goal: usize, focus: Option<&'a Focus>) -> Query<'a> {
        let mut roots = vec![self.posed.goals[goal]];
        match focus {
            None => roots.push(!self.posed.elsewhere),
            Some(focus) => {
                let site = &self.sites[focus.site];
                roots.push(site.lookup.guard);
                roots.extend(focus.result.conditions(&site.result).map(|(_, bit)| bit));
                roots.extend(focus.region.cube.conditions(&site.lookup.key).map(|(_, bit)| bit));
                roots.push(focus.region.in_ranges(&mut self.circuit, &site.lookup.key));
            }
        }
        let relation = focus.map(|focus| self.sites[focus.site].lookup.relation);
        let proofs = self.proofs(goal);
        let trusts_focus = relation.is_some_and(|relation| proofs.site_count(relation) == 1)
            && focus.is_some_and(|focus| !focus.result.mask.is_zero());
        Query { focus, roots, local: None, helpers: Vec::new(), wishes: Vec::new(), trusts_focus }
    }

    pub(super) fn search(&mut self, inquiry: &mut Inquiry, goal: usize, focus: Option<&Focus>) -> Found {
        let mut query = self.query(goal, focus);
        if !self.question.changed().is_empty() {
            self.describe_change(inquiry, &mut query);
        }
        let mut found = self.refine(inquiry, &mut query);
        if matches!(&found, Found::Solution(solution) if solution.is_approximate) {
            query.roots.push(self.posed.is_exact);
            match self.refine(inquiry, &mut query) {
                exact @ Found::Solution(_) => found = exact,
                _ => _ = query.roots.pop(),
            }
        }
        if let Found::Solution(solution) = &found
            && !self.is_hasty
            && !inquiry.mirror.is_uncertain()
            && solution.headers.iter().any(|header| !self.proofs(goal).plain_headers.contains(header))
        {
            found = self.plainer(inquiry, &mut query, goal, solution.is_approximate).unwrap_or(found);
        }
        self.sat.retire(&query.helpers);
        found
    }

    /// A solution with no header that it can do without.
    fn plainer(
        &mut self,
        inquiry: &mut Inquiry,
        query: &mut Query,
        goal: usize,
        may_approximate: bool,
    ) -> Option<Found> {
        let run = &self.posed.runs[0].run;
        let absent =
            self.setting.program.header_ids().map(|header| !run.parsed.is_valid(header)).chain([!run.parser_failed]);
        query.wishes = self.sat.literals(&self.circuit, absent.filter(|bit| bit.constant().is_none()));
        let Found::Solution(solution) = self.refine(inquiry, query) else { return None };
        self.proofs(goal).plain_headers.extend(&solution.headers);
        (may_approximate || !solution.is_approximate).then_some(Found::Solution(solution))
    }

    /// Says that some lookup differs between the two states, and that the same key differs only where the change is.
    fn describe_change(&mut self, inquiry: &Inquiry, query: &mut Query) {
        let (sat, circuit) = (&mut self.sat, &mut self.circuit);
        let local = *query.local.insert(sat.helper());
        let mut some_differs = vec![-local];
        for site in self.sites.iter().filter(|site| !site.used.is_zero()) {
            let Some(change) = &site.change else { continue };
            let differs = sat.literal(circuit, change.differs);
            let mut reasons = vec![-local, -differs];
            for shift in inquiry.mirror.shifts.iter().filter(|shift| shift.relation == site.lookup.relation) {
                let inside = in_region(sat, circuit, &site.lookup.key, &shift.region);
                for (view, word) in [(View::After, &change.result_after), (View::Before, &site.result)] {
                    for result in shift.only_in(view, &self.shape.fanout) {
                        let gives = in_cube(sat, circuit, word, &Cube::new(&result, site.used.clone()));
                        reasons.push(sat.implying(&[inside.as_slice(), &gives].concat()));
                    }
                }
            }
            sat.add(reasons);
            let reached = sat.literals(circuit, [change.differs, change.guard_after, site.lookup.guard]);
            some_differs.push(sat.implying(&reached));
        }
        // Where the bytes are parsed anew, the two runs do not name their lookups alike.
        if !self
            .question
            .changed()
            .iter()
            .any(|relation| matches!(relation, p4gate_model::state::Relation::ValueSet(_)))
        {
            sat.add(some_differs);
        }
        query.helpers.extend(sat.take_helpers());
    }

    fn switches(&mut self, query: &Query) -> Vec<(Literal, LemmaId)> {
        let own = query.focus.filter(|_| query.trusts_focus).map(|focus| self.sites[focus.site].lookup.relation);
        self.lemmas.switches(|relation| Some(relation) != own)
    }

    fn solve(
        &mut self,
        inquiry: &mut Inquiry,
        query: &Query,
        switches: &[(Literal, LemmaId)],
        extra: &[Literal],
    ) -> Option<bool> {
        let roots = self.sat.literals(&self.circuit, query.roots.iter().copied());
        *inquiry.solver_calls += 1;
        let assumptions = switches
            .iter()
            .map(|&(switch, _)| switch)
            .chain(query.local)
            .chain(roots)
            .chain(query.wishes.iter().copied())
            .chain(extra.iter().copied());
        self.sat.solve(assumptions, inquiry.deadline)
    }

    fn refine(&mut self, inquiry: &mut Inquiry, query: &mut Query) -> Found {
        let is_probe = query.focus.is_some_and(|focus| focus.is_probe);
        let mut steer = Vec::new();
        for _ in 0..if is_probe { PROBE_ROUNDS } else { usize::MAX } {
            let (switches, steered) = (self.switches(query), std::mem::take(&mut steer));
            match self.solve(inquiry, query, &switches, &steered) {
                None => break,
                Some(false) if steered.iter().any(|&literal| self.sat.was_needed(literal)) => {}
                Some(false) => match query.wishes.iter().position(|&wish| self.sat.was_needed(wish)) {
                    Some(wish) => _ = query.wishes.remove(wish),
                    None => return Found::Proof(self.proof(query, &switches)),
                },
                Some(true) => match self.examine(inquiry.mirror, query) {
                    Refinement::Consistent(None) => break,
                    Refinement::Consistent(Some(solution)) => return Found::Solution(solution),
                    Refinement::Lessons(lessons) => {
                        lessons.into_iter().for_each(|lesson| self.take_in(inquiry, query, lesson, &mut steer))
                    }
                },
            }
        }
        Found::Nothing
    }

    fn take_in(&mut self, inquiry: &Inquiry, query: &mut Query, lesson: Lesson, steer: &mut Vec<Literal>) {
        let (sat, circuit) = (&mut self.sat, &mut self.circuit);
        match lesson {
            Lesson::FocusIsHidden => query.trusts_focus = false,
            Lesson::Lemma(site, lemma) => {
                // The exceptions are real rows that give what the solver wants, so it should try them before it moves
                // on.
                if let (Banned::Within(result), false, true) =
                    (&lemma.banned, lemma.exceptions.is_empty() || lemma.region == Region::default(), steer.is_empty())
                {
                    let at = &self.sites[site];
                    *steer = [
                        in_cube(sat, circuit, &at.lookup.key, &lemma.region.cube),
                        in_cube(sat, circuit, &at.result, result),
                    ]
                    .concat();
                }
                self.lemmas.add(sat, circuit, (&self.sites, site), *lemma, &inquiry.mirror.shifts, &self.shape.fanout);
            }
            Lesson::SamePick(picks) => {
                let mut clause = vec![-*query.local.get_or_insert_with(|| sat.helper())];
                for pick in &picks {
                    let site = &self.sites[pick.site];
                    clause.extend(outside(sat, circuit, &site.lookup.key, &pick.region, &pick.exceptions));
                    clause.extend(in_cube(sat, circuit, &site.result, &pick.result).iter().map(|literal| -literal));
                }
                sat.add(clause);
                query.helpers.extend(sat.take_helpers());
            }
        }
    }

    /// Reads the proof out of an unsatisfiable answer: only the assumptions that it needed.
    fn proof(&mut self, query: &Query, switches: &[(Literal, LemmaId)]) -> Proof {
        let mut lemmas: Vec<LemmaId> =
            switches.iter().filter(|&&(switch, _)| self.sat.was_needed(switch)).map(|&(_, id)| id).collect();
        lemmas.sort_unstable();
        lemmas.dedup();
        self.lemmas.note_needed(&lemmas);
        let is_reusable = !query.local.is_some_and(|local| self.sat.was_needed(local));
        let Some(focus) = query.focus else {
            return Proof { region: Region::default(), result: Cube::default(), lemmas, is_reusable };
        };
        let site = &self.sites[focus.site];
        let in_ranges = focus.region.in_ranges(&mut self.circuit, &site.lookup.key);
        let mut was_needed = |bit: Bit| {
            let literal = self.sat.literal(&self.circuit, bit);
            bit != Bit::TRUE && self.sat.was_needed(literal)
        };
        let needs_ranges = was_needed(in_ranges);
        let [key, result] =
            [(&focus.region.cube, &site.lookup.key), (&focus.result, &site.result)].map(|(cube, word)| {
                let mut mask = Bits::ZERO;
                cube.conditions(word)
                    .filter(|&(_, bit)| was_needed(bit))
                    .for_each(|(position, _)| mask.set_bit(position, true));
                Cube::new(&cube.value, mask)
            });
        Proof {
            region: if needs_ranges { focus.region.with_cube(key) } else { key.into() },
            result,
            lemmas,
            is_reusable,
        }
    }

    /// Drops key bits from a proof, the least significant first, for as long as it still holds.
    pub(super) fn widen(&mut self, inquiry: &mut Inquiry, goal: usize, site: usize, mut proof: Proof) -> Proof {
        let mask = proof.region.cube.mask.clone();
        for bit in mask.set_positions().take(if mask.count_ones() > 1 { WIDENING_TRIES } else { 0 }) {
            if !proof.region.cube.mask.bit(bit) {
                continue;
            }
            let wider = Cube::new(&proof.region.cube.value, proof.region.cube.mask.without(&(&Bits::from(1) << bit)));
            let focus =
                Focus { site, region: proof.region.with_cube(wider), result: proof.result.clone(), is_probe: true };
            let query = self.query(goal, Some(&focus));
            let switches = self.switches(&query);
            if self.solve(inquiry, &query, &switches, &[]) == Some(false) {
                proof = self.proof(&query, &switches);
            }
        }
        proof
    }
}
