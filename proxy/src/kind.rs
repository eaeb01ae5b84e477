//! What each kind of switch does, as its source shows. No other module asks which kind it has.
//!
//! `docs/switches/` has a page for each, with the same facts.

mod bmv2;
mod detect;
mod pins;
mod stratum;

pub(crate) use detect::Server;

use p4gate_model::Dialect;
use p4gate_p4info::{Code, Invalid, Update};
use p4gate_proto::v1::{self, entity::Entity, set_forwarding_pipeline_config_request::Action};
use p4gate_proto::{DeviceConfig, SwitchKind};

pub(crate) struct Facts {
    pub(crate) kind: SwitchKind,
    pub(crate) reads: Reads,
    /// The errors for a whole Write that come before any update is tried, unless they list results.
    pub(crate) errors_before_updates: &'static [tonic::Code],
    /// If set, a list of results counts only under this message.
    pub(crate) list_message: Option<&'static str>,
    /// Whether an update that fails with this code has changed nothing.
    pub(crate) fails_cleanly: fn(&Update, tonic::Code) -> bool,
    /// Whether it may take an all-or-none batch and apply it piece by piece.
    pub(crate) ignores_atomicity: bool,
    /// Whether replicas can outlive the server's record of them, so that no Read shows them.
    pub(crate) hides_replicas: bool,
    /// Whether RECONCILE_AND_COMMIT may drop defaults and replicas.
    pub(crate) reconciles_in_part: bool,
    pub(crate) reboot: Reboot,
    /// Refuses an update that the switch would misread, fail halfway, or take and never show.
    pub(crate) check_update: fn(&v1::Update, Dialect) -> Result<(), Invalid>,
    /// Refuses a push after which the switch would not be as the gate has it. The flag says that a model stands in.
    pub(crate) check_push: fn(Action, DeviceConfig, bool) -> Result<(), Invalid>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reads {
    /// By table or by key. Writes wait while it serves a Read.
    Exclusive,
    /// By table or by key, as P4Runtime specifies.
    AsSpecified,
    /// All entries at once, or all replicas, and nothing else.
    WildcardOnly,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reboot {
    LosesPipeline,
    /// It comes back with the last pipeline that it was given, even one that was only saved, and with no entries.
    ReloadsPipeline,
    Unknown,
}

/// Whatever any switch is known to do, this one may.
static UNKNOWN: Facts = Facts {
    kind: SwitchKind::Unknown,
    reads: Reads::AsSpecified,
    errors_before_updates: &[],
    list_message: None,
    fails_cleanly: |_, _| false,
    ignores_atomicity: false,
    hides_replicas: true,
    reconciles_in_part: true,
    reboot: Reboot::Unknown,
    check_update: |update, dialect| if dialect == Dialect::Bmv2 { bmv2::check_meter(update) } else { Ok(()) },
    check_push: |_, _, _| Ok(()),
};

impl Facts {
    pub(crate) fn of(kind: SwitchKind) -> &'static Self {
        match kind {
            SwitchKind::Bmv2 => &bmv2::BMV2,
            SwitchKind::StratumBmv2 => &stratum::ON_BMV2,
            SwitchKind::StratumTofino => &stratum::ON_TOFINO,
            SwitchKind::SonicPins => &pins::PINS,
            _ => &UNKNOWN,
        }
    }
}

/// What an INSERT or a MODIFY writes.
fn written(update: &v1::Update) -> Option<&Entity> {
    update.entity.as_ref().filter(|_| update.r#type() != v1::update::Type::Delete)?.entity.as_ref()
}

fn unimplemented(message: &str) -> Result<(), Invalid> {
    Err(Invalid::new(Code::Unimplemented, message))
}

#[cfg(test)]
mod tests {
    use super::*;
    use p4gate_proto::from_text;

    /// The kinds that refuse to insert this entity beforehand, the unknown one last.
    fn refused_by(entity: &str) -> Vec<&'static str> {
        let update = from_text(&format!("type: INSERT entity {{ {entity} }}")).unwrap();
        let kinds = SwitchKind::KNOWN.into_iter().chain([SwitchKind::Unknown]);
        kinds
            .filter(|&it| (Facts::of(it).check_update)(&update, Dialect::Bmv2).is_err())
            .map(SwitchKind::name)
            .collect()
    }

    #[test]
    fn each_kind_refuses_what_it_would_get_wrong_and_no_more() {
        let metered = |config: &str| refused_by(&format!("table_entry {{ meter_config {{ {config} }} }}"));
        assert_eq!(metered("cir: 2 pir: 1"), ["bmv2", "stratum-bmv2", "unknown"]);
        assert_eq!(metered("cir: -1 pir: 5"), metered("cir: 2 pir: 1"), "BMv2 reads -1 as the highest rate");
        for config in ["cir: 1 pir: 1", "cir: 1 pir: -1", "cir: -1 cburst: -1 pir: -1 pburst: -1"] {
            assert!(metered(config).is_empty(), "{config}");
        }
        let session =
            |it: &str| refused_by(&format!("packet_replication_engine_entry {{ clone_session_entry {{ {it} }} }}"));
        assert_eq!(session("class_of_service: 1"), ["bmv2", "stratum-bmv2"]);
        assert_eq!(session("replicas { port: 'a' }"), ["stratum-tofino"]);
        for unreadable in ["table_entry { is_default_action: true }", "action_profile_member {}", "value_set_entry {}"]
        {
            assert_eq!(refused_by(unreadable), ["sonic-pins"]);
        }
    }
}
