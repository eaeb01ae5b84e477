//! The live pipeline and the saved one. P4Runtime, "SetForwardingPipelineConfig RPC".

use crate::digests::Digests;
use crate::like::Imitation;
use crate::store::Store;
use p4gate_model::{Dialect, Interpreter, Program};
use p4gate_p4info::Schema;
use p4gate_proto::v1::{
    self, get_forwarding_pipeline_config_request::ResponseType, set_forwarding_pipeline_config_request::Action,
};
use p4gate_proto::{DeviceConfig, SwitchKind};
use prost::Message;
use std::io;
use std::sync::Arc;
use tonic::Status;

pub(crate) struct Device {
    lift_sizes: bool,
    like: Arc<Imitation>,
    live: Option<Pipeline>,
    saved: Option<Pipeline>,
}

pub(crate) struct Pipeline {
    config: v1::ForwardingPipelineConfig,
    pub(crate) store: Store,
    pub(crate) interpreter: Interpreter,
    pub(crate) digests: Digests,
}

fn no_pipeline() -> Status {
    Status::failed_precondition("No forwarding pipeline config set for this device")
}

impl Device {
    pub(crate) fn new(lift_sizes: bool, like: Arc<Imitation>) -> io::Result<Self> {
        let mut device = Self { lift_sizes, like, live: None, saved: None };
        if let Some(path) = device.like.pipeline_file.as_ref().filter(|path| path.exists()) {
            let blame = |cause: &dyn std::fmt::Display| io::Error::other(format!("{}: {cause}", path.display()));
            let bytes = std::fs::read(path).map_err(|cause| blame(&cause))?;
            let config = v1::ForwardingPipelineConfig::decode(&bytes[..]).map_err(|cause| blame(&cause))?;
            device.live = Some(device.load(config).map_err(|status| blame(&status.message()))?);
        }
        Ok(device)
    }

    /// The pipeline that forwards packets, if it has a program to run.
    pub(crate) fn live(&mut self) -> Option<&mut Pipeline> {
        self.live.as_mut().filter(|pipeline| pipeline.store.state().program().dialect != Dialect::SchemaOnly)
    }

    /// The pipeline that reads and writes address.
    pub(crate) fn addressed(&mut self) -> Result<&mut Pipeline, Status> {
        let pipeline =
            self.saved.as_mut().filter(|_| self.like.kind != SwitchKind::StratumTofino).or(self.live.as_mut());
        pipeline.ok_or_else(no_pipeline)
    }

    pub(crate) fn set_pipeline(&mut self, request: v1::SetForwardingPipelineConfigRequest) -> Result<(), Status> {
        let (action, is_pins) = (request.action(), self.like.kind == SwitchKind::SonicPins);
        let is_unsupported = match action {
            Action::ReconcileAndCommit => self.like.is_stratum(),
            Action::VerifyAndSave => is_pins,
            // It cannot clear its tables.
            Action::VerifyAndCommit | Action::Commit => is_pins && self.live.is_some(),
            Action::Verify | Action::Unspecified => false,
        };
        let mut pipeline = match (action, request.config) {
            _ if is_unsupported => {
                return Err(Status::unimplemented(format!("{} is not supported", action.as_str_name())));
            }
            (Action::Unspecified, _) => return Err(Status::invalid_argument("The request has no known action")),
            (Action::Commit, Some(_)) => return Err(Status::invalid_argument("COMMIT takes no config")),
            (Action::Commit, None) => {
                self.live = Some(self.saved.take().ok_or_else(|| Status::not_found("No config was saved"))?);
                return Ok(());
            }
            (_, None) => return Err(Status::invalid_argument("The request has no config")),
            (Action::Verify, Some(config)) => return self.load(config).map(drop),
            (_, Some(config)) => self.load(config)?,
        };
        if let Some(old) = self.live.as_ref().filter(|_| action == Action::ReconcileAndCommit) {
            let lost = |cause| Status::invalid_argument(format!("The state does not fit the new config: {cause}"));
            pipeline.store.take_over(&old.store, self.like.runs_pi()).map_err(lost)?;
        }
        if let Some(old) = self.saved.as_ref().or(self.live.as_ref()).filter(|_| self.like.runs_pi()) {
            pipeline.store.keep_replicas_of(&old.store);
        }
        if let Some(path) = &self.like.pipeline_file {
            let cannot = |cause| Status::internal(format!("{}: {cause}", path.display()));
            std::fs::write(path, pipeline.config.encode_to_vec()).map_err(cannot)?;
        }
        match action {
            Action::VerifyAndSave => self.saved = Some(pipeline),
            _ => (self.live, self.saved) = (Some(pipeline), None),
        }
        Ok(())
    }

    /// A device config that is not BMv2's, such as a Tofino's, gives a pipeline that holds entries, and runs
    /// packets only if the imitation has a program.
    fn load(&self, config: v1::ForwardingPipelineConfig) -> Result<Pipeline, Status> {
        let p4info = config.p4info.as_ref().ok_or_else(|| Status::invalid_argument("The config has no P4Info"))?;
        let schema = Arc::new(Schema::new(p4info).map_err(|error| Status::invalid_argument(error.to_string()))?);
        let compiled = |json| Program::load(schema.clone(), json).map_err(|error| error.to_string());
        let program = match (DeviceConfig::recognise(&config.p4_device_config), &self.like.source, &self.like.program) {
            (DeviceConfig::Bmv2 { json }, ..) => compiled(json),
            (DeviceConfig::Unknown, ..) => Err("The device config is in no known layout".into()),
            (_, Some(source), _) => source.load(Some(schema.clone())).map(|it| it.0).map_err(|it| it.one_line().into()),
            (_, _, Some(json)) => compiled(json),
            _ => Ok(Program::schema_only(schema.clone())),
        };
        let program = program.map_err(Status::invalid_argument)?;
        let store = Store::new(Arc::new(program), p4info.clone(), self.lift_sizes);
        Ok(Pipeline { config, store, interpreter: Interpreter::default(), digests: Digests::default() })
    }

    pub(crate) fn get_pipeline(
        &mut self,
        wanted: ResponseType,
    ) -> Result<Option<v1::ForwardingPipelineConfig>, Status> {
        let config = match self.saved.as_ref().or(self.live.as_ref()) {
            Some(pipeline) => &pipeline.config,
            None if self.like.kind == SwitchKind::SonicPins => return Ok(None),
            None => return Err(no_pipeline()),
        };
        let mut part = v1::ForwardingPipelineConfig { cookie: config.cookie, ..Default::default() };
        if matches!(wanted, ResponseType::All | ResponseType::P4infoAndCookie) {
            part.p4info.clone_from(&config.p4info);
        }
        if matches!(wanted, ResponseType::All | ResponseType::DeviceConfigAndCookie) {
            part.p4_device_config = config.p4_device_config.clone();
        }
        Ok(Some(part))
    }
}
