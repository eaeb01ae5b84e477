//! The embedded switch on its own.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::from_text;
use p4gate_proto::v1::{self, entity::Entity, write_request::Atomicity};
use p4gate_switch::{Options, Switch};
use tonic::Code;

async fn start(program: &TestProgram, options: Options) -> (Switch, Controller) {
    let switch = Switch::start(ANY_PORT, options).await.unwrap();
    let controller = Controller::primary(switch.address(), program, 5).await;
    controller.push().await.unwrap();
    (switch, controller)
}

fn entity(text: &str) -> Entity {
    from_text::<v1::Entity>(text).unwrap().entity.unwrap()
}

async fn everything(controller: &Controller) -> Vec<v1::Entity> {
    let filters = [
        "table_entry {}",
        "table_entry { is_default_action: true }",
        "action_profile_member {}",
        "action_profile_group {}",
        "packet_replication_engine_entry { multicast_group_entry {} }",
    ];
    let mut found = controller.read(filters.map(entity)).await.unwrap();
    found.sort_by_key(prost::Message::encode_to_vec);
    found
}

#[tokio::test]
async fn when_the_primary_leaves_no_lower_id_takes_over() {
    let (switch, mut first) = start(&TestProgram::named("tenants"), Options::default()).await;
    let mut second = Controller::new(switch.address(), &first.program, 4);
    assert_eq!(second.arbitrate().await.unwrap(), Code::AlreadyExists);
    first.hang_up().await;
    assert_eq!(second.hear_standing().await.unwrap(), Code::NotFound);
    assert_eq!(second.push().await.unwrap_err().code(), Code::PermissionDenied);
    second.election_id = 5;
    assert_eq!(second.arbitrate().await.unwrap(), Code::Ok);
    second.role = "other".into();
    assert_eq!(second.push().await.unwrap_err().code(), Code::NotFound);
    assert_eq!(second.arbitrate().await.unwrap_err().code(), Code::FailedPrecondition);
}

#[tokio::test]
async fn table_sizes_hold_unless_they_are_lifted() {
    for (lift_sizes, second) in [(false, Code::ResourceExhausted), (true, Code::Ok)] {
        let program = TestProgram::named("tenants").with_size("routes", 1);
        let (_switch, controller) = start(&program, Options { lift_sizes, ..Options::default() }).await;
        assert_eq!(controller.write(&[SAFE_ROUTE, WIDE_ROUTE]).await, [Code::Ok, second]);
    }
}

#[tokio::test]
async fn a_rollback_restores_what_reads_and_packets_see() {
    let (switch, controller) = start(&TestProgram::named("tenants"), Options::default()).await;
    controller.install(&[TENANT_SETUP, &[SAFE_ROUTE]].concat()).await;
    let before = everything(&controller).await;
    let lines = [
        "modify member ecmp 2 -> output port=9 mac=9",
        "insert group ecmp 1 -> 2",
        "insert multicast 1 -> 3",
        "default acl -> drop",
        "delete routes vrf=1 dst=10.1.0.0/16",
        "delete member ecmp 2",
        WIDE_ROUTE,
    ];
    let request = v1::WriteRequest { atomicity: Atomicity::RollbackOnError.into(), ..controller.request(&lines) };
    let mut expected = [Code::Aborted; 7];
    expected[5] = Code::FailedPrecondition;
    assert_eq!(codes(&controller.send(request).await.unwrap()), expected);
    assert_eq!(everything(&controller).await, before);
    assert_eq!(switch.send(1, &ipv4_packet("10.1.0.1")).unwrap().out[0].port, 2);
}

#[tokio::test]
async fn a_read_returns_what_was_written_metadata_included() {
    let (_switch, controller) = start(&TestProgram::named("tenants"), Options::default()).await;
    let mut request = controller.request(&[SAFE_ROUTE, WIDE_ROUTE]);
    entry_of(&mut request.updates[0]).metadata = "flow 7".into();
    controller.send(request.clone()).await.unwrap();
    let key = v1::TableEntry { action: None, metadata: "".into(), ..entry_of(&mut request.updates[0]).clone() };
    assert_eq!(controller.read([Entity::TableEntry(key)]).await.unwrap(), [request.updates[0].entity.clone().unwrap()]);
    assert_eq!(
        controller.read([entity("table_entry { table_id: 1 }")]).await.unwrap_err().code(),
        Code::InvalidArgument
    );
}

#[tokio::test]
async fn meter_cells_keep_their_configs() {
    let (_switch, controller) = start(&TestProgram::named("stateful"), Options::default()).await;
    let id = controller.program.p4info.meters[0].preamble.as_ref().unwrap().id;
    let write = |index, rate| {
        from_text(&format!(
            "type: MODIFY entity {{ meter_entry {{ meter_id: {id} {index} config {{ cir: {rate} }} }} }}"
        ))
        .unwrap()
    };
    let updates = vec![write("index { index: 0 }", 1), write("", 2), write("index { index: 3 }", 3)];
    controller.send(v1::WriteRequest { updates, ..controller.request(&[]) }).await.unwrap();
    let rate =
        |cell: v1::Entity| if let Some(Entity::MeterEntry(cell)) = cell.entity { cell.config.unwrap().cir } else { 0 };
    let cells = controller.read([entity("meter_entry {}")]).await.unwrap();
    assert_eq!(cells.into_iter().map(rate).collect::<Vec<_>>(), [2, 2, 2, 3]);
}
