//! Models that are P4 source.

use p4gate_integration_tests::*;
use p4gate_model::Source;
use p4gate_proxy::Model;
use p4gate_switch::Imitation;
use std::fs;
use std::path::PathBuf;
use tonic::Code::{FailedPrecondition, PermissionDenied};

fn tenants() -> PathBuf {
    TestProgram::folder("tenants").join("tenants.p4")
}

fn model(program: PathBuf) -> Model {
    let mut model = Model::default();
    (model.program, model.include) = (program, vec![TestProgram::folder("tenants")]);
    model
}

async fn assert_guards(rig: &Rig, program: &TestProgram) {
    let controller = rig.set_up(program).await;
    assert_eq!(
        controller.write(&["insert routes vrf=1 dst=10.9.1.0/24 -> set_nexthop id=2"]).await,
        [PermissionDenied]
    );
    controller.install(&["insert routes vrf=1 dst=10.1.0.0/16 -> set_nexthop id=2"]).await;
    assert_eq!([rig.exits("10.1.0.1"), rig.exits("10.9.1.1")], [vec![2], vec![]]);
}

#[tokio::test]
async fn the_switch_and_the_gate_need_no_compiled_program() {
    let (source, mut like) = (Source::new(&tenants(), &fs::read(tenants()).unwrap()), Imitation::default());
    let program = TestProgram::new(source.p4info().unwrap(), "");
    like.source = Some(source);
    let switch = FaultySwitch::like(like).await;
    let rig = Rig::in_front_of(switch, VAULT_CLOSED, |settings| settings.models = vec![model(tenants())]).await;
    assert_guards(&rig, &program).await;
}

#[tokio::test]
async fn a_source_stands_in_for_a_json_only_if_it_is_proved_equal() {
    let (folder, program) = (tempfile::tempdir().unwrap(), TestProgram::named("tenants"));
    let (edited, text) = (folder.path().join("edited.p4"), fs::read_to_string(tenants()).unwrap());
    fs::write(&edited, text.replace("std.egress_spec = port;", "std.egress_spec = port | 256;")).unwrap();
    for device_config in [String::new(), sha256(&program.device_config)] {
        let mut model = model(edited.clone());
        model.device_config = device_config;
        let rig = Rig::start_with(VAULT_CLOSED, |settings| settings.models = vec![model]).await;
        let refusal = Controller::primary(rig.address(), &program, 1).await.push().await.unwrap_err();
        assert_eq!(refusal.code(), FailedPrecondition);
        assert!(refusal.message().contains("edited.p4: a packet differs"), "{refusal}");
    }
    let rig = Rig::start_with(VAULT_CLOSED, |it| it.models = vec![model(edited), model(tenants())]).await;
    assert_guards(&rig, &program).await;
}
