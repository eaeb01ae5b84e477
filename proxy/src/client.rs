//! Calls to a switch, for the threads that may block.

use crate::Guard;
use crate::grpc::{self, Framed};
use crate::link::{self, Connection, Failure};
use bytes::Bytes;
use http::HeaderMap;
use p4gate_proto::v1::{self, entity::Entity};
use p4gate_proto::wire::{self, Value};
use prost::Message;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc;
use tonic::Status;

/// A push, and the read of a large table, get this many times as long as a Write.
const SLOW_CALL: u32 = 4;

/// One device, on one connection.
#[derive(Clone)]
pub(crate) struct SwitchClient {
    guard: Arc<Guard>,
    pub(crate) connection: Connection,
    pub(crate) device: u64,
}

impl Guard {
    /// Ends early when the gate stops, so that a switch which hangs holds no record back.
    fn wait_for<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl Future<Output = Result<T, Failure>> + Send + 'static,
    ) -> Result<T, Failure> {
        let guard = self.clone();
        let task = self.runtime.spawn(async move {
            tokio::select! {
                outcome = work => outcome,
                () = guard.stopped() => Err(Failure::Lost(crate::shutting_down())),
            }
        });
        self.runtime.block_on(task).unwrap_or_else(|_| Err(Failure::Lost(crate::shutting_down())))
    }

    /// How long the switch gets for a call with these headers. The controller may give up sooner; the gate waits on,
    /// because it has to learn the outcome.
    pub(crate) fn patience(&self, path: &str, headers: &HeaderMap) -> Duration {
        let usual = self.settings.switch_timeout * if path == link::WRITE { 1 } else { SLOW_CALL };
        usual.max(grpc::timeout(headers).unwrap_or_default())
    }
}

impl SwitchClient {
    pub(crate) fn new(guard: &Arc<Guard>, connection: Connection, device: u64) -> Self {
        Self { guard: guard.clone(), connection, device }
    }

    /// On the connection that controllers' calls share.
    pub(crate) fn connect(guard: &Arc<Guard>, device: u64) -> Result<Self, Status> {
        let shared = guard.clone();
        Ok(Self::new(guard, guard.wait_for(async move { shared.link.connect().await.map_err(Failure::Lost) })?, device))
    }

    /// On a connection of its own, so that no Write's answer queues behind a long Read's.
    pub(crate) fn connect_apart(guard: &Arc<Guard>, device: u64) -> Result<Self, Status> {
        let shared = guard.clone();
        Ok(Self::new(guard, guard.wait_for(async move { shared.link.dial().await.map_err(Failure::Lost) })?, device))
    }

    pub(crate) fn call(&self, path: &'static str, headers: &HeaderMap, request: Framed) -> Result<Vec<Bytes>, Failure> {
        let patience = self.guard.patience(path, headers);
        self.guard.wait_for(self.connection.clone().call(path, headers.clone(), request, patience))
    }

    /// A call of the gate's own.
    pub(crate) fn ask(&self, path: &'static str, request: &impl Message) -> Result<Vec<Bytes>, Failure> {
        self.call(path, &HeaderMap::new(), Framed::of(request))
    }

    /// `Ok(Err(_))` is the switch's word that the device has no pipeline, or that it has no such device.
    pub(crate) fn get_pipeline(&self) -> Result<Result<v1::ForwardingPipelineConfig, Status>, String> {
        let request = v1::GetForwardingPipelineConfigRequest { device_id: self.device, ..Default::default() };
        let cannot = |cause: &dyn std::fmt::Display| format!("cannot get the pipeline: {cause}");
        let mut responses = match self.ask(link::GET_PIPELINE, &request) {
            Ok(responses) => responses,
            Err(Failure::Answered(status))
                if matches!(status.code(), tonic::Code::FailedPrecondition | tonic::Code::NotFound) =>
            {
                return Ok(Err(status));
            }
            Err(failure) => return Err(cannot(&Status::from(failure).message())),
        };
        let response = v1::GetForwardingPipelineConfigResponse::decode(responses.pop().unwrap_or_default());
        let config = response.map_err(|cause| cannot(&cause))?.config;
        // finsy knows this error by its words.
        let absent = || Status::failed_precondition("No forwarding pipeline config set for this device");
        Ok(config.filter(|config| *config != v1::ForwardingPipelineConfig::default()).ok_or_else(absent))
    }

    pub(crate) fn read_request(&self, filters: Vec<Entity>) -> v1::ReadRequest {
        let entities = filters.into_iter().map(|filter| v1::Entity { entity: Some(filter) }).collect();
        v1::ReadRequest { device_id: self.device, entities, role: String::new() }
    }

    /// Hands on each entity as it comes, until `take` says false. They are all there only if it ends in `Ok`.
    pub(crate) fn read(&self, filters: Vec<Entity>, mut take: impl FnMut(v1::Entity) -> bool) -> Result<(), Failure> {
        // Unbounded, since some switches hold Writes until their answer has been taken.
        let (sender, mut responses) = mpsc::unbounded_channel();
        let (request, guard) = (Framed::of(&self.read_request(filters)), self.guard.clone());
        let (connection, patience) = (self.connection.clone(), guard.patience(link::READ, &HeaderMap::new()));
        self.guard.runtime.spawn(async move {
            let pass_on = |response| _ = sender.send(Ok(Some(response)));
            tokio::select! {
                ending = connection.call_with(link::READ, HeaderMap::new(), request, patience, pass_on) => {
                    _ = sender.send(ending.map(|()| None));
                }
                () = sender.closed() => {}
                () = guard.stopped() => {}
            }
        });
        let malformed = |cause: &dyn std::fmt::Display| Failure::Lost(Status::internal(cause.to_string()));
        while let Some(response) = responses.blocking_recv().ok_or_else(|| Failure::Lost(crate::shutting_down()))?? {
            // One entity at a time, since a response may hold a million.
            for field in wire::fields(&response) {
                let (1, Value::Bytes(bytes)) = field.map_err(|cause| malformed(&cause))? else { continue };
                if !take(v1::Entity::decode(response.slice_ref(bytes)).map_err(|cause| malformed(&cause))?) {
                    return Err(Failure::Lost(Status::cancelled("the rest is not wanted")));
                }
            }
        }
        Ok(())
    }
}
