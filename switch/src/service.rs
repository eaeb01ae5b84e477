//! The gRPC calls. Whatever needs the device runs on a blocking thread.

use crate::device::Device;
use crate::elections::Outbox;
use crate::store::SHARDS;
use crate::{Shared, locked};
use p4gate_proto::SwitchKind;
use p4gate_proto::v1::{self, p4_runtime_server::P4Runtime, stream_message_request::Update, stream_message_response};
use prost::Message;
use std::sync::Arc;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

/// Well below the 4 MiB that gRPC clients accept by default.
const READ_RESPONSE_BYTES: usize = 1 << 20;
const OUTBOX_MESSAGES: usize = 4096;

type Reply<T> = Result<Response<T>, Status>;

#[derive(Clone)]
pub(crate) struct Service(pub(crate) Arc<Shared>);

impl Service {
    fn require_device(&self, device_id: u64) -> Result<(), Status> {
        if device_id == self.0.options.device_id {
            return Ok(());
        }
        if device_id == 0 && self.0.like.is_stratum() {
            return Err(Status::invalid_argument("Invalid device ID."));
        }
        Err(Status::not_found(format!("This is device {}, not {device_id}", self.0.options.device_id)))
    }

    async fn on_device<T: Send + 'static>(
        &self,
        device_id: u64,
        work: impl FnOnce(&Shared, &mut Device) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        self.require_device(device_id)?;
        let shared = self.0.clone();
        let done = tokio::task::spawn_blocking(move || work(&shared, &mut locked(&shared.device))).await;
        done.map_err(|error| Status::internal(error.to_string()))?
    }

    async fn converse(&self, mut inbox: Streaming<v1::StreamMessageRequest>, outbox: &Outbox) -> Result<(), Status> {
        use v1::stream_error::Details;
        while let Some(request) = inbox.message().await? {
            let (outcome, details) = match request.update {
                Some(Update::Arbitration(update)) => {
                    self.require_device(update.device_id)?;
                    locked(&self.0.elections).arbitrate(outbox, update)?;
                    continue;
                }
                Some(Update::Packet(packet)) => {
                    let details = Details::PacketOut(v1::PacketOutError { packet_out: Some(packet.clone()) });
                    (self.as_primary(outbox, move |shared, device| packet_out(shared, device, &packet)).await, details)
                }
                Some(Update::DigestAck(ack)) => {
                    let acknowledge = move |_: &Shared, device: &mut Device| {
                        device.live().into_iter().for_each(|pipeline| pipeline.digests.acknowledge(ack));
                        Ok(())
                    };
                    let details = Details::DigestListAck(v1::DigestListAckError { digest_list_ack: Some(ack) });
                    (self.as_primary(outbox, acknowledge).await, details)
                }
                Some(Update::Other(_)) | None => {
                    let details = Details::Other(v1::StreamOtherError::default());
                    (Err(Status::unimplemented("This kind of stream message is not supported")), details)
                }
            };
            if let Err(status) = outcome {
                let error = stream_message_response::Update::Error(v1::StreamError::new(&status, details));
                _ = outbox.send(Ok(v1::StreamMessageResponse { update: Some(error) })).await;
            }
        }
        Ok(())
    }

    /// Writes get their turn between two shards.
    fn read_in_shards(&self, table_id: u32) -> ReceiverStream<Result<v1::ReadResponse, Status>> {
        let (service, (outbox, responses)) = (self.clone(), mpsc::channel(1));
        tokio::spawn(async move {
            for shard in 0..SHARDS {
                let read =
                    move |_: &Shared, device: &mut Device| Ok(device.addressed()?.store.read_shard(table_id, shard));
                let entities = service.on_device(service.0.options.device_id, read).await;
                if outbox.send(entities.map(|entities| v1::ReadResponse { entities })).await.is_err() {
                    return;
                }
            }
        });
        ReceiverStream::new(responses)
    }

    async fn as_primary(
        &self,
        outbox: &Outbox,
        work: impl FnOnce(&Shared, &mut Device) -> Result<(), Status> + Send + 'static,
    ) -> Result<(), Status> {
        if !locked(&self.0.elections).is_primary(outbox) {
            return Err(Status::permission_denied("Not primary"));
        }
        self.on_device(self.0.options.device_id, work).await
    }
}

fn packet_out(shared: &Shared, device: &mut Device, packet: &v1::PacketOut) -> Result<(), Status> {
    let port = shared.options.cpu_port.ok_or_else(|| Status::failed_precondition("The switch has no CPU port"))?;
    let pipeline = device.live().ok_or_else(|| Status::failed_precondition("No program is running"))?;
    let bytes = pipeline.store.schema().packet_out_bytes(packet).map_err(crate::store::status)?;
    shared.run(device, port, &bytes);
    Ok(())
}

#[tonic::async_trait]
impl P4Runtime for Service {
    type ReadStream = tonic::codegen::BoxStream<v1::ReadResponse>;
    type StreamChannelStream = ReceiverStream<Result<v1::StreamMessageResponse, Status>>;

    async fn capabilities(&self, _: Request<v1::CapabilitiesRequest>) -> Reply<v1::CapabilitiesResponse> {
        Ok(Response::new(v1::CapabilitiesResponse {
            p4runtime_api_version: self.0.like.api_version()?.into(),
            experimental: None,
        }))
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<v1::StreamMessageRequest>>,
    ) -> Reply<Self::StreamChannelStream> {
        let (outbox, responses) = mpsc::channel(OUTBOX_MESSAGES);
        let service = self.clone();
        tokio::spawn(async move {
            let ending = service.converse(request.into_inner(), &outbox).await;
            locked(&service.0.elections).leave(service.0.options.device_id, &outbox);
            if let Err(status) = ending {
                _ = outbox.send(Err(status)).await;
            }
        });
        Ok(Response::new(ReceiverStream::new(responses)))
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<v1::SetForwardingPipelineConfigRequest>,
    ) -> Reply<v1::SetForwardingPipelineConfigResponse> {
        let request = request.into_inner();
        self.on_device(request.device_id, |shared, device| {
            locked(&shared.elections).require_primary(&request.role, request.election_id)?;
            device.set_pipeline(request)
        })
        .await?;
        Ok(Response::new(v1::SetForwardingPipelineConfigResponse {}))
    }

    async fn get_forwarding_pipeline_config(
        &self,
        request: Request<v1::GetForwardingPipelineConfigRequest>,
    ) -> Reply<v1::GetForwardingPipelineConfigResponse> {
        let request = request.into_inner();
        let config = self.on_device(request.device_id, move |_, device| device.get_pipeline(request.response_type()));
        Ok(Response::new(v1::GetForwardingPipelineConfigResponse { config: config.await? }))
    }

    async fn write(&self, request: Request<v1::WriteRequest>) -> Reply<v1::WriteResponse> {
        let request = request.into_inner();
        if request.updates.is_empty() && self.0.like.is_stratum() {
            return Ok(Response::new(v1::WriteResponse {}));
        }
        self.on_device(request.device_id, move |shared, device| {
            locked(&shared.elections).require_primary(&request.role, request.election_id)?;
            let atomicity = v1::write_request::Atomicity::try_from(request.atomicity)
                .map_err(|_| Status::invalid_argument("The atomicity is unknown"))?;
            shared.like.write(&mut device.addressed()?.store, &request.updates, atomicity)
        })
        .await?;
        Ok(Response::new(v1::WriteResponse {}))
    }

    async fn read(&self, request: Request<v1::ReadRequest>) -> Reply<Self::ReadStream> {
        let request = request.into_inner();
        let responses = self.on_device(request.device_id, move |shared, device| {
            let store = &device.addressed()?.store;
            // Every switch that can be imitated holds Writes for the whole of a Read.
            if let ([filter], SwitchKind::Unknown) = (&request.entities[..], shared.like.kind)
                && let Some(table_id) = store.large_table(filter)
            {
                return Ok(Err(table_id));
            }
            let (found, ending) = shared.like.read(store, &request.entities);
            let (mut responses, mut entities, mut bytes) = (Vec::new(), Vec::new(), 0);
            for entity in found {
                bytes += entity.encoded_len();
                entities.push(entity);
                if bytes >= READ_RESPONSE_BYTES {
                    responses.push(Ok(v1::ReadResponse { entities: std::mem::take(&mut entities) }));
                    bytes = 0;
                }
            }
            responses.push(Ok(v1::ReadResponse { entities }));
            responses.extend(ending.err().map(Err));
            Ok(Ok(responses))
        });
        Ok(Response::new(match responses.await? {
            Ok(responses) => Box::pin(tokio_stream::iter(responses)),
            Err(table_id) => Box::pin(self.read_in_shards(table_id)),
        }))
    }
}
