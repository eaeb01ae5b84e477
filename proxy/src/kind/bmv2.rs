//! BMv2 behind PI's server. File names are those of p4lang/PI and p4lang/behavioral-model.

use super::{Facts, Reads, Reboot, unimplemented, written};
use p4gate_p4info::{Code, Invalid, Update};
use p4gate_proto::v1::{self, entity::Entity, packet_replication_engine_entry::Type};
use p4gate_proto::{DeviceConfig, SwitchKind};
use tonic::Code::{FailedPrecondition, InvalidArgument, OutOfRange, PermissionDenied, Unimplemented};

pub(super) static BMV2: Facts = Facts {
    kind: SwitchKind::Bmv2,
    // access_arbitration.cpp: a Write waits for every Read.
    reads: Reads::Exclusive,
    // pi_server.cpp checks the sender and the pipeline, and device_mgr.cpp the atomicity.
    errors_before_updates: &[PermissionDenied, FailedPrecondition, Unimplemented],
    list_message: None,
    fails_cleanly,
    ignores_atomicity: false,
    // device_mgr.cpp, `p4_change`, forgets the groups and leaves them in the switch.
    hides_replicas: true,
    // device_mgr.cpp, `save_forwarding_state`.
    reconciles_in_part: true,
    reboot: Reboot::LosesPipeline,
    check_update: |update, _| check_meter(update).and_then(|()| check_session(update)),
    check_push: |_, config, has_model| match config {
        // device_mgr.cpp, `pipeline_config_set`.
        DeviceConfig::Empty if has_model => {
            unimplemented("with no device config BMv2 keeps whatever program it runs, so no model can stand in for it")
        }
        _ => Ok(()),
    },
};

/// device_mgr.cpp gives these codes while it builds a request, and UNKNOWN for all that fails in the switch. Groups and
/// replicas take several steps, with checks between them.
fn fails_cleanly(update: &Update, code: tonic::Code) -> bool {
    matches!(update, Update::Entry { .. } | Update::Default { .. } | Update::Member { .. })
        && matches!(code, InvalidArgument | PermissionDenied | OutOfRange | Unimplemented)
}

/// pi_tables_imp.cpp writes an entry and then its meter, which meters.cpp refuses if the rates fall. After an INSERT the
/// server has no record of the entry, and can neither delete it nor read its table.
pub(super) fn check_meter(update: &v1::Update) -> Result<(), Invalid> {
    let Some(Entity::TableEntry(entry)) = written(update) else { return Ok(()) };
    match entry.meter_config.filter(|_| !entry.is_default_action) {
        Some(v1::MeterConfig { cir, pir, .. }) if cir.cast_unsigned() > pir.cast_unsigned() => Err(Invalid::new(
            Code::InvalidArgument,
            format!(
                "meter_config: cir {cir} is above pir {pir}, on which BMv2 would fail after it has written the entry"
            ),
        )),
        _ => Ok(()),
    }
}

/// pre_clone_mgr.cpp changes a session's replicas before it looks at the class of service.
fn check_session(update: &v1::Update) -> Result<(), Invalid> {
    let Some(Entity::PacketReplicationEngineEntry(entry)) = written(update) else { return Ok(()) };
    match &entry.r#type {
        Some(Type::CloneSessionEntry(session)) if session.class_of_service != 0 => {
            unimplemented("class_of_service: BMv2 has none, and would fail after it has written the session's replicas")
        }
        _ => Ok(()),
    }
}
