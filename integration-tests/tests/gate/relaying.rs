//! What the gate passes on unjudged.

use crate::*;
use bytes::Bytes;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use p4gate_integration_tests::*;
use p4gate_proto::v1;
use p4gate_proxy::SideDoors;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::{Code, Status};

/// Sends each chunk to `path`, and waits for the switch to echo it before it sends the next.
pub(crate) async fn echo(controller: &Controller, path: &str, chunks: &[&'static str]) -> Code {
    let (outbox, frames) = mpsc::channel::<Result<_, Status>>(1);
    let mut response = call(controller, path, Body::new(StreamBody::new(ReceiverStream::new(frames)))).await;
    if let Some(status) = Status::from_header_map(response.headers()) {
        return status.code();
    }
    for &chunk in chunks {
        outbox.send(Ok(Frame::data(Bytes::from(chunk)))).await.unwrap();
        assert_eq!(response.frame().await.unwrap().unwrap().into_data().unwrap(), chunk);
    }
    drop(outbox);
    Status::from_header_map(response.collect().await.unwrap().trailers().unwrap()).unwrap().code()
}

pub(crate) async fn call(controller: &Controller, path: &str, body: Body) -> http::Response<Body> {
    let mut channel = controller.channel.clone();
    std::future::poll_fn(|context| channel.poll_ready(context)).await.unwrap();
    channel
        .call(http::Request::post(path).header("content-type", "application/grpc").body(body).unwrap())
        .await
        .unwrap()
}

#[tokio::test]
async fn other_services_stream_through_and_side_doors_are_logged_or_denied() {
    for (side_doors, event, code) in
        [(SideDoors::Log, "side_door", Code::Ok), (SideDoors::Deny, "side_door_denied", Code::PermissionDenied)]
    {
        let rig = Rig::start_with(VAULT_CLOSED, |settings| settings.side_doors = side_doors).await;
        let controller = Controller::new(rig.address(), &TestProgram::named("tenants"), 1);
        assert_eq!(echo(&controller, "/gnmi.gNMI/Subscribe", &["one", "two"]).await, Code::Ok);
        let doors = ["/gnmi.gNMI/Set", "/p4.server.v1.ServerConfig/Set", "/vendor.Shell/Run"];
        for path in doors {
            assert_eq!(echo(&controller, path, &["one"]).await, code);
        }
        assert_eq!(rig.audit("event", event).iter().map(|record| &record["update"]).collect::<Vec<_>>(), doors);
        assert_eq!(echo(&controller, "/p4.P4Runtime/Write", &[]).await, Code::Unimplemented);
    }
}

#[tokio::test]
async fn a_backup_is_told_so_even_if_none_of_its_updates_would_pass() {
    let (rig, mut first) = Rig::tenants(VAULT_CLOSED).await;
    let second = Controller::primary(rig.address(), &first.program, 2).await;
    assert_eq!(first.hear_standing().await.unwrap(), Code::AlreadyExists);
    let without_a_stream = Controller::new(rig.address(), &first.program, 9);
    for controller in [&first, &without_a_stream] {
        for status in [
            controller.send(controller.request(&[VAULT_ROUTE])).await.unwrap_err(),
            controller.push().await.unwrap_err(),
        ] {
            assert_eq!((status.code(), status.message()), (Code::PermissionDenied, "Not primary"));
        }
    }
    assert!(rig.audit("verdict", "rejected").is_empty());
    second.install(&[SAFE_ROUTE]).await;
}

#[tokio::test]
async fn metadata_and_all_128_bits_of_an_election_id_reach_the_switch() {
    let (rig, mut controller) = Rig::tenants(VAULT_CLOSED).await;
    let election_id = Some(v1::Uint128 { high: 1, low: 0 });
    let claim = v1::MasterArbitrationUpdate { device_id: 1, election_id, ..Default::default() };
    controller.say(v1::stream_message_request::Update::Arbitration(claim)).await;
    assert_eq!(controller.hear_standing().await.unwrap(), Code::Ok);
    let mut request = tonic::Request::new(v1::WriteRequest { election_id, ..controller.request(&[SAFE_ROUTE]) });
    request.metadata_mut().insert("x-trace", "abc".parse().unwrap());
    controller.client().write(request).await.unwrap();
    assert_eq!(rig.switch.take_writes()[0].0["x-trace"], "abc");
    let capabilities = controller.client().capabilities(v1::CapabilitiesRequest::default()).await.unwrap();
    assert_eq!(capabilities.into_inner().p4runtime_api_version, "1.5.0");
}

#[tokio::test]
async fn messages_and_error_lists_beyond_grpcs_default_limits_pass() {
    let rig = Rig::start(VAULT_CLOSED).await;
    let tenants = TestProgram::named("tenants").with_size("routes", 4999);
    let padded = TestProgram::new(tenants.p4info, [&tenants.device_config[..], &vec![b' '; 5 << 20]].concat());
    let controller = rig.set_up(&padded).await;
    let results = controller.write(&borrowed(&many_routes(5000))).await;
    assert_eq!(
        (results.iter().filter(|&&code| code == Code::Ok).count(), results[4999]),
        (4999, Code::ResourceExhausted)
    );
    assert_eq!(controller.entries("routes").await.len(), 4999);
}

#[tokio::test]
async fn a_shutdown_finishes_the_write_under_way_and_ends_the_streams() {
    let (rig, mut controller) = Rig::tenants(VAULT_CLOSED).await;
    let ((arrived, has_arrived), (release, released)) =
        (tokio::sync::oneshot::channel(), tokio::sync::oneshot::channel());
    rig.switch.plan(Fault::Hold(arrived, released));
    let (mut client, request) = (controller.client(), controller.request(&[SAFE_ROUTE]));
    let write = tokio::spawn(async move { client.write(request).await });
    has_arrived.await.unwrap();
    let shutdown = tokio::spawn(rig.gate.shutdown());
    tokio::task::yield_now().await;
    release.send(()).unwrap();
    write.await.unwrap().unwrap();
    assert_eq!(controller.hear().await.unwrap_err().message(), "p4gate is shutting down");
    shutdown.await.unwrap();
}
