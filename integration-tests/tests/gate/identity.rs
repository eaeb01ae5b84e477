//! TLS on both sides, and controllers known by their certificates.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proxy::{Gate, Settings, TlsFiles};
use std::path::Path;
use tonic::Code::{self, PermissionDenied};

const CONTROLLERS: &str = "
controllers:
  - {name: operator, identity: Operator.test}
  - {name: router, identity: 'spiffe://test/router', tables: [routes]}
";

fn files(authority: &Authority, stem: &Path, name: &str) -> TlsFiles {
    let [cert, key, ca] = authority.write(stem, name).map(Some);
    TlsFiles { cert, key, ca }
}

async fn guarded(policy: &str, authority: &Authority) -> Rig {
    Rig::start_with(policy, |settings| {
        settings.tls = files(authority, &settings.audit.clone().unwrap().with_file_name("gate"), "127.0.0.1")
    })
    .await
}

async fn connect(
    rig: &Rig,
    authority: &Authority,
    name: Option<&str>,
    election_id: u64,
) -> Result<Controller, tonic::Status> {
    let mut controller =
        Controller::with_tls(rig.address(), authority.client(name), &TestProgram::named("tenants"), election_id);
    controller.arbitrate().await.map(|_| controller)
}

#[tokio::test]
async fn only_listed_controllers_connect_and_each_keeps_to_its_tables() {
    let authority = Authority::default();
    let rig = guarded(&format!("{VAULT_CLOSED}{CONTROLLERS}"), &authority).await;
    assert!(connect(&rig, &authority, None, 1).await.is_err());
    assert_eq!(connect(&rig, &authority, Some("other.test"), 1).await.err().unwrap().code(), PermissionDenied);
    assert_eq!(rig.audit("event", "unknown_controller")[0]["controller"], "other.test");

    let operator = connect(&rig, &authority, Some("operator.test"), 1).await.unwrap();
    operator.push().await.unwrap();
    operator.install(TENANT_SETUP).await;
    let router = connect(&rig, &authority, Some("spiffe://test/router"), 2).await.unwrap();
    assert_eq!(router.write(&[SAFE_ROUTE, VAULT_DENY]).await, [Code::Ok, PermissionDenied]);
    assert_eq!(rig.audit("rule", "router")[0]["controller"], "router");
    // Either would get around its list of tables.
    assert_eq!(router.push().await.unwrap_err().code(), PermissionDenied);
    assert_eq!(relaying::echo(&router, "/gnmi.gNMI/Set", &[]).await, PermissionDenied);
}

#[tokio::test]
async fn a_controller_that_a_new_policy_drops_loses_its_stream() {
    let authority = Authority::default();
    let rig = guarded(&format!("{VAULT_CLOSED}{CONTROLLERS}"), &authority).await;
    let mut operator = connect(&rig, &authority, Some("operator.test"), 1).await.unwrap();
    std::fs::write(rig.path("policy.yaml"), "{version: 1, controllers: [{name: a, identity: a.test}]}").unwrap();
    assert!(rig.gate.reload().await.is_empty());
    operator.hear().await.unwrap_err();
    eventually("it is turned away", async || operator.cookie().await.unwrap_err().code() == PermissionDenied).await;
}

#[tokio::test]
async fn new_certificates_are_taken_up_and_broken_ones_are_not() {
    let (old, new) = (Authority::default(), Authority::default());
    let rig = guarded(VAULT_CLOSED, &old).await;
    let established = connect(&rig, &old, Some("a.test"), 1).await.unwrap();
    std::fs::write(rig.path("gate.key"), "not a key").unwrap();
    assert!(rig.gate.reload().await[0].contains("no private key in"));
    assert!(connect(&rig, &old, Some("a.test"), 0).await.is_ok());

    new.write(&rig.path("gate"), "127.0.0.1");
    eventually("the new ones serve", async || connect(&rig, &new, Some("a.test"), 0).await.is_ok()).await;
    assert!(connect(&rig, &old, Some("a.test"), 0).await.is_err());
    established.push().await.unwrap();
}

#[tokio::test]
async fn the_gate_checks_the_switchs_certificate_and_shows_its_own() {
    let (authority, stranger) = (Authority::default(), Authority::default());
    // A gate with no rules stands in for a switch that speaks TLS.
    let switch = guarded("{version: 1}", &authority).await;
    let trusted = files(&authority, &switch.path("trusted"), "gate.test");
    let cases = [
        (files(&stranger, &switch.path("stranger"), "gate.test"), None, false),
        (trusted.clone(), Some("other.test".to_owned()), false),
        (TlsFiles { ca: trusted.ca.clone(), ..TlsFiles::default() }, None, false),
        (trusted, None, true),
    ];
    for (switch_tls, switch_tls_name, works) in cases {
        let mut settings = Settings::new(ANY_PORT, switch.address(), switch.settings.policy.clone());
        (settings.switch_tls, settings.switch_tls_name) = (switch_tls, switch_tls_name);
        let gate = Gate::start([settings]).await.unwrap();
        let outcome = Controller::new(gate.addresses()[0], &TestProgram::named("tenants"), 1).arbitrate().await;
        assert_eq!(outcome.ok(), works.then_some(Code::Ok));
    }
}
