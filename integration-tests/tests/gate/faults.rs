//! Random batches meet random faults, and no packet ever reaches the vault, even between two updates.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::v1::set_forwarding_pipeline_config_request::Action;
use p4gate_proto::{SwitchKind, rpc, v1};
use p4gate_proxy::Gate;
use p4gate_switch::Switch;
use prost::Message;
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

fn batch(random: &mut Random, kind: SwitchKind) -> Vec<String> {
    let mut lines = Vec::new();
    for _ in 0..random.random_range(1..8) {
        let (key, contents) = ENTITIES.choose(random).unwrap();
        let verbs = [&["insert"][..], &["insert"], &["insert"], &["modify"], &["delete"], &["delete", "insert"]];
        for &verb in *verbs.choose(random).unwrap() {
            let content = contents.choose(random).unwrap();
            lines.push(if verb == "delete" { format!("delete {key}") } else { format!("{verb} {key} -> {content}") });
        }
    }
    if kind == SwitchKind::SonicPins {
        lines.retain(|line| !line.contains("member ecmp"));
        lines.iter_mut().for_each(|line| *line = line.replace("member 2", "oneshot output port=2 mac=2"));
    }
    lines
}

/// The codes that this kind of switch can give for an update which it has applied. PINS has none.
fn late_codes(kind: SwitchKind) -> &'static [Code] {
    match kind {
        SwitchKind::Bmv2 | SwitchKind::StratumBmv2 => &[Code::Unknown, Code::Internal],
        SwitchKind::SonicPins => &[],
        _ => &[Code::Unknown, Code::Internal, Code::InvalidArgument, Code::ResourceExhausted, Code::FailedPrecondition],
    }
}

fn half_applied(random: &mut Random, codes: &'static [Code]) -> Planned {
    let (partial, mut random) = (some_in_any_order(random), Random::seed_from_u64(random.random()));
    Planned::half_applied(
        partial,
        Box::new(move |_| codes.choose(&mut random).copied().filter(|_| random.random_bool(0.15))),
    )
}

/// An error for the whole call, after some updates were applied. Stratum on Tofino gives any code of its SDE's when it
/// cannot end a batch, with or without the results that it had by then.
fn late_error(random: &mut Random, kind: SwitchKind) -> Status {
    if !matches!(kind, SwitchKind::StratumTofino | SwitchKind::Unknown) {
        return Status::internal("crashed");
    }
    let code = *[Code::InvalidArgument, Code::NotFound, Code::Unimplemented, Code::ResourceExhausted, Code::Internal]
        .choose(random)
        .unwrap();
    let result = prost_types::Any::from_msg(&v1::Error::default()).unwrap();
    let status =
        rpc::Status { code: code.into(), message: String::new(), details: vec![result; random.random_range(0..2)] };
    Status::with_details(code, "The batch could not be ended", status.encode_to_vec().into())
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
async fn run(seed: u64, kind: SwitchKind, policy: &str, late_codes: &'static [Code]) -> [usize; 3] {
    let mut random = Random::seed_from_u64(seed);
    let adjust = |settings: &mut p4gate_proxy::Settings| {
        (settings.switch_timeout, settings.audit) = (Duration::from_secs(2), None)
    };
    let (mut rig, mut controller) = Rig::tenants_like(kind, policy, adjust).await;
    let (seen, mut results) = (Arc::new(AtomicUsize::new(0)), Vec::new());
    let counter = seen.clone();
    rig.switch.observe(move |switch| _ = counter.fetch_add(leaks(switch).into(), SeqCst));
    for _ in 0..80 {
        rig.switch.forget_plans();
        let (request, chance) = (controller.request(&borrowed(&batch(&mut random, kind))), random.random_range(0..50));
        let partial = some_in_any_order(&mut random);
        let (arrived, has_arrived) = tokio::sync::oneshot::channel();
        rig.switch.plan(match chance {
            0 => Fault::ThenSilence(partial).into(),
            1 | 2 => Fault::AfterCut(partial).into(),
            3..=5 => Fault::ThenFail(partial, late_error(&mut random, kind)).into(),
            6..=8 => Fault::Piecemeal(Box::new(move |count| {
                _ = arrived.send(());
                partial(count)
            }))
            .into(),
            _ => half_applied(&mut random, late_codes),
        });
        (0..20).for_each(|_| rig.switch.plan(half_applied(&mut random, late_codes)));
        // BMv2 keeps its replicas across this.
        if chance == 9 {
            let action =
                if kind == SwitchKind::SonicPins { Action::ReconcileAndCommit } else { Action::VerifyAndCommit };
            _ = controller.set_pipeline(action, Some(controller.program.config(1))).await;
        }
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
        while is_cut && !matches!(chance, 0 | 3..=5) || !controller.is_primary().await {
            controller = Controller::new(rig.address(), &controller.program, controller.election_id + 1);
            is_cut = controller.arbitrate().await.is_err();
        }
        seen.fetch_add(leaks(&rig.switch.inner()).into(), SeqCst);
    }
    let count = |code| results.iter().filter(|&&result| result == code).count();
    [count(Code::Ok), count(Code::PermissionDenied), seen.load(SeqCst)]
}

/// Each of the four known kinds gets every fourth seed.
async fn run_seeds(seeds: std::ops::Range<u64>, at_once: usize, kind_of: fn(u64) -> SwitchKind) {
    let (mut runs, mut seeds, mut totals) = (tokio::task::JoinSet::new(), seeds, [0; 3]);
    loop {
        for seed in seeds.by_ref().take(at_once - runs.len()) {
            runs.spawn(async move { (seed, run(seed, kind_of(seed), VAULT_CLOSED, late_codes(kind_of(seed))).await) });
        }
        let Some((seed, [accepted, rejected, leaks])) = runs.join_next().await.map(Result::unwrap) else { break };
        assert_eq!(leaks, 0, "seed {seed} on {}", kind_of(seed));
        totals = [totals[0] + 1, totals[1] + accepted, totals[2] + rejected];
        if totals[0] % 100 == 0 || runs.is_empty() {
            println!("{} seeds: {} updates accepted, {} rejected", totals[0], totals[1], totals[2]);
        }
    }
    assert!(totals[1] > 40 * totals[0] && totals[2] > 2 * totals[0], "{totals:?}");
}

/// `P4GATE_FAULT_SEEDS=10000` or `=5000..6000` runs other seeds, 64 at a time.
#[tokio::test(flavor = "multi_thread")]
async fn no_fault_leaves_a_new_violation_on_any_known_kind_of_switch() {
    let given = std::env::var("P4GATE_FAULT_SEEDS").ok();
    let (first, end) = given.as_deref().map_or(("0", "8"), |seeds| seeds.split_once("..").unwrap_or(("0", seeds)));
    let seeds = first.parse().unwrap()..end.parse().unwrap();
    run_seeds(seeds, if given.is_some() { 64 } else { 4 }, |seed| SwitchKind::KNOWN[seed as usize % 4]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nor_on_an_unknown_kind_with_the_faults_of_them_all() {
    run_seeds(0..2, 2, |_| SwitchKind::Unknown).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_same_batches_do_leak_through_a_gate_with_no_rules() {
    assert!(run(0, SwitchKind::Bmv2, "{version: 1}", &[]).await[2] > 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn half_applied_updates_do_leak_through_a_gate_that_believes_the_errors() {
    for seed in 0..40 {
        if run(seed, SwitchKind::SonicPins, VAULT_CLOSED, &[Code::Unknown]).await[2] > 0 {
            return;
        }
    }
    panic!("the faults are too mild to show anything");
}
