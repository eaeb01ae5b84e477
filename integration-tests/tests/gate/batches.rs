use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::v1::{self, write_request::Atomicity};
use prost::Message;
use tonic::Code::{self, Aborted, InvalidArgument, NotFound, PermissionDenied};
use tonic::Status;

const OK: Code = Code::Ok;
const HOLE: &str = "insert routes vrf=1 dst=10.9.0.0/16 -> drop";
const DELETE_HOLE: &str = "delete routes vrf=1 dst=10.9.0.0/16";

fn verbs(writes: Vec<Vec<String>>) -> Vec<Vec<String>> {
    writes.iter().map(|write| write.iter().map(|line| line[..6].to_owned()).collect()).collect()
}

#[tokio::test]
async fn independent_updates_go_in_one_write() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.install(&borrowed(&many_routes(300))).await;
    assert_eq!(rig.switch.take_writes().len(), 1);
}

#[tokio::test]
async fn a_route_goes_after_the_drop_that_makes_it_safe_wherever_it_stands() {
    for batch in [[WIDE_ROUTE, HOLE], [HOLE, WIDE_ROUTE]] {
        let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
        controller.install(&batch).await;
        let [hole, route] =
            [HOLE, WIDE_ROUTE].map(|line| controller.program.describe(&controller.program.update(line)));
        assert_eq!(rig.forwarded(&controller.program), [[hole], [route]]);
        assert!(rig.audit("verdict", "rejected").is_empty());
    }
}

#[tokio::test]
async fn updates_of_one_entry_keep_their_order_past_a_refusal() {
    let (_rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let modify = "modify routes vrf=1 dst=10.9.0.0/16 -> flood group=7";
    let leak = "insert routes vrf=1 dst=10.9.0.0/16 -> set_nexthop id=2";
    // The wide route needs the hole, which has to wait until the leak before it is given up.
    assert_eq!(controller.write(&[WIDE_ROUTE, modify, leak, HOLE]).await, [OK, NotFound, PermissionDenied, OK]);
    assert_eq!(controller.entries("routes").await[1], "vrf=1 dst=10.9.0.0/16 -> drop");
}

#[tokio::test]
async fn a_replacement_becomes_a_modify_only_where_the_gap_would_leak() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let replacement = [DELETE_HOLE, "insert routes vrf=1 dst=10.9.0.0/16 -> set_nexthop id=99"];
    controller.install(&[HOLE]).await;
    rig.switch.take_writes();
    controller.install(&replacement).await;
    assert_eq!(verbs(rig.forwarded(&controller.program)), [["DELETE", "INSERT"]]);

    controller.install(&[WIDE_ROUTE]).await;
    rig.switch.take_writes();
    controller.install(&[DELETE_HOLE, HOLE]).await;
    assert_eq!(verbs(rig.forwarded(&controller.program)), [["MODIFY"]]);
    assert_eq!(controller.entries("routes").await[1], "vrf=1 dst=10.9.0.0/16 -> drop");
}

#[tokio::test]
async fn a_malformed_insert_takes_its_delete_with_it() {
    let (_rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.install(&[HOLE]).await;
    let mut request = controller.request(&[DELETE_HOLE, SAFE_ROUTE, HOLE]);
    entry_of(&mut request.updates[2]).action = None;
    assert_eq!(codes(&controller.send(request).await.unwrap()), [InvalidArgument, OK, InvalidArgument]);
    assert_eq!(controller.entries("routes").await.len(), 2);
}

#[tokio::test]
async fn a_delete_of_nothing_does_not_hold_back_the_insert_after_it() {
    let (_rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    assert_eq!(controller.write(&[DELETE_HOLE, HOLE]).await, [NotFound, OK]);
}

#[tokio::test]
async fn a_long_batch_goes_in_one_write_and_the_results_return_to_their_places() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let (mut routes, before) = (many_routes(1500), rig.status().entries);
    routes[0] = VAULT_ROUTE.into();
    let skips_three = |count| (0..count).rev().filter(|index| ![0, 128, 1498].contains(index)).collect();
    rig.switch.plan(Fault::Piecemeal(Box::new(skips_three)));
    let results = controller.send(controller.request(&borrowed(&routes))).await.unwrap();
    let failed: Vec<_> = (0..results.len()).filter(|&index| results[index].message == "Table full").collect();
    assert_eq!(failed, [1, 129, 1499]);
    assert_eq!(results.iter().filter(|result| result.is_ok()).count(), 1496);
    assert_eq!((rig.status().entries - before, controller.entries("routes").await.len()), (1496, 1496));
}

#[tokio::test]
async fn an_error_for_the_whole_call_is_passed_on_unless_something_was_applied() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    rig.switch.plan(Fault::Refuse(Status::unimplemented("Not on this chip")));
    let status = controller.send(controller.request(&[VAULT_ROUTE, SAFE_ROUTE])).await.unwrap_err();
    assert_eq!((status.code(), status.message()), (Code::Unimplemented, "Not on this chip"));

    rig.switch.plan(Fault::Piecemeal(all_in_order()));
    rig.switch.plan(Fault::Refuse(Status::permission_denied("Not primary")));
    let results = controller.send(controller.request(&[HOLE, WIDE_ROUTE])).await.unwrap();
    assert_eq!((codes(&results), results[1].message.as_str()), (vec![OK, PermissionDenied], "Not primary"));
}

#[tokio::test]
async fn many_refusals_fit_the_metadata_that_finsy_accepts() {
    let (_rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let status = controller.client().write(controller.request(&[VAULT_ROUTE; 600])).await.unwrap_err();
    assert!(status.details().len() * 4 / 3 < 64 << 10, "{} bytes", status.details().len());
    assert!(p4gate_proto::write_results(&status, 600).unwrap().iter().all(|it| it.message.contains("vault-closed")));
}

#[tokio::test]
async fn an_all_or_none_batch_is_refused_whole() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    for atomicity in [Atomicity::RollbackOnError, Atomicity::DataplaneAtomic] {
        for (bad, code) in [(VAULT_ROUTE, PermissionDenied), (TENANT_SETUP[0], Code::AlreadyExists)] {
            let request = v1::WriteRequest { atomicity: atomicity.into(), ..controller.request(&[SAFE_ROUTE, bad]) };
            assert_eq!(codes(&controller.send(request).await.unwrap()), [Aborted, code]);
        }
    }
    assert!(rig.switch.take_writes().is_empty());
}

#[tokio::test]
async fn a_rollback_batch_whose_steps_could_leak_is_sent_as_atomic() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    for (lines, sent_as) in [
        ([SAFE_ROUTE, "insert multicast 1 -> 5"], Atomicity::RollbackOnError),
        ([WIDE_ROUTE, HOLE], Atomicity::DataplaneAtomic),
    ] {
        let request = v1::WriteRequest { atomicity: Atomicity::RollbackOnError.into(), ..controller.request(&lines) };
        assert_eq!(codes(&controller.send(request.clone()).await.unwrap()), [OK, OK]);
        let [(_, sent)] = &rig.switch.take_writes()[..] else { panic!("one Write") };
        assert_eq!(
            v1::WriteRequest::decode(sent.clone()).unwrap(),
            v1::WriteRequest { atomicity: sent_as.into(), ..request }
        );
    }
    assert_eq!(controller.write(&[DELETE_HOLE]).await, [PermissionDenied]);
}

#[tokio::test]
async fn a_batch_that_the_switch_rolls_back_leaves_the_mirror_as_it_was() {
    let rig = Rig::start(VAULT_CLOSED).await;
    let controller = rig.set_up(&TestProgram::named("tenants").with_size("routes", 1)).await;
    let request = controller.request(&[VAULT_DENY, SAFE_ROUTE, HOLE]);
    let results = controller.send(v1::WriteRequest { atomicity: Atomicity::DataplaneAtomic.into(), ..request }).await;
    assert_eq!(codes(&results.unwrap()), [Aborted, Aborted, Code::ResourceExhausted]);
    assert_eq!(controller.write(&[WIDE_ROUTE]).await, [PermissionDenied]);
}
