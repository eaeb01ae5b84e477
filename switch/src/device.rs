//! The live pipeline and the saved one. P4Runtime, "SetForwardingPipelineConfig RPC".

use crate::digests::Digests;
use crate::store::Store;
use p4gate_model::{Dialect, Interpreter, Program};
use p4gate_p4info::Schema;
use p4gate_proto::DeviceConfig;
use p4gate_proto::v1::{
    self, get_forwarding_pipeline_config_request::ResponseType, set_forwarding_pipeline_config_request::Action,
};
use std::sync::Arc;
use tonic::Status;

pub(crate) struct Device {
    lift_sizes: bool,
    live: Option<Pipeline>,
    saved: Option<Pipeline>,
}

pub(crate) struct Pipeline {
    config: v1::ForwardingPipelineConfig,
    pub(crate) store: Store,
    pub(crate) interpreter: Interpreter,
    pub(crate) digests: Digests,
}

impl Device {
    pub(crate) fn new(lift_sizes: bool) -> Self {
        Self { lift_sizes, live: None, saved: None }
    }

    /// The pipeline that forwards packets, if it has a program to run.
    pub(crate) fn live(&mut self) -> Option<&mut Pipeline> {
        self.live.as_mut().filter(|pipeline| pipeline.store.state().program().dialect != Dialect::SchemaOnly)
    }

    /// The pipeline that reads and writes address.
    pub(crate) fn addressed(&mut self) -> Result<&mut Pipeline, Status> {
        let pipeline = self.saved.as_mut().or(self.live.as_mut());
        pipeline.ok_or_else(|| Status::failed_precondition("No forwarding pipeline config set for this device"))
    }

    pub(crate) fn set_pipeline(&mut self, request: v1::SetForwardingPipelineConfigRequest) -> Result<(), Status> {
        let live = match (request.action(), request.config) {
            (Action::Unspecified, _) => return Err(Status::invalid_argument("The request has no known action")),
            (Action::Commit, Some(_)) => return Err(Status::invalid_argument("COMMIT takes no config")),
            (Action::Commit, None) => self.saved.take().ok_or_else(|| Status::not_found("No config was saved"))?,
            (_, None) => return Err(Status::invalid_argument("The request has no config")),
            (Action::Verify, Some(config)) => return self.load(config).map(drop),
            (Action::VerifyAndSave, Some(config)) => return self.load(config).map(|saved| self.saved = Some(saved)),
            (Action::VerifyAndCommit, Some(config)) => self.load(config)?,
            (Action::ReconcileAndCommit, Some(config)) => {
                let mut pipeline = self.load(config)?;
                if let Some(old) = &self.live {
                    let lost =
                        |cause| Status::invalid_argument(format!("The state does not fit the new config: {cause}"));
                    pipeline.store.take_over(&old.store).map_err(lost)?;
                }
                pipeline
            }
        };
        (self.live, self.saved) = (Some(live), None);
        Ok(())
    }

    /// A device config that is not BMv2's, such as a Tofino's, gives a pipeline that holds entries and runs no packets.
    fn load(&self, config: v1::ForwardingPipelineConfig) -> Result<Pipeline, Status> {
        let p4info = config.p4info.as_ref().ok_or_else(|| Status::invalid_argument("The config has no P4Info"))?;
        let schema = Arc::new(Schema::new(p4info).map_err(|error| Status::invalid_argument(error.to_string()))?);
        let program = match DeviceConfig::recognise(&config.p4_device_config) {
            DeviceConfig::Bmv2 { json } => {
                Program::load(schema, json).map_err(|error| Status::invalid_argument(error.to_string()))?
            }
            DeviceConfig::Unknown => return Err(Status::invalid_argument("The device config is in no known layout")),
            _ => Program::schema_only(schema),
        };
        let store = Store::new(Arc::new(program), p4info.clone(), self.lift_sizes);
        Ok(Pipeline { config, store, interpreter: Interpreter::default(), digests: Digests::default() })
    }

    pub(crate) fn get_pipeline(&mut self, wanted: ResponseType) -> Result<v1::ForwardingPipelineConfig, Status> {
        let config = &self.addressed()?.config;
        let mut part = v1::ForwardingPipelineConfig { cookie: config.cookie, ..Default::default() };
        if matches!(wanted, ResponseType::All | ResponseType::P4infoAndCookie) {
            part.p4info.clone_from(&config.p4info);
        }
        if matches!(wanted, ResponseType::All | ResponseType::DeviceConfigAndCookie) {
            part.p4_device_config = config.p4_device_config.clone();
        }
        Ok(part)
    }
}
