use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::v1::set_forwarding_pipeline_config_request::Action;
use tonic::Code::{self, PermissionDenied};

#[tokio::test]
async fn a_pipeline_that_breaks_a_rule_when_empty_is_refused_under_every_action() {
    let rig = Rig::start("{version: 1, rules: [{name: closed, assert: '!forward'}]}").await;
    let controller = Controller::primary(rig.address(), &TestProgram::named("tenants"), 1).await;
    for action in [Action::Verify, Action::VerifyAndSave, Action::VerifyAndCommit, Action::ReconcileAndCommit] {
        let status = controller.set_pipeline(action, Some(controller.program.config(1))).await.unwrap_err();
        assert!(status.code() == PermissionDenied && status.message().contains("closed"), "{status}");
    }
    assert_eq!(controller.set_pipeline(Action::Commit, None).await.unwrap_err().code(), Code::NotFound);
    assert_eq!(controller.cookie().await.unwrap_err().code(), Code::FailedPrecondition);
    assert_eq!(rig.audit("rule", "closed")[0]["witness"]["port"], 255);
}

#[tokio::test]
async fn a_pipeline_that_is_unbound_mismatched_or_broken_leaves_the_old_one() {
    let (_rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let (tenants, other) = (&controller.program, TestProgram::named("two_parties"));
    for (program, code, cause) in [
        (other.clone(), Code::FailedPrecondition, "does not bind"),
        (TestProgram::new(tenants.p4info.clone(), other.device_config), Code::InvalidArgument, "do not match"),
        (TestProgram::new(tenants.p4info.clone(), "{\"pipelines\": "), Code::InvalidArgument, "JSON"),
        (TestProgram::new(tenants.p4info.clone(), ""), Code::FailedPrecondition, "the device config is empty"),
    ] {
        let status = controller.set_pipeline(Action::VerifyAndCommit, Some(program.config(2))).await.unwrap_err();
        assert!(status.code() == code && status.message().contains(cause), "{status}");
    }
    assert_eq!(controller.cookie().await.unwrap(), 1);
    assert_eq!(controller.write(&[VAULT_ROUTE, SAFE_ROUTE]).await, [PermissionDenied, Code::Ok]);
}

#[tokio::test]
async fn only_listed_pipelines_are_pushed_whether_raw_or_wrapped() {
    let tenants = TestProgram::named("tenants");
    let (_rig, controller) =
        Rig::tenants(&format!("{VAULT_CLOSED}pipelines: [{}]", sha256(&tenants.device_config))).await;
    let push = async |device_config: Vec<u8>| {
        let config = TestProgram::new(tenants.p4info.clone(), device_config).config(2);
        controller.set_pipeline(Action::VerifyAndCommit, Some(config)).await
    };
    let status = push([&tenants.device_config[..], b" "].concat()).await.unwrap_err();
    assert!(status.code() == PermissionDenied && status.message().ends_with("is not listed"), "{status}");
    let mut wrapped = vec![0x08, 1];
    prost::encoding::bytes::encode(3, &tenants.device_config, &mut wrapped);
    push(wrapped).await.unwrap();
    controller.install(TENANT_SETUP).await;
    assert_eq!(controller.write(&[VAULT_ROUTE]).await, [PermissionDenied]);
}

#[tokio::test]
async fn verify_changes_nothing_and_reconcile_keeps_the_entries() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.install(&[VAULT_DENY, WIDE_ROUTE]).await;
    for (action, cookie) in [(Action::Verify, 1), (Action::ReconcileAndCommit, 2)] {
        controller.set_pipeline(action, Some(controller.program.config(2))).await.unwrap();
        assert_eq!((controller.cookie().await.unwrap(), rig.exits("10.1.0.1")), (cookie, vec![2]));
        assert_eq!(controller.write(&[VAULT_UNDENY]).await, [PermissionDenied]);
    }
}

#[tokio::test]
async fn reconcile_is_refused_if_safety_rests_on_a_default_that_bmv2_would_lose() {
    let (_rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.install(&["default acl -> drop", WIDE_ROUTE]).await;
    let reconcile = controller.set_pipeline(Action::ReconcileAndCommit, Some(controller.program.config(2)));
    assert_eq!(reconcile.await.unwrap_err().code(), PermissionDenied);
}

#[tokio::test]
async fn replicas_for_a_saved_pipeline_are_judged_for_the_live_one_too() {
    let (_rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.install(&["insert routes vrf=1 dst=10.9.0.0/16 -> flood group=1"]).await;
    controller.set_pipeline(Action::VerifyAndSave, Some(controller.program.config(2))).await.unwrap();
    assert_eq!(
        controller.write(&["insert multicast 1 -> 2", "insert multicast 2 -> 2"]).await,
        [PermissionDenied, Code::Ok]
    );
    controller.set_pipeline(Action::Commit, None).await.unwrap();
    controller.install(&["insert multicast 1 -> 2"]).await;
}

#[tokio::test]
async fn a_gate_follows_its_controllers_to_their_device_and_then_guards_no_other() {
    let options = p4gate_switch::Options { device_id: 0, ..Default::default() };
    let switch = p4gate_switch::Switch::start(ANY_PORT, options).await.unwrap();
    let rig = Rig::start_with(VAULT_CLOSED, |settings| settings.switch = switch.address().to_string()).await;
    let mut controller = Controller::new(rig.address(), &TestProgram::named("tenants"), 1);
    controller.device_id = 0;
    controller.arbitrate().await.unwrap();
    controller.push().await.unwrap();
    controller.install(TENANT_SETUP).await;
    assert_eq!(controller.write(&[VAULT_ROUTE]).await, [PermissionDenied]);
    assert_eq!(rig.audit("verdict", "rejected")[0]["device"], 0);
    controller.device_id = 1;
    assert_eq!(controller.push().await.unwrap_err().code(), Code::NotFound);
}
