//! Reading a switch does not stop the network.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::SwitchKind;
use std::time::Duration;
use tonic::Code::{self, PermissionDenied, Unavailable};
use tonic::Status;

fn often(settings: &mut p4gate_proxy::Settings) {
    settings.compare_every = Duration::from_millis(50);
}

#[tokio::test]
async fn writes_go_on_during_a_comparison_and_are_not_taken_for_drift() {
    let (rig, controller) = Rig::tenants_like(SwitchKind::Unknown, VAULT_CLOSED, often).await;
    controller.install(&[SAFE_ROUTE, VAULT_DENY]).await;
    let (release, mut arrivals) = rig.switch.hold_reads(controller.program.all_entries("routes"));
    arrivals.recv().await;
    let reads = rig.status().counters.reads;
    controller
        .install(&["delete routes vrf=1 dst=10.1.0.0/16", WIDE_ROUTE, "modify ports port=1 -> set_vrf vrf=2"])
        .await;
    assert_eq!(rig.status().counters.reads, reads);
    release.add_permits(1);
    eventually("it has ended", async || rig.status().counters.reads > reads).await;
    assert_eq!(rig.status().counters.drifts, 0);
}

#[tokio::test]
async fn a_comparison_finds_every_sort_of_change_on_every_kind() {
    let changes = [
        "delete ports port=1",
        "modify ports port=1 -> set_vrf vrf=2",
        SAFE_ROUTE,
        "insert multicast 1 -> 2",
        "default acl -> drop",
    ];
    for (kind, change) in SwitchKind::KNOWN.into_iter().cycle().zip(changes) {
        let (rig, controller) = Rig::tenants_like(kind, VAULT_CLOSED, often).await;
        rig.behind_the_gate(&controller.program).await.install(&[change]).await;
        eventually(change, async || rig.status().counters.drifts == 1).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_table_is_compared_by_key_where_a_whole_read_would_hold_up_the_writes() {
    let (rig, controller) = Rig::tenants_like(SwitchKind::Bmv2, "{version: 1, mode: audit}", |_| {}).await;
    let routes = many_routes(10_001);
    controller.install(&borrowed(&routes)).await;
    eventually("the mirror has them", async || rig.status().entries > routes.len()).await;
    let (_never, mut arrivals) = rig.switch.hold_reads(controller.program.all_entries("routes"));
    rig.behind_the_gate(&controller.program).await.install(&["delete routes vrf=1 dst=20.0.5.0/24"]).await;
    // Under this policy an election asks for a comparison.
    let _second = Controller::primary(rig.address(), &controller.program, 2).await;
    arrivals.recv().await;
    assert!(rig.audit("event", "drift")[0]["message"].as_str().unwrap().contains("routes: 1 entries are missing"));
}

#[tokio::test]
async fn a_packet_out_does_not_wait_for_a_new_gate_to_read_the_entries() {
    let (mut rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let (_never, mut arrivals) = rig.switch.hold_reads(controller.program.all_entries("routes"));
    rig.restart_gate().await;
    let (controller, mut leaving) =
        (Controller::primary(rig.address(), &controller.program, 2).await, rig.switch.inner().watch_ports());
    controller.say(packets::packet_out(2)).await;
    assert_eq!(leaving.recv().await.unwrap().0, 2);
    arrivals.recv().await;
    assert_eq!(rig.status().counters.reads, 0);
}

#[tokio::test]
async fn a_table_that_cannot_be_read_may_hold_anything_and_stops_only_what_depends_on_it() {
    let policy = "{version: 1, assume: [ingress_port != 255], rules: [{name: not-to-4, assert: egress_port != 4}]}";
    let (rig, mut controller) = Rig::tenants(policy).await;
    controller.install(&["insert routes vrf=1 dst=11.0.0.0/8 -> flood group=1"]).await;
    rig.switch.fail_reads(controller.program.all_entries("routes"), Status::internal("Table state out-of-sync"));
    controller.election_id = 2;
    controller.arbitrate().await.unwrap();

    let harmless = [
        SAFE_ROUTE,
        "insert multicast 2 -> 2",
        "insert ports port=2 -> set_vrf vrf=2",
        "delete routes vrf=1 dst=10.1.0.0/16",
    ];
    controller.install(&harmless).await;
    let result = controller.write_one("insert multicast 1 -> 4").await;
    assert!(
        result.canonical_code == Unavailable as i32 && result.message.contains("cannot read ingress.routes"),
        "{result:?}"
    );
    assert_eq!(controller.write(&["modify member ecmp 2 -> output port=4 mac=1"]).await, [Unavailable]);
    let mut leaving = rig.switch.inner().watch_ports();
    controller.say(packets::packet_out(2)).await;
    assert_eq!(leaving.recv().await.unwrap().0, 2);
    assert_eq!(rig.audit("event", "table_unread").len(), 1);

    rig.switch.forget_plans();
    controller.election_id = 3;
    controller.arbitrate().await.unwrap();
    assert_eq!(
        controller.write(&["insert multicast 1 -> 4", "insert multicast 3 -> 4"]).await,
        [PermissionDenied, Code::Ok]
    );
}

#[tokio::test]
async fn nothing_leans_on_an_entry_of_an_unread_table_and_no_key_that_leads_into_it_is_changed_blindly() {
    let (rig, mut controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.install(&["insert routes vrf=2 dst=10.9.0.0/16 -> set_nexthop id=2"]).await;
    for (table, lines) in
        [("routes", &["modify ports port=1 -> set_vrf vrf=2"][..]), ("acl", &[VAULT_DENY, WIDE_ROUTE])]
    {
        rig.switch.forget_plans();
        rig.switch.fail_reads(controller.program.all_entries(table), Status::internal("Table state out-of-sync"));
        controller.election_id += 1;
        controller.arbitrate().await.unwrap();
        assert_ne!(controller.write(lines).await[lines.len() - 1], Code::Ok, "{table}");
        assert_eq!(rig.exits(VAULT), [0; 0]);
    }
    let uncovering = controller.write_one(VAULT_UNDENY).await;
    assert!(uncovering.message.contains("the switch cannot read ingress.acl"), "{uncovering:?}");
}
