//! The mirror follows the switch, and the policy follows its file.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proxy::{Gate, SyncState};
use std::time::Duration;
use tokio::sync::oneshot;
use tonic::Code::{self, PermissionDenied};
use tonic::Status;

#[tokio::test]
async fn a_new_gate_learns_entries_groups_replicas_and_defaults_from_the_switch() {
    let (mut rig, mut controller) = Rig::tenants(VAULT_CLOSED).await;
    let state = ["insert group ecmp 1 -> 2", "insert nexthops id=3 -> group 1", "insert multicast 1 -> 4", VAULT_DENY];
    controller.install(&[&state[..], &["default routes -> set_nexthop id=3"]].concat()).await;
    controller.hang_up().await;
    let entries = rig.status().entries;
    rig.restart_gate().await;
    eventually("it is in sync before any controller comes", async || rig.status().sync == SyncState::InSync).await;
    assert_eq!(rig.status().entries, entries);

    let controller = Controller::primary(rig.address(), &controller.program, 2).await;
    assert_eq!(controller.write(&[VAULT_UNDENY]).await, [PermissionDenied]);
    controller.install(&["default routes -> flood group=1"]).await;
    assert_eq!(controller.write(&[VAULT_UNDENY]).await, [PermissionDenied]);
    controller.install(&["default routes", VAULT_UNDENY]).await;
}

#[tokio::test]
async fn a_change_behind_the_gate_is_found_when_a_controller_becomes_primary() {
    let (rig, first) = Rig::tenants(VAULT_CLOSED).await;
    first.install(&[VAULT_DENY]).await;
    rig.behind_the_gate(&first.program).await.install(&[VAULT_UNDENY]).await;
    let second = Controller::primary(rig.address(), &first.program, 2).await;
    assert_eq!(second.write(&[WIDE_ROUTE]).await, [PermissionDenied]);
}

#[tokio::test]
async fn the_periodic_comparison_reports_a_change_and_the_violation_that_it_left() {
    let rig = Rig::start_with(VAULT_CLOSED, |settings| settings.compare_every = Duration::from_millis(100)).await;
    let controller = rig.set_up(&TestProgram::named("tenants")).await;
    rig.behind_the_gate(&controller.program).await.install(&[VAULT_ROUTE]).await;
    eventually("it is standing", async || rig.status().standing.iter().any(|rule| rule.problem.is_some())).await;
    assert!(rig.audit("event", "drift")[0]["message"].as_str().unwrap().contains("ingress.routes"));
    assert_eq!(rig.audit("event", "standing")[0]["rule"], "vault-closed");

    controller.install(&["delete routes vrf=1 dst=10.9.1.0/24"]).await;
    eventually("it is repaired", async || rig.status().standing.iter().all(|rule| rule.problem.is_none())).await;
}

#[tokio::test]
async fn when_the_switch_contradicts_the_mirror_the_rest_of_the_batch_is_judged_on_a_new_read() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    rig.behind_the_gate(&controller.program).await.install(&[VAULT_DENY]).await;
    assert_eq!(controller.write(&[VAULT_DENY, WIDE_ROUTE]).await, [Code::AlreadyExists, Code::Ok]);
}

#[tokio::test]
async fn a_write_whose_outcome_is_unknown_is_found_out() {
    let faults: [fn() -> Fault; 4] = [
        || Fault::ThenSilence(all_in_order()),
        || Fault::AfterCut(all_in_order()),
        || Fault::ThenFail(all_in_order(), Status::resource_exhausted("metadata too large")),
        || Fault::ThenFail(all_in_order(), Status::unknown("no list")),
    ];
    for fault in faults {
        let rig = Rig::start_with(VAULT_CLOSED, |settings| settings.switch_timeout = Duration::from_secs(2)).await;
        let mut controller = rig.set_up(&TestProgram::named("tenants")).await;
        controller.install(&[VAULT_DENY]).await;
        rig.switch.plan(fault());
        controller.send(controller.request(&[VAULT_UNDENY])).await.unwrap_err();
        // Without an election, which would cause a read of its own. The backup's error proves nothing here.
        match controller.send(controller.request(&[WIDE_ROUTE])).await {
            Ok(results) => assert_eq!(codes(&results), [PermissionDenied]),
            Err(_) => {
                eventually("it is primary again", async || controller.arbitrate().await.is_ok()).await;
                assert_eq!(controller.write(&[WIDE_ROUTE]).await, [PermissionDenied]);
            }
        }
    }
}

#[tokio::test]
async fn a_write_that_lands_after_its_deadline_is_in_the_mirror_before_the_next_is_judged() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.install(&[VAULT_DENY]).await;
    let ((arrived, has_arrived), (release, released)) = (oneshot::channel(), oneshot::channel());
    rig.switch.plan(Fault::Hold(arrived, released));
    let mut request = tonic::Request::new(controller.request(&[VAULT_UNDENY]));
    request.set_timeout(Duration::from_secs(2));
    let status = controller.client().write(request).await.unwrap_err();
    assert!(matches!(status.code(), Code::DeadlineExceeded | Code::Cancelled), "{status}");
    has_arrived.await.unwrap();
    let (route, _) = tokio::join!(controller.write_one(WIDE_ROUTE), async { release.send(()) });
    assert_eq!(codes(&[route]), [PermissionDenied]);
}

#[tokio::test]
async fn a_switch_that_is_down_or_empty_says_so_and_holds_up_no_other() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    // Bound and not listening, so nothing else can take the port.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind(ANY_PORT).unwrap();
    let empty = FaultySwitch::start().await;
    let settings = [closed.local_addr().unwrap(), empty.address()];
    let gate =
        Gate::start(settings.map(|switch| p4gate_proxy::Settings::new(ANY_PORT, switch, rig.settings.policy.clone())));
    let gate = gate.await.unwrap();

    eventually(
        "it says why",
        async || matches!(&gate.status()[0].sync, SyncState::OutOfSync(it) if it.contains("cannot reach the switch")),
    )
    .await;

    let early = Controller::primary(gate.addresses()[1], &controller.program, 1).await;
    let status = early.send(early.request(&[SAFE_ROUTE])).await.unwrap_err();
    assert_eq!(status.message(), "No forwarding pipeline config set for this device");
    early.push().await.unwrap();
    early.install(TENANT_SETUP).await;
}

#[tokio::test]
async fn references_are_known_for_entries_that_were_read_from_the_switch() {
    let mut p4info = TestProgram::named("tenants").p4info;
    let param = p4info.actions.iter_mut().flat_map(|action| &mut action.params).find(|param| param.name == "id");
    param.unwrap().annotations.push("@refers_to(nexthops, id)".into());
    let program = TestProgram::new(p4info, TestProgram::named("tenants").device_config);
    let rig = Rig::start(VAULT_CLOSED).await;
    rig.set_up(&program).await;
    rig.behind_the_gate(&program).await.install(&[SAFE_ROUTE]).await;
    let controller = Controller::primary(rig.address(), &program, 2).await;
    assert_eq!(controller.write(&["delete nexthops id=2"]).await, [PermissionDenied]);
    controller.install(&["delete nexthops id=2", "delete routes vrf=1 dst=10.1.0.0/16"]).await;
}

#[tokio::test]
async fn a_changed_policy_is_taken_up_and_reports_what_stands_against_it() {
    let (rig, controller) = Rig::tenants("{version: 1, rules: []}").await;
    controller.install(&[VAULT_ROUTE]).await;
    std::fs::write(rig.path("policy.yaml"), VAULT_CLOSED).unwrap();
    eventually("the violation is reported", async || !rig.audit("event", "standing").is_empty()).await;
    assert_eq!(controller.write(&[WIDE_ROUTE, SAFE_ROUTE]).await, [PermissionDenied, Code::Ok]);
}

#[tokio::test]
async fn a_bad_policy_leaves_the_old_one_in_force() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    for (policy, cause) in [
        ("", "is empty"),
        ("{version: 1, rules: [{name: r, assert: ipv4.dts == 1}]}", "does not bind"),
        ("{version: 1, controllers: [{name: a, identity: a.test}]}", "client CA"),
    ] {
        std::fs::write(rig.path("policy.yaml"), policy).unwrap();
        let causes = rig.gate.reload().await;
        assert!(causes[0].contains(cause), "{causes:?}");
        assert_eq!(rig.status().policy, sha256(VAULT_CLOSED.as_bytes()));
        assert_eq!(controller.write(&[VAULT_ROUTE]).await, [PermissionDenied]);
    }
}
