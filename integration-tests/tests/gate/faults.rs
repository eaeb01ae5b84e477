//! Random batches meet random faults, and no packet ever reaches the vault, even between two updates.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proxy::Gate;
use p4gate_switch::Switch;
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use tonic::{Code, Status};

/// The keys of a few entities that overlap, and what each may hold.
const ENTITIES: &[(&str, &[&str])] = &[
    ("routes vrf=1 dst=10.0.0.0/8", ROUTED),
    ("routes vrf=1 dst=10.9.0.0/16", ROUTED),
    ("routes vrf=1 dst=10.9.1.0/24", ROUTED),
    ("acl dst=10.9.0.0&&&255.255.0.0 priority=20", &["drop", "drop", "NoAction"]),
    ("acl dst=10.9.1.0&&&255.255.255.0 priority=30", &["drop", "NoAction"]),
    ("ports port=1", &["set_vrf vrf=1", "set_vrf vrf=1", "set_vrf vrf=2"]),
    ("nexthops id=2", &["member 2"]),
    ("member ecmp 2", &["output port=2 mac=2"]),
    ("multicast 1", &["", "4"]),
];
const ROUTED: &[&str] = &["set_nexthop id=2", "set_nexthop id=2", "flood group=1", "drop"];

fn batch(random: &mut Random) -> Vec<String> {
    let mut lines = Vec::new();
    for _ in 0..random.random_range(1..8) {
        let (key, contents) = ENTITIES.choose(random).unwrap();
        let verbs = [&["insert"][..], &["insert"], &["insert"], &["modify"], &["delete"], &["delete", "insert"]];
        for &verb in *verbs.choose(random).unwrap() {
            let content = contents.choose(random).unwrap();
            lines.push(if verb == "delete" { format!("delete {key}") } else { format!("{verb} {key} -> {content}") });
        }
    }
    lines
}

fn some_in_any_order(random: &mut Random) -> Partial {
    let mut random = Random::seed_from_u64(random.random());
    Box::new(move |count| {
        let mut chosen: Vec<_> = (0..count).filter(|_| random.random_bool(0.85)).collect();
        chosen.shuffle(&mut random);
        chosen
    })
}

fn leaks(switch: &Switch) -> bool {
    ["10.9.1.1", "10.9.2.1"]
        .iter()
        .any(|to| switch.send(1, &ipv4_packet(to)).is_some_and(|trace| !trace.out.is_empty()))
}

/// Gives how many updates were accepted and rejected, and how often a leak was seen.
async fn run(seed: u64, policy: &str) -> [usize; 3] {
    let mut random = Random::seed_from_u64(seed);
    let mut rig =
        Rig::start_with(policy, |settings| (settings.switch_timeout, settings.audit) = (Duration::from_secs(1), None))
            .await;
    let mut controller = rig.set_up(&TestProgram::named("tenants")).await;
    let (seen, mut results) = (Arc::new(AtomicUsize::new(0)), Vec::new());
    let counter = seen.clone();
    rig.switch.observe(move |switch| _ = counter.fetch_add(leaks(switch).into(), SeqCst));
    for _ in 0..80 {
        rig.switch.forget_plans();
        let (request, chance) = (controller.request(&borrowed(&batch(&mut random))), random.random_range(0..50));
        let partial = some_in_any_order(&mut random);
        let (arrived, has_arrived) = tokio::sync::oneshot::channel();
        rig.switch.plan(match chance {
            0 => Fault::ThenSilence(partial),
            1 | 2 => Fault::AfterCut(partial),
            3..=5 => Fault::ThenFail(partial, Status::internal("crashed")),
            6..=8 => Fault::Piecemeal(Box::new(move |count| {
                _ = arrived.send(());
                partial(count)
            })),
            _ => Fault::Piecemeal(partial),
        });
        (0..20).for_each(|_| rig.switch.plan(Fault::Piecemeal(some_in_any_order(&mut random))));
        let mut is_cut = false;
        tokio::select! {
            outcome = controller.send(request) => match outcome {
                Ok(some) => results.extend(codes(&some)),
                Err(_) => is_cut = true,
            },
            Ok(()) = has_arrived => {
                is_cut = true;
                if chance == 6 {
                    rig.switch.restart(Some(&controller.program)).await;
                } else {
                    rig.gate = Gate::start([]).await.unwrap();
                    rig.gate = Gate::start([rig.settings.clone()]).await.unwrap();
                }
            }
        }
        // After a mere error the controller stays on, so that no election hides a missed read.
        while is_cut && !matches!(chance, 0 | 3..=5) || controller.send(controller.request(&[])).await.is_err() {
            controller = Controller::new(rig.address(), &controller.program, controller.election_id + 1);
            is_cut = controller.arbitrate().await.is_err();
        }
        seen.fetch_add(leaks(&rig.switch.inner()).into(), SeqCst);
    }
    let count = |code| results.iter().filter(|&&result| result == code).count();
    [count(Code::Ok), count(Code::PermissionDenied), seen.load(SeqCst)]
}

/// `P4GATE_FAULT_SEEDS=200` runs it for longer.
#[tokio::test(flavor = "multi_thread")]
async fn no_fault_leaves_a_new_violation_on_the_switch() {
    let seeds: u64 = std::env::var("P4GATE_FAULT_SEEDS").map_or(4, |count| count.parse().unwrap());
    let (mut accepted, mut rejected) = (0, 0);
    for first in (0..seeds).step_by(4) {
        let runs: tokio::task::JoinSet<_> =
            (first..first + 4).map(|seed| async move { (seed, run(seed, VAULT_CLOSED).await) }).collect();
        for (seed, [passed, refused, leaks]) in runs.join_all().await {
            assert_eq!(leaks, 0, "seed {seed}");
            (accepted, rejected) = (accepted + passed, rejected + refused);
        }
    }
    assert!(accepted > 200 && rejected > 20, "{accepted} accepted, {rejected} rejected");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_same_batches_do_leak_through_a_gate_with_no_rules() {
    assert!(run(0, "{version: 1}").await[2] > 0);
}
