//! Route leaks, dead switches, and logs that are taken away.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::write_results;
use std::time::Duration;
use tokio::sync::oneshot;
use tonic::Code::{self, PermissionDenied};

/// Routes into the vault, with a safe one after the first five.
fn route_leak(count: u32) -> Vec<String> {
    let leak = |index| {
        format!("insert routes vrf=1 dst={}/32 -> set_nexthop id=2", std::net::Ipv4Addr::from_bits(0x0a09_0000 + index))
    };
    (0..5).map(leak).chain([SAFE_ROUTE.to_owned()]).chain((5..count).map(leak)).collect()
}

#[tokio::test]
async fn safe_updates_are_sent_as_they_are_judged_and_a_shutdown_loses_no_refusal() {
    let (mut rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let ((arrived, has_arrived), (_never, released)) = (oneshot::channel(), oneshot::channel());
    rig.switch.plan(Fault::Hold(arrived, released));
    let (mut client, request) = (controller.client(), controller.request(&borrowed(&route_leak(1000))));
    tokio::spawn(async move { client.write(request).await });
    has_arrived.await.unwrap();
    assert!(rig.audit("verdict", "rejected").is_empty(), "they might yet pass");
    rig.stop_gate().await;
    assert_eq!(rig.audit("verdict", "rejected").len(), 5, "those that came before the switch hung");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_that_outlasts_its_deadline_has_a_record_for_each_refusal_that_was_reached() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let ((arrived, has_arrived), (release, released)) = (oneshot::channel(), oneshot::channel());
    rig.switch.plan(Fault::Hold(arrived, released));
    let (mut client, mut request) =
        (controller.client(), tonic::Request::new(controller.request(&borrowed(&route_leak(100)))));
    request.set_timeout(Duration::from_secs(10));
    let write = tokio::spawn(async move { client.write(request).await.unwrap_err() });
    // The switch answers when the time for judging is over, and that for answering is not.
    tokio::join!(has_arrived, tokio::time::sleep(Duration::from_millis(8500))).0.unwrap();
    release.send(()).unwrap();
    let answer = write_results(&write.await.unwrap(), 101);
    eventually("the rest has its record", async || !rig.audit("update", "a Write").is_empty()).await;
    let refused = rig.audit("verdict", "rejected").len();
    assert_eq!(
        rig.audit("update", "a Write")[0]["message"],
        format!("undecided: the deadline left no time for {} updates", 100 - refused)
    );
    assert!(refused == 5 && rig.exits("10.1.0.1") == [2]);
    // On a stalled machine the deadline may have passed all the same.
    let expected = [vec![PermissionDenied; refused], vec![Code::Ok], vec![Code::Unavailable; 100 - refused]].concat();
    assert!(answer.is_none_or(|results| codes(&results) == expected));
}

#[tokio::test]
async fn a_dead_switch_takes_the_controllers_connections_with_it() {
    let (rig, mut controller) = Rig::tenants(VAULT_CLOSED).await;
    let socket = tokio::net::TcpStream::connect(rig.address()).await.unwrap();
    let (idle, connection) = hyper::client::conn::http2::handshake::<_, _, tonic::body::Body>(
        hyper_util::rt::TokioExecutor::new(),
        hyper_util::rt::TokioIo::new(socket),
    )
    .await
    .unwrap();
    let connection = tokio::spawn(connection);
    rig.switch.set_down(true);
    controller.hear().await.unwrap_err();
    // An error of the channel's, which has a source, and not an answer of the gate's.
    eventually("the probe finds no server", async || {
        std::error::Error::source(&controller.cookie().await.unwrap_err()).is_some()
    })
    .await;
    _ = tokio::time::timeout(PATIENCE, connection).await.unwrap();
    assert!(idle.is_closed());

    rig.switch.set_down(false);
    eventually("it is back", async || controller.cookie().await.is_ok()).await;
}

#[tokio::test]
async fn a_refusal_is_recorded_in_full_again_once_its_log_has_been_deleted() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    for _ in 0..2 {
        assert_eq!(controller.write(&[VAULT_ROUTE]).await, [PermissionDenied]);
        assert_eq!(rig.audit("verdict", "rejected")[0]["witness"]["port"], 1);
        std::fs::remove_file(rig.path("audit.jsonl")).unwrap();
    }
}
