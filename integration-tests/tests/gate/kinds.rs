//! The gate in front of each kind of switch, as the embedded switch imitates it.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::SwitchKind::{self, *};
use p4gate_proto::v1::{self, set_forwarding_pipeline_config_request::Action, write_request::Atomicity};
use p4gate_proxy::SyncState;
use tonic::Code::{self, PermissionDenied};

const FLOOD: &str = "insert routes vrf=1 dst=10.9.0.0/16 -> flood group=1";

#[tokio::test]
async fn each_kind_is_detected_guarded_and_read_by_a_new_gate() {
    for kind in SwitchKind::KNOWN.into_iter().chain([Unknown]) {
        let (mut rig, mut controller) = Rig::tenants_like(kind, VAULT_CLOSED, |_| {}).await;
        assert_eq!(controller.write(&[VAULT_ROUTE, SAFE_ROUTE]).await, [PermissionDenied, Code::Ok]);
        controller.install(&[WIDE_ROUTE, VAULT_DENY, "insert multicast 1 -> 2"]).await;
        assert_eq!((rig.status().kind, rig.exits("10.2.0.1"), rig.exits(VAULT)), (kind, vec![2], vec![]));
        let entries = rig.status().entries;
        rig.restart_gate().await;
        controller = Controller::primary(rig.address(), &controller.program, 2).await;
        assert_eq!(controller.write(&[VAULT_UNDENY]).await, [PermissionDenied], "{kind}");
        assert_eq!((rig.status().entries, rig.status().unread_tables), (entries, None));
    }
}

#[tokio::test]
async fn the_operators_word_on_the_kind_is_taken() {
    let (rig, _controller) =
        Rig::tenants_like(Bmv2, VAULT_CLOSED, |settings| settings.switch_kind = Some(Unknown)).await;
    assert_eq!(rig.status().kind, Unknown);
}

#[tokio::test]
async fn stratum_is_asked_about_a_caller_without_a_stream_before_any_work_is_done() {
    let (rig, mut primary) = Rig::tenants_like(StratumBmv2, VAULT_CLOSED, |_| {}).await;
    primary.hang_up().await;
    assert_eq!(primary.send(primary.request(&[VAULT_ROUTE])).await.unwrap_err().code(), PermissionDenied);
    assert_eq!(rig.status().counters.rejected, 0);
}

#[tokio::test]
async fn replicas_outlast_a_push_only_on_bmv2_and_only_until_a_delete() {
    for kind in [Bmv2, StratumBmv2, StratumTofino] {
        let (rig, controller) = Rig::tenants_like(kind, VAULT_CLOSED, |_| {}).await;
        controller.install(&["insert multicast 1 -> 4"]).await;
        controller.push().await.unwrap();
        controller
            .install(&[TENANT_SETUP[0], "insert multicast 1 ->", "insert routes vrf=1 dst=11.0.0.0/8 -> flood group=1"])
            .await;
        assert_eq!(rig.exits("11.0.0.1"), if kind == StratumTofino { vec![] } else { vec![4] });
        if kind != StratumTofino {
            let message = controller.write_one(FLOOD).await.message;
            assert!(message.contains("port 4 is left over from before the last pipeline push"), "{message}");
            controller.install(&["delete multicast 1"]).await;
        }
        controller.install(&[FLOOD]).await;
        assert_eq!(rig.exits(VAULT), [0; 0]);
    }
}

#[tokio::test]
async fn stratum_forgets_its_replicas_in_a_reboot_and_not_in_a_push_behind_the_gate() {
    for (kind, reboots, code) in
        [(StratumBmv2, true, Code::Ok), (StratumBmv2, false, PermissionDenied), (Unknown, true, PermissionDenied)]
    {
        let (rig, mut controller) = Rig::tenants_like(kind, VAULT_CLOSED, |_| {}).await;
        controller.install(&["insert multicast 1 -> 4"]).await;
        if reboots {
            rig.switch.restart(Some(&controller.program)).await;
            controller.hear().await.unwrap_err();
        } else {
            rig.behind_the_gate(&controller.program).await.push().await.unwrap();
        }
        controller = Controller::primary(rig.address(), &controller.program, 2).await;
        assert_eq!(controller.write(&[TENANT_SETUP[0], FLOOD]).await, [Code::Ok, code]);
    }
}

#[tokio::test]
async fn pins_ignores_atomicity_so_it_gets_only_batches_that_are_safe_piece_by_piece() {
    let (_rig, controller) = Rig::tenants_like(SonicPins, VAULT_CLOSED, |_| {}).await;
    for (lines, code) in [([WIDE_ROUTE, VAULT_DENY], Code::Unavailable), ([SAFE_ROUTE, VAULT_DENY], Code::Ok)] {
        let request = v1::WriteRequest { atomicity: Atomicity::DataplaneAtomic.into(), ..controller.request(&lines) };
        assert_eq!(codes(&controller.send(request).await.unwrap()), [code; 2]);
    }
}

#[tokio::test]
async fn pins_keeps_its_entries_and_replicas_when_it_reconciles() {
    let (rig, controller) = Rig::tenants_like(SonicPins, VAULT_CLOSED, |_| {}).await;
    controller.install(&[VAULT_DENY, WIDE_ROUTE]).await;
    assert_eq!(controller.push().await.unwrap_err().code(), Code::Unimplemented);
    controller.set_pipeline(Action::ReconcileAndCommit, Some(controller.program.config(2))).await.unwrap();
    assert_eq!(controller.write(&[VAULT_UNDENY, "default acl -> drop"]).await, [PermissionDenied, Code::Unimplemented]);
    assert_eq!(rig.status().sync, SyncState::InSync);
}

#[tokio::test]
async fn a_model_is_bound_to_its_own_p4info_alone_and_never_on_bmv2() {
    let (pins, controller) = Rig::tenants_like(SonicPins, VAULT_CLOSED, |_| {}).await;
    let other = controller.program.clone().with_size("routes", 7).config(2);
    let status = controller.set_pipeline(Action::ReconcileAndCommit, Some(other)).await.unwrap_err();
    assert!(status.message().contains("`models` lacks this P4Info"), "{status}");

    let (bmv2, _) =
        Rig::like(Bmv2, "tenants", VAULT_CLOSED, |settings| settings.models = pins.settings.models.clone()).await;
    let status = Controller::primary(bmv2.address(), &controller.program, 1).await.push().await.unwrap_err();
    assert!(status.message().contains("BMv2 keeps whatever program it runs"), "{status}");
}

#[tokio::test]
async fn tofino_is_given_no_pipeline_to_save_since_writes_would_still_reach_the_live_one() {
    let (rig, controller) = Rig::tenants_like(StratumTofino, VAULT_CLOSED, |_| {}).await;
    let save = async |who: &Controller| who.set_pipeline(Action::VerifyAndSave, Some(who.program.config(2))).await;
    assert_eq!(save(&controller).await.unwrap_err().code(), Code::Unimplemented);
    let direct = rig.behind_the_gate(&controller.program).await;
    save(&direct).await.unwrap();
    direct.install(&[VAULT_ROUTE]).await;
    assert_eq!((direct.cookie().await.unwrap(), rig.exits(VAULT)), (2, vec![2]));
}
