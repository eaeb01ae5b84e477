//! Pipelines whose device config holds no BMv2 program. The embedded switch stores their entries.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::{config, from_text, v1};
use p4gate_proxy::Model;
use tonic::Code::{self, PermissionDenied, Unavailable};

const BFRT: &[u8] = TOFINO_CONFIG;
const PACKED: &[u8] = b"\x07\0\0\0tenants\x01\0\0\0b\x02\0\0\0{}";

/// `tenants` as another compiler would describe it: other ids and orders, ports of 32 bits, and VRFs by name.
fn tofino_build(device_config: &'static [u8]) -> TestProgram {
    let mut p4info = TestProgram::named("tenants").p4info;
    let translate = |name: &str, width: &mut i32, type_name: &mut Option<config::P4NamedType>| {
        let Some(&(_, bits, to)) = [("port", 32, "port_t"), ("vrf", 0, "vrf_t")].iter().find(|it| it.0 == name) else {
            return;
        };
        (*width, *type_name) = (bits, Some(config::P4NamedType { name: to.into() }));
    };
    for table in &mut p4info.tables {
        table.match_fields.iter_mut().for_each(|it| translate(&it.name, &mut it.bitwidth, &mut it.type_name));
        table.match_fields.iter_mut().for_each(|it| it.id += 10);
        table.match_fields.reverse();
    }
    for action in &mut p4info.actions {
        action.params.iter_mut().for_each(|it| translate(&it.name, &mut it.bitwidth, &mut it.type_name));
        action.params.reverse();
    }
    let headers = p4info.controller_packet_metadata.iter_mut().flat_map(|header| &mut header.metadata);
    headers.for_each(|it| translate(&it.name, &mut it.bitwidth, &mut it.type_name));
    p4info.tables.reverse();
    p4info.actions.reverse();
    let types = r#"new_types { key: "port_t" value { translated_type { sdn_bitwidth: 32 } } }
                   new_types { key: "vrf_t" value { translated_type { sdn_string {} } } }"#;
    p4info.type_info = Some(from_text(types).unwrap());
    TestProgram::new(p4info, device_config)
}

fn model(device_config: &[u8]) -> Model {
    let (mut model, folder) = (Model::default(), TestProgram::folder("tenants"));
    (model.p4info, model.program) = (folder.join("p4info.txtpb"), folder.join("bmv2.json"));
    (model.device_config, model.port_type) = (sha256(device_config), Some("port_t".into()));
    let map = |pairs: &[(&str, u64)]| pairs.iter().map(|&(from, to)| (from.to_owned(), to)).collect();
    model.translate =
        vec![("port_t".into(), map(&[("101", 1), ("102", 2), ("103", 3)])), ("vrf_t".into(), map(&[("red", 1)]))];
    model
}

#[tokio::test]
async fn a_model_judges_a_tofino_pipeline_through_the_maps() {
    for layout in [BFRT, PACKED] {
        let policy = format!("{VAULT_CLOSED}  - {{name: quiet-port, assert: '!(forward && egress_port == 3)'}}");
        let rig = Rig::start_with(&policy, |settings| {
            (settings.models, settings.cpu_port) = (vec![model(layout)], Some(255))
        })
        .await;
        let mut controller = Controller::primary(rig.address(), &tofino_build(layout), 1).await;
        controller.push().await.unwrap();
        let setup = [
            r#"insert ports port=101 -> set_vrf vrf="red""#,
            "insert member ecmp 2 -> output port=102 mac=2",
            "insert nexthops id=2 -> member 2",
            r#"insert routes vrf="red" dst=10.1.0.0/16 -> flood group=1"#,
            "insert multicast 1 -> 102",
        ];
        controller.install(&setup).await;
        // The second controller's verdicts rest on entries that were read back and translated.
        for election_id in [1, 2] {
            controller.election_id = election_id;
            controller.arbitrate().await.unwrap();
            let leak = r#"insert routes vrf="red" dst=10.9.1.0/24 -> set_nexthop id=2"#;
            assert_eq!(controller.write(&[leak, "modify multicast 1 -> 103"]).await, [PermissionDenied; 2]);
        }
        assert_eq!(rig.status().counters.drifts, 0);
        let unmapped = controller.write_one(r#"insert ports port=102 -> set_vrf vrf="blue""#).await;
        assert!(
            unmapped.canonical_code == Unavailable as i32 && unmapped.message.contains("\"blue\" of type `vrf_t`"),
            "{unmapped:?}"
        );
        let replica = r#"multicast_group_entry { multicast_group_id: 2 replicas { port: "f" } }"#;
        let updates = vec![
            from_text(&format!("type: INSERT entity {{ packet_replication_engine_entry {{ {replica} }} }}")).unwrap(),
        ];
        assert_eq!(
            codes(&controller.send(v1::WriteRequest { updates, ..controller.request(&[]) }).await.unwrap()),
            [Unavailable]
        );
        controller.say(packets::packet_out(103)).await;
        assert!(packets::stream_error(&mut controller).await.message.contains("quiet-port"));
    }
}

#[tokio::test]
async fn a_model_with_other_tables_is_refused() {
    let rig = Rig::start_with(VAULT_CLOSED, |settings| settings.models = vec![model(BFRT)]).await;
    let controller =
        Controller::primary(rig.address(), &TestProgram::new(TestProgram::named("two_parties").p4info, BFRT), 1).await;
    assert!(controller.push().await.unwrap_err().message().starts_with("the model has no table"));
}

#[tokio::test]
async fn a_model_whose_program_lacks_a_table_is_refused() {
    let (mut stale, file) = (model(BFRT), tempfile::NamedTempFile::new().unwrap());
    let mut program: serde_json::Value = serde_json::from_slice(&std::fs::read(&stale.program).unwrap()).unwrap();
    program["pipelines"][1] = serde_json::json!({"name": "egress", "init_table": null, "tables": []});
    std::fs::write(&file, program.to_string()).unwrap();
    stale.program = file.path().into();
    let rig = Rig::start_with(VAULT_CLOSED, |settings| settings.models = vec![stale]).await;
    let refusal = Controller::primary(rig.address(), &tofino_build(BFRT), 1).await.push().await.unwrap_err();
    assert!(refusal.message().contains("`egress.tagging` is in the model's P4Info, but not in its program"));
}

#[tokio::test]
async fn without_a_model_entries_are_still_validated_and_rules_about_packets_are_refused() {
    let program = TestProgram::new(TestProgram::named("tenants").p4info, BFRT);
    let rig = Rig::start(VAULT_CLOSED).await;
    let controller = Controller::primary(rig.address(), &program, 1).await;
    let status = controller.push().await.unwrap_err();
    assert!(
        status.message().starts_with(&format!("the device config is a Tofino's, and `models` lacks {}", sha256(BFRT))),
        "{status}"
    );

    let policy = "{version: 1, rules: [{name: narrow, entry: {table: routes, require: 'dst::prefix_length > 8'}}]}";
    std::fs::write(rig.path("policy.yaml"), policy).unwrap();
    assert!(rig.gate.reload().await.is_empty());
    controller.push().await.unwrap();
    let mut request: v1::WriteRequest = controller.request(&[SAFE_ROUTE, WIDE_ROUTE, VAULT_ROUTE]);
    entry_of(&mut request.updates[2]).priority = 1;
    assert_eq!(codes(&controller.send(request).await.unwrap()), [Code::Ok, PermissionDenied, Code::InvalidArgument]);
}
