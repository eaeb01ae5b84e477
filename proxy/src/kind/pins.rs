//! SONiC PINS. File names are those under `p4rt_app/p4runtime/` of sonic-net/sonic-pins.

use super::{Facts, Reads, Reboot, unimplemented, written};
use p4gate_proto::SwitchKind;
use p4gate_proto::v1::entity::Entity;
use tonic::Code::{FailedPrecondition, NotFound, PermissionDenied};

pub(super) static PINS: Facts = Facts {
    kind: SwitchKind::SonicPins,
    // p4runtime_read.cc.
    reads: Reads::WildcardOnly,
    // p4runtime_impl.cc, `Write`. A failure after those checks is INTERNAL.
    errors_before_updates: &[PermissionDenied, NotFound, FailedPrecondition],
    list_message: None,
    // A Read is served from a cache that takes only the updates which are reported as applied.
    fails_cleanly: |_, _| true,
    // `Write` never looks at the field.
    ignores_atomicity: true,
    hides_replicas: false,
    reconciles_in_part: false,
    // It may load its saved P4Info, and may find its entries in SONiC's database.
    reboot: Reboot::Unknown,
    check_update: |update, _| match written(update) {
        Some(Entity::TableEntry(entry)) if entry.is_default_action => {
            unimplemented("SONiC PINS cannot read a default entry back")
        }
        Some(Entity::ActionProfileMember(_) | Entity::ActionProfileGroup(_) | Entity::ValueSetEntry(_)) => {
            unimplemented("SONiC PINS cannot read members, groups or value sets back")
        }
        _ => Ok(()),
    },
    check_push: |_, _, _| Ok(()),
};
