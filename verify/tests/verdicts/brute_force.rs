//! The verdict on `tiny.p4` always equals the one found by trying every input.

use crate::gate::{Gate, word};
use crate::oracle::{Oracle, RULES};
use crate::random::{Dice, TINY};
use p4gate_p4info::Update;
use p4gate_verify::{Refusal, Verdict};
use std::collections::BTreeSet;

/// Random updates that the switch would take.
fn valid_update(gate: &Gate, dice: &mut Dice) -> (String, Update) {
    loop {
        let line = dice.update(TINY);
        if let Some(update) =
            gate.program.schema.parse_update(&line).ok().filter(|update| gate.checker.state().plan(update).is_ok())
        {
            return (line, update);
        }
    }
}

#[test]
fn an_update_is_refused_exactly_when_it_creates_a_violation() {
    let (mut refused, mut total) = (0, 0);
    for seed in 0..4 {
        let (mut gate, mut dice) = (Gate::new("tiny", RULES), Dice::new(seed));
        let program = gate.program.clone();
        let mut oracle = Oracle::new(&program.schema);
        for step in 0..250 {
            let (line, update) = valid_update(&gate, &mut dice);
            let (next, verdict) = (oracle.after(&update), gate.write(&line));
            let (broken, got) = (next.newly_broken(&oracle), word(&verdict));
            assert!(
                if broken.is_empty() { got == "ok" } else { broken.contains(got.as_str()) },
                "seed {seed}, step {step}, {line}: {broken:?}, {verdict:#?}"
            );
            if broken.is_empty() {
                oracle = next;
            }
            (refused, total) = (refused + usize::from(!broken.is_empty()), total + 1);
        }
    }
    assert!(refused * 20 > total && refused * 2 < total, "{refused} of {total} were refused");
}

/// Audit mode lets everything in, so the state is full of standing violations.
#[test]
fn every_rule_is_judged_rightly_among_standing_violations() {
    for seed in 10..14 {
        let (mut gate, mut dice) = (Gate::new("tiny", &format!("mode: audit\n{RULES}")), Dice::new(seed));
        let program = gate.program.clone();
        let mut oracle = Oracle::new(&program.schema);
        for step in 0..250 {
            let (line, update) = valid_update(&gate, &mut dice);
            let Verdict::Safe(approved) = gate.write(&line) else { panic!("audit mode refused {line}") };
            let rule = |objection: &Refusal| {
                if let Refusal::Violated(violation) = objection {
                    violation.rule.clone()
                } else {
                    objection.to_string()
                }
            };
            let (got, next): (BTreeSet<String>, _) =
                (approved.would_refuse().iter().map(rule).collect(), oracle.after(&update));
            assert_eq!(
                got.iter().map(String::as_str).collect::<BTreeSet<_>>(),
                next.newly_broken(&oracle),
                "seed {seed}, step {step}, {line}"
            );
            oracle = next;
        }
    }
}

#[test]
fn staged_updates_are_safe_in_any_subset() {
    let mut largest = 0;
    for seed in 20..23 {
        let (mut gate, mut dice) = (Gate::new("tiny", RULES), Dice::new(seed));
        let program = gate.program.clone();
        let mut oracle = Oracle::new(&program.schema);
        for batch in 0..40 {
            let mut staged = Vec::new();
            for _ in 0..6 {
                let (line, update) = valid_update(&gate, &mut dice);
                if staged.len() < 4 && matches!(gate.stage(&line), Verdict::Safe(_)) {
                    staged.push(update);
                }
            }
            let with = |subset: usize| {
                staged
                    .iter()
                    .enumerate()
                    .filter(|(at, _)| subset >> at & 1 == 1)
                    .fold(oracle.clone(), |state, (_, update)| state.after(update))
            };
            for subset in 1..1 << staged.len() {
                assert_eq!(
                    with(subset).newly_broken(&oracle),
                    BTreeSet::new(),
                    "seed {seed}, batch {batch}, subset {subset:b} of {staged:#?}"
                );
            }
            let applied = dice.below(16) | dice.below(16);
            gate.checker.settle(&(0..staged.len()).map(|at| applied >> at & 1 == 1).collect::<Vec<_>>());
            (oracle, largest) = (with(applied), largest.max(staged.len()));
        }
    }
    assert_eq!(largest, 4);
}

#[test]
fn an_atomic_batch_is_judged_by_its_two_ends() {
    let (mut gate, mut dice) = (Gate::new("tiny", RULES), Dice::new(30));
    let program = gate.program.clone();
    let mut oracle = Oracle::new(&program.schema);
    for batch in 0..200 {
        let updates: Vec<Update> = (0..3).map(|_| valid_update(&gate, &mut dice).1).collect();
        let verdict = gate.checker.stage_atomic(&updates, None);
        gate.checker.settle(&[true; 3]);
        if matches!(verdict, Verdict::Refused(Refusal::Invalid(_))) {
            continue;
        }
        let next = updates.iter().fold(oracle.clone(), |state, update| state.after(update));
        let (broken, got) = (next.newly_broken(&oracle), word(&verdict));
        assert!(
            if broken.is_empty() { got == "ok" } else { broken.contains(got.as_str()) },
            "batch {batch}, {updates:#?}: {broken:?}, {verdict:#?}"
        );
        if broken.is_empty() {
            oracle = next;
        }
    }
}
