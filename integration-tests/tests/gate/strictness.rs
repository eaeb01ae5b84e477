//! The switch gets nothing but what the gate understood.

use crate::*;
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use p4gate_integration_tests::*;
use p4gate_proto::{from_text, v1, write_results};
use prost::Message;
use prost::encoding::bytes::encode as encode_field;
use tonic::Code::{self, InvalidArgument, Unavailable};
use tonic::Status;
use tonic::body::Body;

async fn send_framed(controller: &Controller, framed: Vec<u8>) -> Status {
    send_to(controller, "/p4.v1.P4Runtime/Write", framed).await
}

async fn send_to(controller: &Controller, path: &str, framed: Vec<u8>) -> Status {
    let response = relaying::call(controller, path, Body::new(Full::new(Bytes::from(framed)))).await;
    match Status::from_header_map(response.headers()) {
        Some(status) => status,
        None => Status::from_header_map(response.collect().await.unwrap().trailers().unwrap()).unwrap(),
    }
}

/// A Write with these bytes for updates, and `tail` after them.
pub(crate) async fn write_raw(controller: &Controller, updates: &[Vec<u8>], tail: &[u8]) -> Status {
    let mut message = controller.request(&[]).encode_to_vec();
    updates.iter().for_each(|update| encode_field(4, update, &mut message));
    message.extend(tail);
    send_framed(controller, framed(&message)).await
}

#[tokio::test]
async fn unknown_fields_and_entities_are_undecided_and_broken_bytes_are_invalid() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let safe = controller.program.update(SAFE_ROUTE).encode_to_vec();
    let wrapped = from_text::<v1::Update>("type: INSERT entity { extern_entry { extern_type_id: 129 } }").unwrap();
    let updates =
        [[&safe[..], b"\x78\x01"].concat(), wrapped.encode_to_vec(), safe[..safe.len() - 1].to_vec(), Vec::new()];
    let results = write_results(&write_raw(&controller, &updates, b"").await, 4).unwrap();
    assert_eq!(codes(&results), [Unavailable, Unavailable, InvalidArgument, InvalidArgument]);
    assert_eq!(results[0].message, "Update has a field 15, which P4Runtime 1.5 does not know");
    assert_eq!(write_raw(&controller, std::slice::from_ref(&safe), b"\x78\x01").await.code(), Unavailable);
    assert_eq!(write_raw(&controller, &[safe], b"\x28\x07").await.message(), "atomicity 7 is unknown");
    assert!(rig.switch.take_writes().is_empty());
    assert_eq!((rig.audit("verdict", "undecided").len(), rig.audit("verdict", "invalid").len()), (3, 3));
    assert_eq!(rig.audit("update", "a Write")[1]["message"], "atomicity 7 is unknown");
}

#[tokio::test]
async fn an_update_that_gives_a_field_twice_is_forwarded_as_it_was_judged() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    // A decoder that took the first entity would see the leak; protobuf says to take the last.
    let lines = [VAULT_ROUTE, "insert multicast 1 -> 2"];
    let twice = lines.map(|line| controller.program.update(line).encode_to_vec()).concat();
    assert_eq!(write_raw(&controller, &[twice], b"").await.code(), Code::Ok);
    assert_eq!(rig.switch.take_writes()[0].1, controller.request(&lines[1..]).encode_to_vec());
}

#[tokio::test]
async fn each_limit_has_a_refusal_that_names_it() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    assert!(send_framed(&controller, vec![0, 0x7f, 0, 0, 0]).await.message().ends_with("limit of 256 MiB"));
    assert!(write_raw(&controller, &[], &b"\x22\x00".repeat(500_001)).await.message().ends_with("limit of 500000"));
    assert_eq!(send_framed(&controller, vec![1, 0, 0, 0, 0]).await.code(), Code::Unimplemented);

    let mut others: Vec<_> = (2..=65).map(|id| Controller::new(rig.address(), &controller.program, id)).collect();
    for (index, other) in others.iter_mut().enumerate() {
        other.role = format!("role {index}");
        let expected = if index < 63 { Ok(Code::Ok) } else { Err("p4gate has 64 streams open already".into()) };
        assert_eq!(other.arbitrate().await.map_err(|status| status.message().to_owned()), expected);
    }
    controller.install(&[SAFE_ROUTE]).await;
}

#[tokio::test]
async fn an_unknown_stream_message_is_refused_and_the_stream_lives_on() {
    let (_rig, mut controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.say(v1::stream_message_request::Update::Other(Default::default())).await;
    assert!(packets::stream_error(&mut controller).await.message.starts_with("undecided: p4gate does not know"));
    assert_eq!(controller.arbitrate().await.unwrap(), Code::Ok);
}

/// A message that holds these bytes under a path of field numbers.
fn nested(path: &[u32], bytes: Vec<u8>) -> Vec<u8> {
    path.iter().rev().fold(bytes, |inner, &number| {
        let mut outer = Vec::new();
        encode_field(number, &inner, &mut outer);
        outer
    })
}

fn framed(message: &[u8]) -> Vec<u8> {
    [&[0], &u32::try_from(message.len()).unwrap().to_be_bytes()[..], message].concat()
}

#[tokio::test]
async fn a_small_message_that_decodes_to_a_huge_one_is_refused_unread() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let stranger = Controller::new(rig.address(), &controller.program, 7);
    for (sender, cause) in [(&controller, "over p4gate's limit of 64 MiB"), (&stranger, "Not primary")] {
        let empty_tables = nested(&[5, 1], b"\x12\x00".repeat(400_000));
        let push = [&sender.request(&[]).encode_to_vec()[..], b"\x20\x01", &empty_tables].concat();
        let status = send_to(sender, "/p4.v1.P4Runtime/SetForwardingPipelineConfig", framed(&push)).await;
        assert!(status.message().ends_with(cause), "{status}");
    }
    let empty_matches = nested(&[2, 2], b"\x12\x00".repeat(400_000));
    let results = write_results(&write_raw(&controller, &[empty_matches], b"").await, 1).unwrap();
    assert_eq!(codes(&results), [Code::ResourceExhausted]);
    let zeros = TestProgram::new(controller.program.p4info.clone(), format!("{{\"a\":[{}0]}}", "0,".repeat(4_000_000)));
    let status = controller
        .set_pipeline(v1::set_forwarding_pipeline_config_request::Action::Verify, Some(zeros.config(1)))
        .await;
    assert!(status.unwrap_err().message().ends_with("limit of 4000000"));
    assert_eq!(rig.audit("update", "a push").len(), 1, "the stranger's");
}

#[tokio::test(flavor = "multi_thread")]
async fn half_sent_messages_fill_the_room_of_strangers_and_not_that_of_the_primary() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let (stranger, megabyte) = (Controller::new(rig.address(), &controller.program, 7), Bytes::from(vec![0; 1 << 20]));
    let stall = async || {
        let chunks =
            [Bytes::from_static(b"\0\x0f\0\0\0")].into_iter().chain(std::iter::repeat_n(megabyte.clone(), 150));
        let frames = tokio_stream::iter(chunks.map(|chunk| Ok::<_, Status>(hyper::body::Frame::data(chunk))));
        let body = http_body_util::StreamBody::new(tokio_stream::StreamExt::chain(frames, tokio_stream::pending()));
        Status::from_header_map(relaying::call(&stranger, "/p4.v1.P4Runtime/Write", Body::new(body)).await.headers())
            .unwrap()
    };
    let (mut first, mut second) = (std::pin::pin!(stall()), std::pin::pin!(stall()));
    let status = tokio::select! { status = &mut first => status, status = &mut second => status };
    assert!(status.code() == Code::ResourceExhausted && status.message().contains("all the memory"), "{status}");
    controller.install(&[SAFE_ROUTE]).await;
}
