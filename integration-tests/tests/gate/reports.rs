//! Situations that people who run P4Runtime have reported in public.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::v1::{self, field_match::FieldMatchType, set_forwarding_pipeline_config_request::Action};
use tonic::Code::{self, AlreadyExists, PermissionDenied};

#[tokio::test]
async fn an_entry_inserted_with_a_padded_key_is_deleted_with_the_short_one() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let before = rig.status().entries;
    let mut padded = controller.request(&["insert ports port=7 -> set_vrf vrf=1"]);
    let exact = v1::field_match::Exact { value: vec![0, 0, 0, 7].into() };
    entry_of(&mut padded.updates[0]).r#match[0].field_match_type = Some(FieldMatchType::Exact(exact));
    assert_eq!(codes(&controller.send(padded.clone()).await.unwrap()), [Code::Ok]);
    assert_eq!(<v1::WriteRequest as prost::Message>::decode(rig.switch.take_writes().remove(0).1).unwrap(), padded);
    assert_eq!(rig.status().entries, before + 1);
    controller.install(&["delete ports port=7"]).await;
    assert_eq!(rig.status().entries, before);
}

#[tokio::test]
async fn each_update_of_a_batch_gets_its_own_result_in_order() {
    let (_rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    assert_eq!(
        controller.write(&[SAFE_ROUTE, VAULT_ROUTE, TENANT_SETUP[0]]).await,
        [Code::Ok, PermissionDenied, AlreadyExists]
    );

    let (mut routes, mut expected) = (many_routes(1000), vec![Code::Ok; 1000]);
    (routes[700], expected[700]) = (routes[3].clone(), AlreadyExists);
    assert_eq!(controller.write(&borrowed(&routes)).await, expected);
    assert_eq!(controller.entries("routes").await.len(), 1000);
}

#[tokio::test]
async fn of_two_roles_whose_writes_are_unsafe_together_one_passes() {
    let (rig, first) = Rig::tenants(VAULT_CLOSED).await;
    let mut second = Controller::new(rig.address(), &first.program, 1);
    second.role = "routing".into();
    assert_eq!(second.arbitrate().await.unwrap(), Code::Ok);
    for _ in 0..10 {
        first.install(&[VAULT_DENY]).await;
        let (undeny, route) = tokio::join!(first.write_one(VAULT_UNDENY), second.write_one(VAULT_ROUTE));
        assert_ne!(undeny.is_ok(), route.is_ok());
        assert_eq!(rig.exits(VAULT), [0; 0]);
        if route.is_ok() {
            first.install(&["delete routes vrf=1 dst=10.9.1.0/24", VAULT_UNDENY]).await;
        }
    }
}

#[tokio::test]
async fn an_election_id_in_use_gets_the_switchs_own_error_until_its_stream_closes() {
    let (rig, mut first) = Rig::tenants(VAULT_CLOSED).await;
    let mut second = Controller::new(rig.address(), &first.program, first.election_id);
    let refused = second.arbitrate().await.unwrap_err();
    assert_eq!((refused.code(), refused.message()), (Code::InvalidArgument, "Election id already exists"));
    assert_eq!(first.hang_up().await.code(), Code::Ok);
    assert_eq!(second.arbitrate().await.unwrap(), Code::Ok);

    // A controller that just vanishes leaves no stream behind either.
    drop(second);
    eventually("the id is free", async || first.arbitrate().await.is_ok()).await;
}

#[tokio::test]
async fn after_a_restart_a_permit_that_leaned_on_a_lost_deny_is_refused() {
    let (rig, mut controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.install(&[VAULT_DENY]).await;
    rig.switch.restart(Some(&controller.program)).await;
    assert_eq!(controller.hear().await.unwrap_err().code(), Code::Unavailable);
    eventually("it is primary again", async || controller.arbitrate().await.is_ok()).await;
    assert_eq!(controller.cookie().await.unwrap(), 1);
    controller.install(TENANT_SETUP).await;
    assert_eq!(controller.write(&[WIDE_ROUTE]).await, [PermissionDenied]);
}

#[tokio::test]
async fn a_second_save_discards_the_writes_made_to_the_first() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.install(&[SAFE_ROUTE]).await;
    controller.set_pipeline(Action::VerifyAndSave, Some(controller.program.config(2))).await.unwrap();
    controller.install(&[TENANT_SETUP, &[VAULT_DENY]].concat()).await;
    controller.set_pipeline(Action::VerifyAndSave, Some(controller.program.config(3))).await.unwrap();
    controller.install(TENANT_SETUP).await;
    assert_eq!(controller.write(&[WIDE_ROUTE]).await, [PermissionDenied]);
    assert_eq!(rig.exits("10.1.0.1"), [2], "the old pipeline forwards until the commit");

    controller.set_pipeline(Action::Commit, None).await.unwrap();
    assert_eq!((controller.cookie().await.unwrap(), rig.exits("10.1.0.1")), (3, vec![]));
    assert_eq!(controller.write(&[WIDE_ROUTE, SAFE_ROUTE]).await, [PermissionDenied, Code::Ok]);
    assert_eq!(rig.status().counters.drifts, 0);
}

#[tokio::test]
async fn a_clone_session_may_still_reach_the_port_that_it_had_before_a_push() {
    let policy = "{version: 1, rules: [{name: no-tap, assert: '!(cloned && egress_port == 3)'}]}";
    let (rig, controller) = Rig::tenants(policy).await;
    controller.install(&["insert clone 5 -> 3"]).await;
    controller.push().await.unwrap();
    controller.install(&[TENANT_SETUP, &["insert clone 5 -> 4", "insert clone 6 -> 4"]].concat()).await;
    let mirrors = ["insert acl priority=1 -> mirror session=5", "insert acl priority=2 -> mirror session=6"];
    assert_eq!(controller.write(&mirrors[..1]).await, [PermissionDenied]);
    assert_eq!(controller.write(&mirrors[1..]).await, [Code::Ok]);
    assert_eq!(rig.status().counters.drifts, 0);
}

#[tokio::test]
async fn a_permit_is_held_back_when_its_deny_hits_a_full_table() {
    let rig = Rig::start(VAULT_CLOSED).await;
    let controller = rig.set_up(&TestProgram::named("tenants").with_size("acl", 1)).await;
    controller.install(&["insert acl protocol=17&&&0xff priority=1 -> drop"]).await;
    let results = controller.send(controller.request(&[VAULT_DENY, WIDE_ROUTE])).await.unwrap();
    assert_eq!(codes(&results), [Code::ResourceExhausted, PermissionDenied]);
    assert_eq!(results[0].message, "ingress.acl is full: its size is 1");
    assert_eq!(rig.exits(VAULT), [0; 0]);
}
