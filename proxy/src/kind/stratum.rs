//! Stratum, which has one gRPC layer for every target. File names are those under its `stratum/hal/lib/`.

use super::bmv2::BMV2;
use super::{Facts, Reads, Reboot, unimplemented, written};
use crate::pipeline::ports::has_replica_in_bytes;
use p4gate_p4info::{Code, Invalid, Update};
use p4gate_proto::SwitchKind;
use p4gate_proto::v1::set_forwarding_pipeline_config_request::Action;
use tonic::Code::{FailedPrecondition, InvalidArgument, PermissionDenied, Unimplemented};

/// pi/pi_node.cc hands every entity to the code of BMv2's own server.
pub(super) static ON_BMV2: Facts = Facts {
    kind: SwitchKind::StratumBmv2,
    errors_before_updates: &[PermissionDenied, FailedPrecondition, Unimplemented, InvalidArgument],
    // common/p4_service.cc, `PushSavedForwardingPipelineConfigs`.
    reboot: Reboot::ReloadsPipeline,
    ..BMV2
};

pub(super) static ON_TOFINO: Facts = Facts {
    kind: SwitchKind::StratumTofino,
    // barefoot/bfrt_node.cc has one lock for Reads and Writes.
    reads: Reads::Exclusive,
    // It ends a batch after it has tried every update, and passes on any error of the SDE's from that.
    errors_before_updates: &[PermissionDenied],
    list_message: Some("One or more write operations failed."),
    // barefoot/bfrt_table_manager.cc gives these two itself. What a failure in the SDE leaves is not public.
    fails_cleanly: |update, code| matches!((update, code), (Update::Entry { .. }, PermissionDenied | Unimplemented)),
    ignores_atomicity: false,
    hides_replicas: false,
    reconciles_in_part: false,
    reboot: Reboot::ReloadsPipeline,
    // barefoot/bfrt_pre_manager.cc.
    check_update: |update, _| match written(update) {
        Some(entity) if has_replica_in_bytes(entity) => Err(Invalid::new(
            Code::Unavailable,
            "Stratum on Tofino reads a replica's `port` as 0, so it has to be given as `egress_port`",
        )),
        _ => Ok(()),
    },
    // barefoot/bfrt_node.cc, `SaveForwardingPipelineConfig`, leaves the table manager with the old pipeline.
    check_push: |action, _, _| match action {
        Action::VerifyAndSave => unimplemented(
            "Stratum on Tofino reports a saved pipeline while Writes go to the live one: use VERIFY_AND_COMMIT",
        ),
        _ => Ok(()),
    },
};
