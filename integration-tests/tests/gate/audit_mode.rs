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
    std::mem::replace(&mut rig.gate, p4gate_proxy::Gate::start([]).await.unwrap()).shutdown().await;
    assert_eq!(rig.audit("verdict", "rejected")[1]["repeats"], 19);
}

#[tokio::test]
async fn audit_mode_forwards_everything_and_logs_only_what_enforcing_would_refuse() {
    let (rig, controller) = Rig::tenants(&format!("{VAULT_CLOSED}mode: audit")).await;
    controller.install(&[WIDE_ROUTE, "insert routes vrf=1 dst=10.9.0.0/16 -> drop"]).await;
    assert!(rig.audit("verdict", "would_reject").is_empty());

    rig.switch.take_writes();
    assert_eq!(
        controller.write(&[VAULT_ROUTE, SAFE_ROUTE, TENANT_SETUP[0]]).await,
        [Code::Ok, Code::Ok, AlreadyExists]
    );
    assert_eq!(rig.forwarded(&controller.program).concat().len(), 3);
    assert_eq!(rig.exits(VAULT), [2]);
    let records = rig.audit("rule", "vault-closed");
    assert_eq!((&records[0]["verdict"], &records[0]["witness"]["port"]), (&"would_reject".into(), &1.into()));
    eventually("the violation is standing", async || !rig.audit("event", "standing").is_empty()).await;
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
    assert!(rig.audit("verdict", "would_reject")[0]["message"].as_str().unwrap().contains("does not bind"));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_is_reported_and_lets_no_violation_through() {
    for (mode, code) in [("enforce", PermissionDenied), ("audit", Code::Unavailable)] {
        let policy = format!("{VAULT_CLOSED}mode: {mode}");
        let rig = Rig::start_with(&policy, |settings| settings.audit = Some("/dev/full".into())).await;
        let controller = rig.set_up(&TestProgram::named("tenants")).await;
        assert_eq!(controller.write(&[VAULT_ROUTE, SAFE_ROUTE]).await, [code, Code::Ok]);
        assert_eq!(rig.exits(VAULT), [0; 0]);
        assert!(rig.status().audit_error.unwrap().contains("No space left"));
    }
}
