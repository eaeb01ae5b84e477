//! Tells the kind of a switch by its answers to calls that change nothing.

use crate::client::SwitchClient;
use crate::link::{self, Failure};
use p4gate_proto::v1::{self, entity::Entity};
use p4gate_proto::{DeviceConfig, SwitchKind};
use tonic::Code;

/// The program that serves P4Runtime. Some run on several targets, which the device config tells apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Server {
    /// The operator has said, or the answers leave no doubt.
    Of(SwitchKind),
    Pi,
    Stratum,
    #[default]
    Unknown,
}

impl Server {
    /// Some answers need a pipeline.
    pub(crate) fn detect(switch: &SwitchClient, has_pipeline: bool) -> Result<Self, Failure> {
        let error_of = |outcome| match outcome {
            Ok(_) => Ok(None),
            Err(Failure::Answered(status)) => Ok(Some(status)),
            Err(lost) => Err(lost),
        };
        if error_of(switch.ask(link::SERVER_CONFIG, &()))?.is_none() {
            return Ok(Self::Pi);
        }
        let of_no_device = error_of(switch.ask(
            link::GET_PIPELINE,
            &v1::GetForwardingPipelineConfigRequest {
                device_id: 0,
                response_type: v1::get_forwarding_pipeline_config_request::ResponseType::CookieOnly.into(),
            },
        ))?;
        let is_stratum =
            of_no_device.is_some_and(|it| it.code() == Code::InvalidArgument && it.message() == "Invalid device ID.");
        let value_sets = vec![Entity::ValueSetEntry(v1::ValueSetEntry::default())];
        let unsupported =
            if has_pipeline { error_of(switch.ask(link::READ, &switch.read_request(value_sets)))? } else { None };
        Ok(match unsupported.filter(|status| status.code() == Code::Unknown) {
            Some(status) if status.message().starts_with("Read failure: ") => Self::Of(SwitchKind::SonicPins),
            Some(status) if is_stratum && status.message().contains("One or more read operations failed") => {
                Self::Of(SwitchKind::StratumTofino)
            }
            _ if is_stratum => Self::Stratum,
            _ => Self::Unknown,
        })
    }

    pub(crate) fn kind(self, device_config: &[u8]) -> SwitchKind {
        match (self, DeviceConfig::recognise(device_config)) {
            (Self::Of(kind), _) => kind,
            (Self::Pi, DeviceConfig::Bmv2 { .. } | DeviceConfig::Empty) => SwitchKind::Bmv2,
            (Self::Stratum, DeviceConfig::Bmv2 { .. } | DeviceConfig::Empty) => SwitchKind::StratumBmv2,
            (Self::Stratum, DeviceConfig::TofinoBfrt { .. }) => SwitchKind::StratumTofino,
            _ => SwitchKind::Unknown,
        }
    }

    /// Stratum answers a Write with no updates before it looks at who sent it (`p4_service.cc`).
    pub(crate) fn passes_any_empty_write(self) -> bool {
        matches!(self, Self::Stratum | Self::Of(SwitchKind::StratumBmv2 | SwitchKind::StratumTofino))
    }
}
