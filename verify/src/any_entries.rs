//! Whether a rule holds whatever a controller installs. Every lookup may give any result that an entry could, and a
//! solution is turned into those entries and replayed on them.

use crate::checker::MAX_REPEATS;
use crate::counterexample::Counterexample;
use crate::mirror::Mirror;
use crate::prover::{Answer, Inquiry, Prover, Sites};
use crate::question::{Question, Role, Setting, Subject};
use crate::results::Fanout;
use crate::symbolic::{Shape, Tables, pose};
use crate::verdict::{Refusal, Standing, out_of_time};
use crate::{replay, witness};
use p4gate_model::circuit::{Circuit, Word};
use p4gate_model::exec::{Gap, Lookup};
use p4gate_model::state::{Pick, Relation, ResultLayout};
use p4gate_model::{Program, State};
use p4gate_p4info::*;
use rustc_hash::FxHashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Results as a controller could arrange them.
pub(crate) struct Installable<'a> {
    program: &'a Program,
    /// For the program's own entries, which no controller can change.
    pub(crate) fixed: Sites<'a>,
    defaults: FxHashMap<TableId, Word>,
    pub(crate) lookups: Vec<(Role, Lookup, Word)>,
    by_relation: FxHashMap<Relation, Vec<usize>>,
}

impl<'a> Installable<'a> {
    pub(crate) fn new(program: &'a Program, question: &'a Question, shape: &'a Shape) -> Self {
        let (defaults, lookups, by_relation) = Default::default();
        Self { program, fixed: Sites::new(question, shape, None), defaults, lookups, by_relation }
    }

    fn default_of(&mut self, circuit: &mut Circuit, id: TableId) -> Word {
        let (table, layout, declared) =
            (self.program.table(id), self.program.result_layout(id), self.program.schema.tables.get(id.0));
        let default = || {
            let own = Word::of(&layout.encode(false, Pick::from(table.default.as_ref())), layout.width());
            let declared = declared.filter(|declared| {
                declared.const_default.is_none() && !table.default_is_const && table.profile.is_none()
            });
            let allowed = |action| {
                declared.is_some_and(|declared| {
                    declared.actions.iter().any(|known| known.action == action && known.as_default)
                })
            };
            let Some(other) = layout.any_call(circuit, false, allowed) else { return own };
            let is_changed = circuit.input();
            circuit.select_word(is_changed, &other, &own)
        };
        self.defaults.entry(id).or_insert_with(default).clone()
    }

    fn table_result(&mut self, circuit: &mut Circuit, role: Role, lookup: &Lookup, id: TableId) -> Word {
        let (table, layout, default) =
            (self.program.table(id), self.program.result_layout(id), self.default_of(circuit, id));
        if !table.entries.is_empty() {
            let fixed = self.fixed.result(circuit, role, lookup.clone(), layout.width());
            return circuit.select_word(fixed.bit(ResultLayout::HIT), &fixed, &default);
        }
        let declared =
            self.program.schema.tables.get(id.0).filter(|declared| !declared.is_const && !table.keys.is_empty());
        let allowed = |action| {
            declared
                .is_some_and(|declared| declared.actions.iter().any(|known| known.action == action && known.in_entries))
        };
        let Some(entry) = layout.any_call(circuit, true, allowed) else { return default };
        let hit = circuit.input();
        circuit.select_word(hit, &entry, &default)
    }
}

impl Tables for Installable<'_> {
    fn result(&mut self, circuit: &mut Circuit, role: Role, lookup: Lookup, width: usize) -> Word {
        let (mut result, has_choice) = match lookup.relation {
            Relation::Table(id) => {
                (self.table_result(circuit, role, &lookup, id), self.program.table(id).selector.is_some())
            }
            Relation::ValueSet(_) => (circuit.input_word(width), false),
            Relation::Replicas => (circuit.input_word(width), true),
        };
        // The same key gives the same result. A selector or a group may choose again at another site, but it still
        // hits.
        let earlier = self.by_relation.entry(lookup.relation).or_default();
        for (_, other, given) in earlier.iter().map(|&position| &self.lookups[position]) {
            let mut same = circuit.equal(&other.key, &lookup.key);
            if has_choice && other.site != lookup.site {
                let both_hit = circuit.and(given.bit(ResultLayout::HIT), result.bit(ResultLayout::HIT));
                same = circuit.and(same, !both_hit);
            }
            result = circuit.select_word(same, given, &result);
        }
        earlier.push(self.lookups.len());
        self.lookups.push((role, lookup, result.clone()));
        result
    }
}

struct AnyEntries {
    prover: Prover,
    lookups: Vec<(Role, Lookup)>,
}

impl AnyEntries {
    fn new(setting: &Setting, subject: Subject, repeats: usize) -> Self {
        let (question, shape) = (Question::absolute(subject), Shape { repeats, fanout: Fanout::Sampled, packet: None });
        let (mut circuit, mut tables) = (Circuit::default(), Installable::new(&setting.program, &question, &shape));
        let mut posed = pose(setting, &mut circuit, &question, &shape, &mut tables);
        posed.watched = tables
            .lookups
            .iter()
            .flat_map(|(_, lookup, result)| [lookup.guard.into(), lookup.key.clone(), result.clone()])
            .collect();
        let lookups = tables.lookups.into_iter().map(|(role, lookup, _)| (role, lookup)).collect();
        let sites = tables.fixed.finish(&mut circuit, &posed);
        Self { prover: Prover::of_formula(setting, question, shape, circuit, posed, sites), lookups }
    }
}

pub(crate) fn survey(setting: &Setting, budget: Duration) -> Vec<Standing> {
    let mut standing: Vec<Standing> =
        setting.policy.rules.iter().map(|rule| Standing { rule: rule.name.clone(), problem: None }).collect();
    let mirror = &mut Mirror::new(State::new(setting.program.clone()));
    let mut open = setting.goals();
    // A violation within a few repeats is a violation, even where entries could make a packet go round for ever.
    for repeats in 0..=MAX_REPEATS {
        let mut provers: Vec<(AnyEntries, Option<String>, bool)> = Vec::new();
        open.retain(|&(rule, subject, goal)| {
            let inquiry = &mut Inquiry { mirror, deadline: Instant::now() + budget, solver_calls: &mut 0 };
            let position =
                provers.iter().position(|(known, ..)| known.prover.question.subject == subject).unwrap_or_else(|| {
                    let mut new = AnyEntries::new(setting, subject, repeats);
                    let (escape, can_deepen) = match new.prover.anywhere(inquiry, new.prover.escape_goal()) {
                        Answer::Proved => (None, false),
                        Answer::OutOfTime => (Some(out_of_time(budget)), false),
                        Answer::Found(found) => (
                            Some(found.escape().describe(&setting.program)),
                            matches!(found.escape(), Gap::TooManyRepeats(_)),
                        ),
                    };
                    provers.push((new, escape, can_deepen));
                    provers.len() - 1
                });
            let ((formula, escape, can_deepen), name) = (&mut provers[position], standing[rule].rule.clone());
            let undecided = |cause| Refusal::Undecided { rule: Some(name.clone()), cause };
            let problem = match formula.prover.anywhere(inquiry, goal) {
                Answer::Proved if *can_deepen && repeats < MAX_REPEATS => return true,
                Answer::Proved => escape.clone().map(undecided),
                Answer::OutOfTime => Some(undecided(out_of_time(budget))),
                Answer::Found(mut found) => match confirm(setting, formula, goal, &name, &mut found) {
                    None if *can_deepen && repeats < MAX_REPEATS => return true,
                    confirmed => confirmed.or_else(|| Some(undecided(found.doubt(&setting.program)))),
                },
            };
            if !matches!(standing[rule].problem, Some(Refusal::Violated(_))) && problem.is_some() {
                standing[rule].problem = problem;
            }
            false
        });
    }
    standing
}

fn confirm(
    setting: &Setting,
    formula: &AnyEntries,
    goal: usize,
    rule: &str,
    found: &mut Counterexample,
) -> Option<Refusal> {
    let (program, question) = (&setting.program, &formula.prover.question);
    let mut wanted: Vec<(Relation, Bits, Vec<Bits>)> = Vec::new();
    for ((role, lookup), [reached, key, result]) in formula.lookups.iter().zip(found.watched.as_chunks().0) {
        if reached.is_zero() {
            continue;
        }
        found.picks.push((*role, lookup.site.clone(), result.clone()));
        match wanted.iter_mut().find(|(relation, other, _)| *relation == lookup.relation && other == key) {
            Some((.., results)) if results.contains(result) => {}
            Some((.., results)) => results.push(result.clone()),
            None => wanted.push((lookup.relation, key.clone(), vec![result.clone()])),
        }
    }
    let (mut state, mut entries) = (State::new(program.clone()), Vec::new());
    for update in updates(program, &wanted) {
        if state.plan(&update).is_ok_and(|change| !change.is_empty()) && state.update(&update).is_ok() {
            entries.push(program.schema.describe(&update));
        }
    }
    let mirror = &mut Mirror::new(state);
    let confirmed = replay::confirm(setting, mirror, question, goal, found)?;
    let mut violation = witness::tell(mirror, question, rule, found, confirmed);
    let witness = violation.witness.as_mut()?;
    (witness.entries, witness.leans_on) = (entries, Vec::new());
    Some(Refusal::Violated(Arc::new(violation)))
}

/// The updates that make each key give its results.
fn updates(program: &Program, wanted: &[(Relation, Bits, Vec<Bits>)]) -> Vec<Update> {
    let (mut updates, mut members) = (Vec::new(), 0);
    for (relation, key, results) in wanted {
        let hits = results.iter().any(|result| result.bit(ResultLayout::HIT));
        match *relation {
            Relation::Table(table) if table.0 < program.schema.tables.len() => {
                let calls: Vec<Call> =
                    results.iter().filter_map(|result| program.result_layout(table).call(result)).collect();
                let (declared, Some(first)) = (&program.schema.tables[table.0], calls.first().cloned()) else {
                    continue;
                };
                let target = match declared.profile {
                    _ if !hits => {
                        updates.push(Update::Default { table, call: Some(first) });
                        continue;
                    }
                    None => Target::Call(first),
                    Some(_) if calls.len() > 1 => Target::OneShot(
                        calls.into_iter().map(|item| Choice { item, weight: 1, watch_port: None }).collect(),
                    ),
                    Some(profile) => {
                        members += 1;
                        updates.push(Update::Member { profile, id: members, op: Op::Insert(first) });
                        Target::Member(members)
                    }
                };
                let layout = program.key_layout(table);
                let matches = declared
                    .keys
                    .iter()
                    .zip(layout.unpack(key))
                    .zip(layout.spans())
                    .map(|((key, value), (_, padded))| only(key, value, padded));
                let key = EntryKey { table, matches: matches.collect(), priority: declared.has_priorities().into() };
                updates.push(Update::Entry { key, op: Op::Insert(target) });
            }
            Relation::ValueSet(set) if set.0 < program.schema.value_sets.len() => {
                let keys = &program.schema.value_sets[set.0].keys;
                let member = |key: &Bits| {
                    let offset = |position: usize| keys[position + 1..].iter().map(|key| key.field.width).sum();
                    keys.iter()
                        .enumerate()
                        .map(|(at, part)| only(part, key.slice(offset(at), part.field.width), part.field.width))
                        .collect()
                };
                let in_set =
                    wanted.iter().filter(|(other, _, results)| other == relation && results.contains(&Bits::from(1)));
                updates.push(Update::ValueSet { set, members: in_set.map(|(_, key, _)| member(key)).collect() });
            }
            Relation::Replicas if hits => {
                let destinations = results.iter().flat_map(|result| Fanout::Sampled.destinations(result));
                let replicas = destinations.map(|primary| Replica { primary, backups: Vec::new() }).collect();
                updates.push(program.replication_insert(key, replicas));
            }
            _ => {}
        }
    }
    updates
}

/// The narrowest match for a value. BMv2 cannot tell apart the last bits of a prefix on a key that it pads.
fn only(key: &Key, value: Bits, padded_width: usize) -> Match {
    let width = key.field.width;
    match key.kind {
        MatchKind::Exact | MatchKind::Optional => Match::Exact(value),
        MatchKind::Lpm => Match::Prefix { value: &value & &Bits::prefix_mask(padded_width, width), len: width },
        MatchKind::Ternary => Match::Ternary { value, mask: Bits::ones(width) },
        MatchKind::Range => Match::Range { low: value.clone(), high: value },
    }
}
