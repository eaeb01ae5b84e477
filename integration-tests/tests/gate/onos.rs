//! The calls that ONOS makes, in its order, from meeting a switch to handing it to another node.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::v1::{self, entity::Entity};
use tonic::Code::{self, NotFound, PermissionDenied};

/// Twenty times the term, less the node's place in the order of preference.
fn election_id(term: u64, preference: u64) -> u64 {
    20 * term - preference
}

/// Every 30 s: all tables and their defaults in one Read, then groups and members.
async fn poll(node: &Controller) -> usize {
    let entries = node.program.schema.tables.iter().flat_map(|table| {
        let kinds = [false].into_iter().chain(table.const_default.is_none().then_some(true));
        kinds.map(|is_default_action| v1::TableEntry {
            table_id: table.wire_id,
            is_default_action,
            ..Default::default()
        })
    });
    let action_profile_id = node.program.schema.profiles[0].wire_id;
    let profile = [
        Entity::ActionProfileGroup(v1::ActionProfileGroup { action_profile_id, ..Default::default() }),
        Entity::ActionProfileMember(v1::ActionProfileMember { action_profile_id, ..Default::default() }),
    ];
    node.read(entries.map(Entity::TableEntry).collect::<Vec<_>>()).await.unwrap().len()
        + node.read(profile).await.unwrap().len()
}

#[tokio::test]
async fn onos_manages_a_switch_through_the_gate() {
    let rig = Rig::start_with(VAULT_CLOSED, |settings| settings.cpu_port = Some(255)).await;
    let tenants = TestProgram::named("tenants");
    let mut master = Controller::primary(rig.address(), &tenants, election_id(1, 0)).await;
    let mut standby = Controller::new(rig.address(), &tenants, election_id(1, 1));
    assert_eq!(standby.arbitrate().await.unwrap(), Code::AlreadyExists);

    // Liveness and ports come over gNOI and gNMI on the same address, and the watchdog pushes for want of a cookie.
    for path in ["/gnoi.system.System/Time", "/gnmi.gNMI/Get", "/gnmi.gNMI/Subscribe", "/gnmi.gNMI/Set"] {
        assert_eq!(relaying::echo(&master, path, &["ping"]).await, Code::Ok);
    }
    assert_eq!(master.cookie().await.unwrap_err().code(), Code::FailedPrecondition);
    master.push().await.unwrap();
    assert_eq!((master.cookie().await.unwrap(), standby.cookie().await.unwrap()), (1, 1));
    let empty = poll(&master).await;

    // Several Writes are in flight at once. A group follows its members in one batch.
    let group = [
        "insert member ecmp 1 -> output port=2 mac=2",
        "insert member ecmp 2 -> output port=4 mac=4",
        "insert group ecmp 1 -> 1 2",
    ];
    let routes = many_routes(400);
    let flows = [&borrowed(&routes)[..], &[TENANT_SETUP[0], "default acl -> NoAction"]].concat();
    tokio::join!(master.install(&group), master.install(&flows), master.install(&["insert multicast 1 -> 2 4"]));
    master
        .install(&["insert nexthops id=2 -> group 1", "insert routes vrf=1 dst=10.9.0.0/16 -> drop", WIDE_ROUTE])
        .await;
    let mut leaving = rig.switch.inner().watch_ports();
    master.say(packets::packet_out(2)).await;
    assert_eq!(leaving.recv().await.unwrap().0, 2);

    // A flow that is refused comes again, alone, at every poll. Meanwhile ONOS believes that it is there.
    assert_eq!(master.write(&[SAFE_ROUTE, VAULT_ROUTE]).await, [Code::Ok, PermissionDenied]);
    for _ in 0..5 {
        assert_eq!(poll(&master).await, empty + 408);
        assert_eq!(master.write(&[VAULT_ROUTE]).await, [PermissionDenied]);
    }
    assert_eq!(rig.audit("verdict", "rejected").len(), 1);
    let corrected = ["delete routes vrf=1 dst=10.9.1.0/24", "insert routes vrf=1 dst=10.9.1.0/24 -> drop"];
    assert_eq!(master.write(&corrected).await, [NotFound, Code::Ok]);

    // The bmv2 driver changes a flow by DELETE and INSERT. After a refusal it deletes the old flow, which differs.
    let change = ["delete routes vrf=1 dst=10.9.0.0/16", "insert routes vrf=1 dst=10.9.0.0/16 -> set_nexthop id=2"];
    assert_eq!(master.write(&change).await, [PermissionDenied; 2]);
    assert_eq!(master.write(&change[..1]).await, [PermissionDenied]);

    // A refused MODIFY of a multicast group is followed at once by DELETE and INSERT.
    master.install(&["insert multicast 2 ->", "insert routes vrf=1 dst=10.9.2.0/24 -> flood group=2"]).await;
    for (line, code) in [
        ("modify multicast 2 -> 2", PermissionDenied),
        ("delete multicast 2", Code::Ok),
        ("insert multicast 2 -> 2", PermissionDenied),
    ] {
        assert_eq!(master.write(&[line]).await, [code]);
    }

    // Mastership moves by new ids on the same streams. Only an error for the whole call means "not master".
    standby.election_id = election_id(2, 0);
    assert_eq!(standby.arbitrate().await.unwrap(), Code::Ok);
    assert_eq!(master.hear_standing().await.unwrap(), Code::AlreadyExists);
    master.election_id = election_id(2, 1);
    assert_eq!(master.arbitrate().await.unwrap(), Code::AlreadyExists);
    assert_eq!(master.send(master.request(&[VAULT_ROUTE])).await.unwrap_err().code(), PermissionDenied);
    standby.install(&["delete nexthops id=2"]).await;
    standby.install(&["delete group ecmp 1", "delete member ecmp 1", "delete member ecmp 2"]).await;
    assert_eq!((standby.cookie().await.unwrap(), rig.status().counters.drifts), (1, 0));
}
