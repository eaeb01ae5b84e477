use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::v1::{self, stream_message_request as request, stream_message_response as response};
use tokio::sync::oneshot;
use tonic::Code;

/// `assume` keeps the CPU port out of the writes' inputs when no CPU port is given.
const PORT_THREE_QUIET: &str = "
version: 1
assume: [ingress_port != 255]
rules: [{name: quiet-port, assert: '!(forward && egress_port == 3)'}]
";

pub(crate) fn packet_out(port: u8) -> request::Update {
    let metadata = vec![v1::PacketMetadata { metadata_id: 1, value: vec![port].into() }];
    request::Update::Packet(v1::PacketOut { payload: ipv4_packet("10.1.0.1").into(), metadata })
}

pub(crate) async fn stream_error(controller: &mut Controller) -> v1::StreamError {
    match controller.hear().await.unwrap() {
        response::Update::Error(error) => error,
        other => panic!("expected an error, got {other:?}"),
    }
}

#[tokio::test]
async fn a_packet_out_that_breaks_a_rule_is_refused_whether_or_not_the_cpu_port_is_given() {
    for cpu_port in [Some(255), None] {
        let rig = Rig::start_with(PORT_THREE_QUIET, |settings| settings.cpu_port = cpu_port).await;
        let mut controller = rig.set_up(&TestProgram::named("tenants")).await;
        let mut leaving = rig.switch.inner().watch_ports();
        controller.say(packet_out(3)).await;
        let error = stream_error(&mut controller).await;
        assert!(
            error.canonical_code == Code::PermissionDenied as i32 && error.message.contains("quiet-port"),
            "{error:?}"
        );
        controller.say(packet_out(2)).await;
        assert_eq!(leaving.recv().await.unwrap().0, 2);
        assert_eq!(rig.audit("rule", "quiet-port")[0]["update"], "PacketOut");
    }
}

#[tokio::test]
async fn a_packet_out_whose_safety_rests_on_the_tables_is_judged_on_the_mirror() {
    let policy = "{version: 1, rules: [{name: untagged, assert: 'if(!extract_header(vlan), !emit_header(vlan))'}]}";
    let rig = Rig::start_with(policy, |settings| settings.cpu_port = Some(255)).await;
    let mut controller = rig.set_up(&TestProgram::named("tenants")).await;
    // No other packet reaches port 7, so only a PacketOut can get this tag.
    controller.install(&["insert tagging port=7 -> push_vlan vid=5 tpid=0x8100"]).await;
    let mut leaving = rig.switch.inner().watch_ports();
    controller.say(packet_out(7)).await;
    controller.say(packet_out(8)).await;
    assert!(stream_error(&mut controller).await.message.contains("untagged"));
    assert_eq!(leaving.recv().await.unwrap().0, 8);
}

#[tokio::test]
async fn packets_reads_and_gets_flow_while_a_write_is_stuck() {
    let (rig, mut controller) = Rig::tenants(PORT_THREE_QUIET).await;
    controller.install(&["insert acl priority=1 -> punt"]).await;
    let ((arrived, has_arrived), (release, released)) = (oneshot::channel(), oneshot::channel());
    rig.switch.plan(Fault::Hold(arrived, released));
    let (mut client, request) = (controller.client(), controller.request(&[SAFE_ROUTE]));
    let write = tokio::spawn(async move { client.write(request).await });
    has_arrived.await.unwrap();

    let mut leaving = rig.switch.inner().watch_ports();
    controller.say(packet_out(2)).await;
    assert_eq!(leaving.recv().await.unwrap().0, 2);
    rig.exits("10.1.0.1");
    let response::Update::Packet(packet) = controller.hear().await.unwrap() else { panic!("a PacketIn") };
    assert_eq!((&packet.metadata[0].value[..], packet.payload.len()), (&[1][..], 60));
    assert_eq!((controller.cookie().await.unwrap(), controller.entries("acl").await.len()), (1, 1));

    assert!(!write.is_finished());
    release.send(()).unwrap();
    write.await.unwrap().unwrap();
}

#[tokio::test]
async fn digests_reach_the_controller_and_repeat_only_once_acknowledged() {
    let rig = Rig::start("{version: 1}").await;
    let mut controller = Controller::primary(rig.address(), &TestProgram::named("stateful"), 1).await;
    controller.push().await.unwrap();
    let entries = std::fs::read_to_string(TestProgram::folder("stateful").join("entries.txtpb")).unwrap();
    let mut updates = p4gate_proto::from_text::<v1::WriteRequest>(&entries).unwrap().updates;
    let digest_id = controller.program.p4info.digests[0].preamble.as_ref().unwrap().id;
    let enable = format!(
        "type: INSERT entity {{ digest_entry {{ digest_id: {digest_id} config {{ ack_timeout_ns: 3600000000000 }} }} }}"
    );
    updates
        .retain(|update| !matches!(update.entity.as_ref().unwrap().entity, Some(v1::entity::Entity::DigestEntry(_))));
    updates.push(p4gate_proto::from_text(&enable).unwrap());
    assert!(
        controller
            .send(v1::WriteRequest { updates, ..controller.request(&[]) })
            .await
            .unwrap()
            .iter()
            .all(v1::Error::is_ok)
    );

    let switch = rig.switch.inner();
    let with_op = |op| [&[0; 14][..], &[op], &[0; 40]].concat();
    let packet = (0..=255).map(with_op).find(|packet| !switch.send(1, packet).unwrap().digests.is_empty()).unwrap();
    switch.send(1, &packet);
    let response::Update::Digest(first) = controller.hear().await.unwrap() else { panic!("a digest") };
    controller.say(request::Update::DigestAck(v1::DigestListAck { digest_id, list_id: first.list_id })).await;
    // Its answer comes after the acknowledgement has been taken, and after any second digest.
    assert_eq!(controller.arbitrate().await.unwrap(), Code::Ok);
    switch.send(1, &packet);
    let response::Update::Digest(second) = controller.hear().await.unwrap() else { panic!("a digest") };
    assert_eq!((second.list_id, second.data), (first.list_id + 1, first.data));
}
