//! The plain checker: every entry of both states in one fresh formula, with no cache and no laziness. The fast one is
//! tested and measured against it.

use crate::checker::{MAX_REPEATS, Options, exact_fanout};
use crate::mirror::Mirror;
use crate::question::{Baseline, Question, Role, Setting, Subject, View};
use crate::results::{Fanout, Results};
use crate::sat::Sat;
use crate::smtlib;
use crate::symbolic::{Shape, Tables, pose};
use p4gate_model::State;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Lookup, Site};
use p4gate_p4info::{Bits, Code, Invalid, Update};
use p4gate_policy::Bound;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

pub struct Reference {
    policy: Arc<Bound>,
    options: Options,
}

/// One formula, and for each of its goals the rule that it belongs to.
struct Formula {
    circuit: Circuit,
    goals: Vec<(usize, Bit)>,
    escapes: Bit,
}

impl Reference {
    pub fn new(policy: Arc<Bound>, options: Options) -> Self {
        Self { policy, options }
    }

    /// The names of the rules about packets that may gain a violation. It replays nothing, so where the model
    /// over-approximates, it names a rule that the [`crate::Checker`] calls undecided.
    pub fn broken_rules(&self, state: &State, update: &Update) -> Result<Vec<String>, Invalid> {
        let (formula, mut sat) = self.bounded_formula(state, update)?;
        let mut broken = Vec::new();
        for &(rule, goal) in &formula.goals {
            if self.is_satisfiable(&mut sat, &formula, goal)? {
                broken.push(self.policy.rules[rule].name.clone());
            }
        }
        broken.dedup();
        Ok(broken)
    }

    /// The same question in SMT-LIB, with one `check-sat` for each goal: `unsat` means that it gains no violation.
    pub fn smtlib(&self, state: &State, update: &Update) -> Result<String, Invalid> {
        let (formula, _) = self.bounded_formula(state, update)?;
        let goals: Vec<_> =
            formula.goals.iter().map(|&(rule, goal)| (self.policy.rules[rule].name.as_str(), goal)).collect();
        Ok(smtlib::script(&formula.circuit, &goals))
    }

    fn is_satisfiable(&self, sat: &mut Sat, formula: &Formula, goal: Bit) -> Result<bool, Invalid> {
        if let Some(answer) = goal.constant() {
            return Ok(answer);
        }
        let goal = sat.literal(&formula.circuit, goal);
        sat.solve([goal], Instant::now() + self.options.budget)
            .ok_or_else(|| Invalid::new(Code::Unavailable, "no answer within the budget"))
    }

    fn bounded_formula(&self, state: &State, update: &Update) -> Result<(Formula, Sat), Invalid> {
        for repeats in 0..=MAX_REPEATS {
            let (formula, mut sat) = (self.formula(state, update, repeats)?, Sat::new());
            if !self.is_satisfiable(&mut sat, &formula, formula.escapes)? {
                return Ok((formula, sat));
            }
        }
        Err(Invalid::new(Code::Unavailable, "a packet can repeat without bound, or reach an empty group"))
    }

    fn formula(&self, before: &State, update: &Update, repeats: usize) -> Result<Formula, Invalid> {
        let setting = Setting {
            program: before.program().clone(),
            policy: self.policy.clone(),
            cpu_port: self.options.cpu_port,
            trusts_assumptions: true,
        };
        let mut mirror = Mirror::new(before.clone()).under(&self.policy);
        mirror.try_out(before.plan(update)?);
        let fanout = exact_fanout(&mirror)
            .ok_or_else(|| Invalid::new(Code::Unavailable, "too many combinations of backup replicas"))?;
        let (shape, baseline) = (
            Shape { repeats, fanout, packet: None },
            Baseline::Before(mirror.shifts.iter().map(|shift| shift.relation).collect()),
        );
        let (mut formula, goals) =
            (Formula { circuit: Circuit::default(), goals: Vec::new(), escapes: Bit::FALSE }, setting.goals());
        let mut subjects: Vec<Subject> = Vec::new();
        for &(_, subject, _) in &goals {
            if subjects.contains(&subject) {
                continue;
            }
            subjects.push(subject);
            let mut tables = WholeTables {
                states: [before, mirror.state()],
                mirror: &mirror,
                fanout: &shape.fanout,
                earlier: FxHashMap::default(),
                possible: Bit::TRUE,
            };
            let circuit = &mut formula.circuit;
            let posed = pose(&setting, circuit, &Question { subject, baseline: baseline.clone() }, &shape, &mut tables);
            let own = goals.iter().filter(|(_, other, _)| *other == subject);
            formula.goals.extend(own.map(|&(rule, _, goal)| (rule, circuit.and(posed.goals[goal], tables.possible))));
            let escapes = circuit.and(posed.goals[posed.escape_goal()], tables.possible);
            formula.escapes = circuit.or(formula.escapes, escapes);
        }
        formula.goals.sort_by_key(|&(rule, _)| rule);
        Ok(formula)
    }
}

/// Each result that a lookup can give, and for which keys.
type Offers = BTreeMap<Bits, Bit>;

struct WholeTables<'a> {
    /// By [`View`].
    states: [&'a State; 2],
    /// For the key flags, which depend on no state.
    mirror: &'a Mirror,
    fanout: &'a Fanout,
    earlier: FxHashMap<Site, Vec<(Offers, Word)>>,
    /// Whether every lookup has a result that it can have.
    possible: Bit,
}

impl WholeTables<'_> {
    /// Also says whether some key may have more than one result.
    fn offers(&self, circuit: &mut Circuit, view: View, lookup: &Lookup) -> (Offers, bool) {
        let (state, mut offers, mut has_choice) = (self.states[view as usize], Offers::new(), false);
        let rows = state.rows(lookup.relation);
        let mut sorted: Vec<_> = rows.iter().collect();
        sorted.sort_by_key(|(_, row)| std::cmp::Reverse(row.rank));
        let mut offer = |circuit: &mut Circuit, results: Results, when: Bit| {
            has_choice |= results.list(self.fanout).len() > 1;
            for result in results.list(self.fanout).iter() {
                let known = offers.entry(result.clone()).or_insert(Bit::FALSE);
                *known = circuit.or(*known, when);
            }
        };
        let (mut hidden, mut has_ties) = (Bit::FALSE, false);
        for equals in sorted.chunk_by(|a, b| a.1.rank == b.1.rank) {
            let above = hidden;
            for (position, (id, row)) in equals.iter().enumerate() {
                let matches = row.region.holds(circuit, &lookup.key);
                let wins = circuit.and(matches, !above);
                let flags = self.mirror.key_flags(lookup.relation, &row.region);
                offer(circuit, Results::of(state, lookup.relation, rows.content(*id)).flagged(&flags), wins);
                hidden = circuit.or(hidden, matches);
                has_ties =
                    has_ties || equals[..position].iter().any(|(_, other)| other.region.may_overlap(&row.region));
            }
        }
        offer(circuit, Results::of_miss(state, lookup.relation), !hidden);
        (offers, has_choice || has_ties)
    }
}

fn is_offered(circuit: &mut Circuit, offers: &Offers, word: &Word) -> Bit {
    offers.iter().fold(Bit::FALSE, |any, (result, &when)| {
        let equal = circuit.equal(word, &Word::of(result, word.len()));
        let this_one = circuit.and(when, equal);
        circuit.or(any, this_one)
    })
}

impl Tables for WholeTables<'_> {
    fn result(&mut self, circuit: &mut Circuit, role: Role, lookup: Lookup, width: usize) -> Word {
        let (offers, has_choice) = self.offers(circuit, role.view, &lookup);
        let earlier = self.earlier.entry(lookup.site).or_default();
        if let Some((_, result)) = earlier.iter().find(|(other, _)| *other == offers) {
            return result.clone();
        }
        let result: Word = match has_choice {
            true => circuit.input_word(width),
            false => (0..width)
                .map(|bit| circuit.any(offers.iter().filter(|(result, _)| result.bit(bit)).map(|(_, &when)| when)))
                .collect(),
        };
        if has_choice {
            let mut conditions = vec![self.possible, is_offered(circuit, &offers, &result)];
            // The input prefers one result to another in every run alike.
            for (other_offers, other) in earlier.iter() {
                let [here, there] =
                    [(&offers, other), (other_offers, &result)].map(|(offers, word)| is_offered(circuit, offers, word));
                let equal = circuit.equal(&result, other);
                conditions.push(circuit.any([!here, !there, equal]));
            }
            self.possible = circuit.all(conditions);
        }
        earlier.push((offers, result.clone()));
        result
    }
}
