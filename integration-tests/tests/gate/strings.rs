//! Ids that controllers write as strings, as on SONiC PINS.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::{SwitchKind, from_text, v1};
use p4gate_proxy::Model;
use p4gate_switch::Imitation;
use tonic::Code::{self, PermissionDenied, Unavailable};

const RED_CLOSED: &str = r#"
version: 1
assume: [ingress_port != 255]
rules:
  - {name: red-closed, at: routes, assert: 'if(traverse_path && meta.vrf == "red", egress_port != "Ethernet8")'}
  - {name: no-test-vrf, entry: {table: routes, require: "vrf != 'test'"}}
"#;

async fn pins(program: &TestProgram, policy: &str, ports: &[(&str, u64)]) -> (Rig, Controller) {
    let bind = |settings: &mut p4gate_proxy::Settings| {
        let (mut model, folder) = (Model::default(), TestProgram::folder("tenants"));
        let pushed = settings.audit.as_ref().unwrap().with_file_name("switch.txtpb");
        std::fs::write(&pushed, p4gate_proto::to_text(&program.p4info)).unwrap();
        (model.p4info, model.program, model.switch_p4info) =
            (folder.join("p4info.txtpb"), folder.join("bmv2.json"), Some(pushed));
        if !ports.is_empty() {
            model.translate = vec![("port_t".into(), ports.iter().map(|&(name, port)| (name.into(), port)).collect())];
            model.port_type = Some("port_t".into());
        }
        settings.models = vec![model];
    };
    let rig = Rig::in_front_of(FaultySwitch::like(Imitation::of(SwitchKind::SonicPins)).await, policy, bind).await;
    let controller = Controller::primary(rig.address(), program, 1).await;
    controller.push().await.unwrap();
    (rig, controller)
}

#[tokio::test]
async fn ids_are_numbered_by_the_gate_and_ports_by_the_operator() {
    let ports = [("Ethernet0", 1), ("Ethernet4", 2), ("Ethernet8", 3), ("9", 3 + 4)];
    let (mut rig, mut controller) =
        pins(&TestProgram::tenants_with_strings(&["vrf", "id", "port"]), RED_CLOSED, &ports).await;
    let setup = [
        "insert ports port=Ethernet0 -> set_vrf vrf=red",
        "insert ports port=Ethernet4 -> set_vrf vrf=blue",
        "insert nexthops id=uplink -> oneshot output port=Ethernet8 mac=1",
        "insert routes vrf=blue dst=10.0.0.0/8 -> set_nexthop id=uplink",
        "insert routes vrf=red dst=11.0.0.0/8 -> flood group=1",
    ];
    controller.install(&setup).await;
    for election_id in [2, 3] {
        let lines = [
            "insert routes vrf=red dst=10.0.0.0/8 -> set_nexthop id=uplink",
            "insert routes vrf=test dst=10.0.0.0/8 -> drop",
        ];
        assert_eq!(controller.write(&lines).await, [PermissionDenied; 2]);
        rig.restart_gate().await;
        controller = Controller::primary(rig.address(), &controller.program, election_id).await;
    }
    let leans_on = rig.audit("rule", "red-closed")[0]["witness"]["leans_on"].to_string();
    assert!(leans_on.contains(r#"routes vrf=\"red\" dst=10.0.0.0/8 -> set_nexthop id=\"uplink\""#), "{leans_on}");

    for (port, code) in [("Ethernet8", PermissionDenied), ("Ethernet12", Unavailable), ("9", Code::Ok)] {
        let group =
            format!(r#"multicast_group_entry {{ multicast_group_id: 1 replicas {{ port: "{port}" instance: 1 }} }}"#);
        let updates = vec![
            from_text(&format!("type: INSERT entity {{ packet_replication_engine_entry {{ {group} }} }}")).unwrap(),
        ];
        assert_eq!(
            codes(&controller.send(v1::WriteRequest { updates, ..controller.request(&[]) }).await.unwrap()),
            [code]
        );
    }
}

#[tokio::test]
async fn a_port_without_a_map_is_undecided_and_a_rule_on_the_switchs_own_numbers_does_not_bind() {
    let (rig, controller) = pins(&TestProgram::tenants_with_strings(&["vrf", "port"]), "{version: 1}", &[]).await;
    let result = controller.write_one("insert ports port=Ethernet0 -> set_vrf vrf=red").await;
    assert!(
        result.canonical_code == Unavailable as i32
            && result.message.contains("of type `port_t`, and p4gate cannot pick"),
        "{result:?}"
    );
    std::fs::write(rig.path("policy.yaml"), "{version: 1, rules: [{name: r, at: routes, assert: 'meta.vrf != 7'}]}")
        .unwrap();
    assert!(rig.gate.reload().await[0].contains("takes a string for a number"));
}

#[tokio::test]
async fn the_numbers_of_strings_that_no_entry_has_are_used_again() {
    let (_rig, controller) = pins(&TestProgram::tenants_with_strings(&["vrf"]), "{version: 1}", &[]).await;
    let lines = |verb, names: std::ops::Range<u32>, action| {
        Vec::from_iter(names.map(|it| format!("{verb} routes vrf=v{it} dst=10.0.0.0/8 {action}")))
    };
    // The program has 12 bits for them, and 0 is none's.
    controller.install(&borrowed(&lines("insert", 0..4095, "-> drop"))).await;
    let one_more = lines("insert", 4095..4096, "-> drop");
    assert!(controller.write_one(&one_more[0]).await.message.contains("have no number left"));
    controller.install(&borrowed(&lines("delete", 7..8, ""))).await;
    controller.install(&borrowed(&one_more)).await;
    assert_eq!(controller.write(&borrowed(&lines("insert", 8..9, "-> drop"))).await, [Code::AlreadyExists]);
}

#[tokio::test]
async fn rules_about_entries_need_no_model_of_a_program_with_strings() {
    let policy = r#"{version: 1, rules: [{name: no-test-vrf, entry: {table: routes, require: "vrf != 'test'"}}]}"#;
    let rig = Rig::in_front_of(FaultySwitch::like(Imitation::of(SwitchKind::SonicPins)).await, policy, |_| {}).await;
    let controller = Controller::primary(rig.address(), &TestProgram::tenants_with_strings(&["vrf", "port"]), 1).await;
    controller.push().await.unwrap();
    let routes = ["insert routes vrf=red dst=10.0.0.0/8 -> drop", "insert routes vrf=test dst=10.0.0.0/8 -> drop"];
    assert_eq!(controller.write(&routes).await, [Code::Ok, PermissionDenied]);
}
