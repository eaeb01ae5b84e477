//! An error is no proof that nothing changed.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::SwitchKind;
use p4gate_proto::v1::{self, entity::Entity, packet_replication_engine_entry::Type};
use tonic::Code::{self, PermissionDenied};
use tonic::Status;

fn applied_but(code: Code) -> Planned {
    Planned::half_applied(all_in_order(), Box::new(move |_| Some(code)))
}

#[tokio::test]
async fn an_entity_whose_update_fails_is_read_back_and_nothing_else_is() {
    let flood = "insert routes vrf=1 dst=10.9.0.0/16 -> flood group=1";
    let by_group = "insert routes vrf=1 dst=10.9.0.0/16 -> set_nexthop id=3";
    let cases: [(&[&str], &str, &str); 5] = [
        (&[VAULT_DENY], VAULT_UNDENY, WIDE_ROUTE),
        (&[VAULT_DENY], "modify acl dst=10.9.0.0&&&255.255.0.0 priority=20 -> NoAction", WIDE_ROUTE),
        (&["default acl -> drop"], "default acl", WIDE_ROUTE),
        (&[], "insert multicast 1 -> 2", flood),
        (
            &["insert member ecmp 3 -> output port=511 mac=1", "insert nexthops id=3 -> member 3"],
            "modify member ecmp 3 -> output port=3 mac=1",
            by_group,
        ),
    ];
    for kind in [SwitchKind::Bmv2, SwitchKind::StratumTofino, SwitchKind::Unknown] {
        for (before, failing, leak) in cases {
            let (rig, controller) = Rig::tenants_like(kind, VAULT_CLOSED, |_| {}).await;
            controller.install(before).await;
            let reads = rig.status().counters.reads;
            rig.switch.plan(applied_but(Code::Unknown));
            assert_eq!(controller.write(&[failing]).await, [Code::Unknown]);
            assert_eq!(controller.write(&[leak]).await, [PermissionDenied], "{failing} on {kind}");
            assert_eq!(rig.status().counters.reads, reads);
        }
    }
}

#[tokio::test]
async fn after_an_error_for_the_whole_call_each_of_its_entities_is_read_back() {
    for kind in [SwitchKind::StratumTofino, SwitchKind::Unknown] {
        let (rig, controller) = Rig::tenants_like(kind, VAULT_CLOSED, |_| {}).await;
        controller.install(&[VAULT_DENY]).await;
        rig.switch
            .plan(Fault::ThenFail(Box::new(|_| vec![0]), Status::invalid_argument("The batch could not be ended")));
        let status = controller.send(controller.request(&[VAULT_UNDENY, SAFE_ROUTE])).await.unwrap_err();
        assert_eq!(status.code(), Code::InvalidArgument);
        assert_eq!(controller.write(&[WIDE_ROUTE, SAFE_ROUTE]).await, [PermissionDenied, Code::Ok]);
    }
}

#[tokio::test]
async fn replicas_whose_change_failed_on_bmv2_may_be_there_whatever_a_read_shows() {
    let (rig, controller) = Rig::tenants_like(SwitchKind::Bmv2, VAULT_CLOSED, |_| {}).await;
    controller.install(&["insert multicast 1 ->", "insert multicast 2 ->"]).await;
    rig.switch.plan(Fault::Piecemeal(Box::new(|_| Vec::new())));
    assert_eq!(controller.write(&["modify multicast 1 -> 4"]).await, [Code::Unknown]);
    let floods = [1, 2].map(|group| format!("insert routes vrf=1 dst=10.9.{group}.0/24 -> flood group={group}"));
    assert_eq!(controller.write(&borrowed(&floods)).await, [PermissionDenied, Code::Ok]);
}

#[tokio::test]
async fn what_bmv2_would_fail_halfway_is_refused_beforehand() {
    let (rig, program) = Rig::like(SwitchKind::Bmv2, "stateful", "{version: 1}", |_| {}).await;
    let controller = Controller::primary(rig.address(), &program, 1).await;
    controller.push().await.unwrap();
    controller.install(&["insert ports port=1 -> output port=2", "insert clone 1 -> 2"]).await;
    let mut request = controller.request(&["modify ports port=1 -> output port=9", "modify clone 1 -> 9"]);
    entry_of(&mut request.updates[0]).meter_config = Some(v1::MeterConfig { cir: 1000, ..Default::default() });
    if let Some(Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry {
        r#type: Some(Type::CloneSessionEntry(session)),
    })) = &mut request.updates[1].entity.as_mut().unwrap().entity
    {
        session.class_of_service = 1;
    }
    assert_eq!(codes(&controller.send(request.clone()).await.unwrap()), [Code::InvalidArgument, Code::Unimplemented]);
    assert_eq!(controller.entries("ports").await, ["port=1 -> output port=2"]);

    let direct = rig.behind_the_gate(&program).await;
    let results = direct.send(v1::WriteRequest { updates: request.updates, ..direct.request(&[]) }).await.unwrap();
    assert_eq!(codes(&results), [Code::Unknown, Code::Unimplemented]);
    assert_eq!(controller.entries("ports").await, ["port=1 -> output port=9"], "as it would have gone");
}
