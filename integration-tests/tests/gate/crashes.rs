//! The checker's thread panics in the middle of its work. A listener to its log makes it do so.

use crate::*;
use p4gate_integration_tests::*;
use p4gate_proto::v1::set_forwarding_pipeline_config_request::Action;
use std::sync::{Mutex, Once};
use tonic::Code::{self, PermissionDenied, Unavailable};
use tracing::{Event, Metadata, field::Field, span};

/// Each makes the first event that has it in a field panic.
static TRIPWIRES: Mutex<Vec<String>> = Mutex::new(Vec::new());

struct Tripper;

impl tracing::Subscriber for Tripper {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.is_event() && metadata.target().starts_with("p4gate_proxy")
    }

    fn event(&self, event: &Event) {
        event.record(&mut |_: &Field, value: &dyn std::fmt::Debug| {
            let text = format!("{value:?}");
            let tripped = TRIPWIRES.lock().unwrap().extract_if(.., |wire| text.contains(wire.as_str())).count();
            assert_eq!(tripped, 0, "a crash that the test has asked for");
        });
    }

    fn new_span(&self, _: &span::Attributes) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

fn crash_at(text: &str) {
    static LISTEN: Once = Once::new();
    LISTEN.call_once(|| tracing::subscriber::set_global_default(Tripper).unwrap());
    TRIPWIRES.lock().unwrap().push(text.into());
}

#[tokio::test]
async fn a_crash_in_mid_batch_refuses_the_batch_and_leaves_nothing_staged_to_lean_on() {
    let (rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    let mut request = controller.request(&[VAULT_DENY, SAFE_ROUTE]);
    entry_of(&mut request.updates[1]).priority = 777_001;
    crash_at("priority: 777001");
    let results = controller.send(request).await.unwrap();
    assert!(codes(&results) == [Unavailable; 2] && results[0].message.contains("the checker crashed"), "{results:?}");
    assert!(rig.switch.take_writes().is_empty());
    assert_eq!(rig.audit("update", "a Write")[0]["verdict"], "undecided");
    assert_eq!(controller.write(&[WIDE_ROUTE]).await, [PermissionDenied]);
    controller.install(&[VAULT_DENY, WIDE_ROUTE]).await;
}

#[tokio::test]
async fn a_crash_between_a_push_and_its_mirror_is_made_good_by_a_read() {
    let (_rig, controller) = Rig::tenants(VAULT_CLOSED).await;
    controller.install(&[VAULT_DENY]).await;
    let padded = TestProgram::new(
        controller.program.p4info.clone(),
        [&controller.program.device_config[..], b"\t\t\t"].concat(),
    );
    crash_at(&sha256(&padded.device_config));
    let status = controller.set_pipeline(Action::VerifyAndCommit, Some(padded.config(2))).await.unwrap_err();
    assert_eq!((status.code(), controller.cookie().await.unwrap()), (Unavailable, 2));
    controller.install(TENANT_SETUP).await;
    assert_eq!(controller.write(&[WIDE_ROUTE, SAFE_ROUTE]).await, [PermissionDenied, Code::Ok]);
}
