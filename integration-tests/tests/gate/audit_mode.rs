//! What is recorded, and what audit mode lets through.

use crate::*;
use p4gate_integration_tests::*;
use tonic::Code::{self, AlreadyExists, PermissionDenied};

#[tokio::test]
async fn a_refusal_is_recorded_with_a_packet_that_really_leaks() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let result = controller.write_one(VAULT_ROUTE).await;
    let [record] = &rig.audit("verdict", "rejected")[..] else { panic!("one record") };
    assert_eq!(record["update"], "INSERT ingress.routes vrf=1 dst=10.9.1.0/24 -> set_nexthop id=2");
    assert_eq!((&record["rule"], &record["message"]), (&"vault-closed".into(), &result.message.into()));
    assert_eq!((&record["device"], &record["controller"]), (&1.into(), &"127.0.0.1".into()));
    assert_eq!(record["policy"], sha256(VAULT_CLOSED.as_bytes()));
    assert_eq!(record["pipeline"], sha256(&controller.program.device_config));

    let packet = hex::decode(record["witness"]["packet"].as_str().unwrap()).unwrap();
    assert!(rig.switch.inner().send(1, &packet).unwrap().out.is_empty());
    rig.behind_the_gate(&controller.program).await.install(&[VAULT_ROUTE]).await;
    assert_eq!(rig.switch.inner().send(1, &packet).unwrap().out.len(), 1);
}

#[tokio::test]
async fn a_repeated_refusal_is_counted_and_the_count_is_written_at_shutdown() {
    let (mut rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    for _ in 0..20 {
        assert_eq!(controller.write(&[VAULT_ROUTE]).await, [PermissionDenied]);
    }
    let status = rig.status();
    assert_eq!(
        (
            status.counters.rejected,
            status.objections[&("vault-closed".into(), p4gate_proxy::Ruling::Rejected)],
            status.recent.len()
        ),
        (20, 20, 1)
    );
    assert_eq!(rig.audit("verdict", "rejected").len(), 1);
    rig.stop_gate().await;
    assert_eq!(rig.audit("verdict", "rejected")[1]["repeats"], 19);
}

#[tokio::test]
async fn audit_mode_forwards_everything_and_logs_only_what_enforcing_would_refuse() {
    let (rig, controller) = Rig::tenants(&format!("{VAULT_CLOSED}mode: audit")).await;
    controller.install(&[WIDE_ROUTE, "insert routes vrf=1 dst=10.9.0.0/16 -> drop"]).await;

    rig.switch.take_writes();
    assert_eq!(
        controller.write(&[VAULT_ROUTE, SAFE_ROUTE, TENANT_SETUP[0]]).await,
        [Code::Ok, Code::Ok, AlreadyExists]
    );
    assert_eq!(rig.forwarded(&controller.program).concat().len(), 3);
    assert_eq!(rig.exits(VAULT), [2]);
    eventually("the violation is standing", async || !rig.audit("event", "standing").is_empty()).await;
    let [invalid, leak] = &rig.audit("verdict", "would_reject")[..] else { panic!("two records") };
    assert!(invalid["message"].as_str().unwrap().contains("already exists"));
    assert!(leak["update"].as_str().unwrap().contains("10.9.1.0/24") && leak["witness"]["port"] == 1);
}

#[tokio::test]
async fn a_rule_that_enforces_still_refuses_under_a_policy_that_audits() {
    let (_rig, controller) = Rig::tenants(&format!("{VAULT_CLOSED}    mode: enforce\nmode: audit")).await;
    assert_eq!(controller.write(&[VAULT_ROUTE, SAFE_ROUTE]).await, [PermissionDenied, Code::Ok]);
}

#[tokio::test]
async fn audit_mode_forwards_to_a_pipeline_that_the_policy_does_not_bind_to() {
    let (rig, controller) = Rig::tenants("{version: 1, mode: audit, rules: [{name: r, assert: 'mpls.ttl > 0'}]}").await;
    controller.install(&[SAFE_ROUTE]).await;
    assert_eq!(rig.exits("10.1.0.1"), [2]);
    eventually("the Write has its record", async || !rig.audit("update", "a Write").is_empty()).await;
    assert!(
        rig.audit("verdict", "would_reject").iter().all(|it| it["message"].as_str().unwrap().contains("does not bind"))
    );
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_is_reported_and_lets_no_violation_through() {
    for (mode, code) in [("enforce", PermissionDenied), ("audit", Code::Unavailable)] {
        let policy = format!("{VAULT_CLOSED}    mode: {mode}");
        let rig = Rig::start_with(&policy, |settings| settings.audit = Some("/dev/full".into())).await;
        let controller = rig.set_up(&TestProgram::named("tenants")).await;
        assert_eq!(controller.write(&[VAULT_ROUTE, SAFE_ROUTE]).await, [code, Code::Ok]);
        assert_eq!(rig.exits(VAULT), [0; 0]);
        assert!(rig.status().audit_error.unwrap().contains("No space left"));
    }
}

fn audit_only() -> String {
    format!("{VAULT_CLOSED}mode: audit")
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_policy_that_only_audits_refuses_nothing_even_with_a_full_disk_or_an_unknown_field() {
    let rig = Rig::start_with(&audit_only(), |settings| settings.audit = Some("/dev/full".into())).await;
    let controller = rig.set_up(&TestProgram::named("tenants")).await;
    let leak = prost::Message::encode_to_vec(&controller.program.update(VAULT_ROUTE));
    assert_eq!(strictness::write_raw(&controller, &[leak], b"\x78\x01").await.code(), Code::Ok);
    assert_eq!(rig.status().counters.would_reject, 1, "it is recorded before the answer");
    assert_eq!(rig.exits(VAULT), [2]);
    eventually("the fault is raised", async || rig.status().audit_error.is_some()).await;
    eventually("it is standing", async || rig.status().standing.iter().any(|it| it.problem.is_some())).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_do_not_wait_for_a_checker_that_is_stuck_and_what_it_misses_is_recorded() {
    let (mut rig, mut controller) = Rig::tenants(&audit_only()).await;
    let (release, mut arrivals) = rig.switch.hold_reads(controller.program.all_entries("acl"));
    rig.restart_gate().await;
    arrivals.recv().await;
    controller = Controller::primary(rig.address(), &controller.program, 2).await;
    controller.install(&[VAULT_ROUTE]).await;
    // Each has 12 MB of metadata, so the sixth finds the queue full.
    for line in many_routes(7) {
        let mut request = controller.request(&[&line]);
        entry_of(&mut request.updates[0]).metadata = vec![0; 12 << 20].into();
        assert_eq!(codes(&controller.send(request).await.unwrap()), [Code::Ok]);
    }
    assert_eq!((rig.exits(VAULT), rig.status().counters.would_reject), (vec![2], 0));
    release.add_permits(1);
    eventually("the gap is recorded", async || rig.status().counters.skipped == 2).await;
    assert!(rig.audit("event", "skipped")[0]["message"].as_str().unwrap().starts_with("2 updates were forwarded"));
    assert_eq!(rig.audit("verdict", "would_reject")[0]["rule"], "vault-closed");
    eventually("the mirror has them all", async || rig.status().entries == 10).await;
}

#[tokio::test]
async fn a_policy_that_enforces_takes_over_from_the_state_that_audit_mode_left() {
    let (rig, controller) = Rig::tenants(&audit_only()).await;
    controller.install(&[VAULT_DENY]).await;
    rig.switch.plan(Planned::half_applied(all_in_order(), Box::new(|_| Some(Code::Unknown))));
    assert_eq!(controller.write(&[VAULT_UNDENY]).await, [Code::Unknown]);
    std::fs::write(rig.path("policy.yaml"), VAULT_CLOSED).unwrap();
    assert!(rig.gate.reload().await.is_empty());
    assert_eq!(controller.write(&[WIDE_ROUTE]).await, [PermissionDenied]);
}
