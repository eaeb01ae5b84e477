use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::v1::get_forwarding_pipeline_config_request::ResponseType;
use p4gate_proto::v1::set_forwarding_pipeline_config_request::Action;
use p4gate_proto::v1::{self, entity::Entity, stream_message_response::Update};
use p4gate_proxy::Gate;
use tonic::Code;

const ROUTE: &str = "insert routes dst=10.0.0.0/8 -> route port=2";

fn ttl_falls(monitor: &str) -> String {
    let assertion = "if(egress_port == 2 && extract_header(ipv4), out(ipv4.ttl) < ipv4.ttl)";
    format!("{{version: 1, rules: [{{name: ttl-falls, assert: '{assertion}', {monitor}}}]}}")
}

async fn pushed(policy: &str, program: &TestProgram) -> (Rig, Controller) {
    let rig = Rig::start(policy).await;
    let controller = Controller::primary(rig.address(), program, 1).await;
    controller.push().await.unwrap();
    (rig, controller)
}

fn exits(rig: &Rig, ttl: u8) -> Vec<u32> {
    let mut packet = ipv4_packet("10.1.1.1");
    packet[22] = ttl;
    rig.switch.inner().send(1, &packet).unwrap().out.iter().map(|copy| copy.port).collect()
}

async fn config(controller: &Controller, wanted: ResponseType) -> v1::ForwardingPipelineConfig {
    let request = v1::GetForwardingPipelineConfigRequest { device_id: 1, response_type: wanted.into() };
    controller.client().get_forwarding_pipeline_config(request).await.unwrap().into_inner().config.unwrap()
}

#[tokio::test]
async fn a_route_that_would_wrap_the_ttl_passes_once_the_switch_drops_that_packet() {
    let filter = TestProgram::named("edge_filter");
    let (_rig, controller) = pushed(&ttl_falls(""), &filter).await;
    assert_eq!(controller.write(&[ROUTE]).await, [Code::PermissionDenied]);

    let (rig, controller) = pushed(&ttl_falls("monitor: drop"), &filter).await;
    controller.install(&[ROUTE]).await;
    assert_eq!([0, 0, 64].map(|ttl| exits(&rig, ttl)), [vec![], vec![], vec![2]]);
    eventually("the hits are counted", async || rig.status().monitor_hits.get("ttl-falls") == Some(&2)).await;
    eventually("the hits are logged", async || !rig.audit("event", "monitor_hits").is_empty()).await;
    assert_eq!(rig.audit("event", "monitor_hits")[0]["rule"], "ttl-falls");
    assert_eq!((rig.status().counters.drifts, rig.status().monitors_outdated), (0, false));
}

#[tokio::test]
#[ignore = "needs ../shared"]
async fn on_fabric_the_uplink_route_passes_and_only_ttl_0_is_dropped() {
    let fabric = TestProgram::named(concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared/public/onos-fabric"));
    let setup = [
        "insert ingress_port_vlan ig_port=1 vlan_is_valid=0 priority=10 -> permit_with_internal_vlan vlan_id=100 port_type=1",
        "insert fwd_classifier ig_port=1 ip_eth_type=0x0800 priority=10 -> set_forwarding_type fwd_type=2",
        "insert egress_vlan vlan_id=100 eg_port=2 -> pop_vlan",
        "insert member hashed_selector 2 -> routing_hashed port_num=2 smac=1 dmac=2",
        "insert hashed next_id=2 -> member 2",
    ];
    let route = "insert routing_v4 ipv4_dst=10.1.0.0/16 -> set_next_id_routing_v4 next_id=2";
    let (_rig, controller) = pushed(&ttl_falls(""), &fabric).await;
    controller.install(&setup).await;
    assert_eq!(controller.write(&[route]).await, [Code::PermissionDenied]);

    let (rig, controller) = pushed(&ttl_falls("monitor: drop"), &fabric).await;
    controller.install(&setup).await;
    controller.install(&[route]).await;
    assert_eq!([0, 64].map(|ttl| exits(&rig, ttl)), [vec![], vec![2]]);
}

#[tokio::test]
async fn the_controller_sees_its_own_config_raw_or_wrapped_and_after_a_restart() {
    let raw = TestProgram::named("edge_filter");
    let mut wrapped = vec![0x08, 1];
    prost::encoding::bytes::encode(3, &raw.device_config, &mut wrapped);
    for program in [TestProgram::new(raw.p4info.clone(), wrapped), raw] {
        let (mut rig, mut controller) = pushed(&ttl_falls("monitor: drop"), &program).await;
        let on_switch = config(&rig.behind_the_gate(&program).await, ResponseType::All).await;
        assert_ne!(on_switch.p4_device_config, program.device_config);
        let refusal = controller.set_pipeline(Action::VerifyAndCommit, Some(on_switch)).await.unwrap_err();
        assert!(refusal.message().contains("read from behind a p4gate"), "{refusal}");

        controller.hang_up().await;
        std::mem::replace(&mut rig.gate, Gate::start([]).await.unwrap()).shutdown().await;
        rig.gate = Gate::start([rig.settings.clone()]).await.unwrap();
        let controller = Controller::primary(rig.address(), &program, 2).await;
        assert!(config(&controller, ResponseType::All).await == program.config(1));
        assert!(config(&controller, ResponseType::P4infoAndCookie).await.p4info == program.config(1).p4info);
        controller.install(&[ROUTE]).await;
        assert_eq!(rig.status().pipeline, Some(sha256(&TestProgram::named("edge_filter").device_config)));
        assert_eq!(controller.read([Entity::CounterEntry(Default::default())]).await.unwrap(), []);
        assert_eq!(exits(&rig, 0), [0; 0]);
    }
}

#[tokio::test]
async fn a_header_that_an_entry_removes_is_restored() {
    let policy = "{version: 1, rules: [{name: vlan-kept, protect: [vlan, ethernet.type], monitor: restore}]}";
    let (rig, controller) = Rig::tenants(policy).await;
    controller.install(&[SAFE_ROUTE, "insert tagging port=2 -> pop_vlan"]).await;
    let plain = ipv4_packet("10.1.1.1");
    let tagged = [&plain[..12], &[0x81, 0, 0, 7], &plain[12..]].concat();
    assert_eq!(rig.switch.inner().send(1, &tagged).unwrap().out[0].bytes[12..26], tagged[12..26]);
}

#[tokio::test]
async fn a_report_is_logged_and_not_passed_on() {
    let policy = "{version: 1, rules: [{name: quiet-port, assert: egress_port != 2, mode: audit, monitor: report}]}";
    let (rig, mut controller) = Rig::tenants(policy).await;
    controller.install(&[SAFE_ROUTE, "insert acl dst=10.2.0.0&&&255.255.0.0 priority=1 -> punt"]).await;
    rig.exits("10.1.1.1");
    assert_eq!(rig.exits("10.2.1.1"), [255]);
    let Update::Packet(first) = controller.hear().await.unwrap() else { panic!("a PacketIn") };
    assert_eq!(first.payload[30..34], [10, 2, 1, 1]);
    eventually("the report is logged", async || !rig.audit("event", "monitor_report").is_empty()).await;
    let record = rig.audit("event", "monitor_report").remove(0);
    assert_eq!(record["rule"], "quiet-port");
    assert!(
        record["message"].as_str().unwrap().starts_with("a packet of 60 bytes from port 1 went to port 2"),
        "{record}"
    );

    let sessions = v1::packet_replication_engine_entry::Type::CloneSessionEntry(Default::default());
    let sessions = Entity::PacketReplicationEngineEntry(v1::PacketReplicationEngineEntry { r#type: Some(sessions) });
    assert_eq!(controller.read([sessions]).await.unwrap(), []);
    assert_eq!(controller.write(&["modify clone 32750 -> 3"]).await, [Code::FailedPrecondition]);
}

#[tokio::test]
async fn a_saved_pipeline_is_woven_and_reports_once_it_is_committed() {
    let policy = "{version: 1, rules: [{name: all-pass, assert: forward, mode: audit, monitor: report}]}";
    let rig = Rig::start(policy).await;
    let controller = Controller::primary(rig.address(), &TestProgram::named("tenants"), 1).await;
    controller.set_pipeline(Action::VerifyAndSave, Some(controller.program.config(1))).await.unwrap();
    controller.set_pipeline(Action::Commit, None).await.unwrap();
    rig.exits("10.1.1.1");
    eventually("the report arrives", async || rig.status().counters.monitor_reports == 1).await;
    let status = controller.set_pipeline(Action::ReconcileAndCommit, Some(controller.program.config(2))).await;
    assert_eq!(status.unwrap_err().code(), Code::Unimplemented);
}

#[tokio::test]
async fn a_push_that_cannot_be_woven_or_proved_is_refused_with_the_cause() {
    let filter = TestProgram::named("edge_filter");
    let tofino = TestProgram::new(filter.p4info.clone(), &b"\x0a\x03tna\x12\x02{}\x1a\x06\x0a\x04pipe"[..]);
    let hopeless = "{version: 1, rules: [{name: all-pass, assert: forward, monitor: drop}]}";
    for (policy, program, code, cause) in [
        (&ttl_falls("monitor: drop")[..], tofino, Code::FailedPrecondition, "a Tofino's device config is a binary"),
        (hopeless, filter.clone(), Code::PermissionDenied, "breaks all-pass: even with its monitor"),
        (&ttl_falls("monitor: report"), filter, Code::FailedPrecondition, "--cpu-port"),
    ] {
        let rig = Rig::start(policy).await;
        let controller = Controller::primary(rig.address(), &program, 1).await;
        let status = controller.push().await.unwrap_err();
        assert!(status.code() == code && status.message().contains(cause), "{status}");
        assert_eq!(controller.cookie().await.unwrap_err().code(), Code::FailedPrecondition);
    }
}

#[tokio::test]
async fn a_monitor_that_is_added_to_the_policy_excuses_no_write_until_the_next_push() {
    let (rig, controller) = pushed(&ttl_falls(""), &TestProgram::named("edge_filter")).await;
    std::fs::write(rig.path("policy.yaml"), ttl_falls("monitor: drop")).unwrap();
    assert_eq!(rig.gate.reload().await, [""; 0]);
    assert_eq!(controller.write(&[ROUTE]).await, [Code::PermissionDenied]);
    assert_eq!((rig.status().monitors_outdated, rig.audit("event", "monitors_incomplete").len()), (true, 1));
    controller.push().await.unwrap();
    controller.install(&[ROUTE]).await;
    assert!(!rig.status().monitors_outdated);
}
