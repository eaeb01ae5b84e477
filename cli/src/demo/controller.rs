//! The demo's controller: an ordinary P4Runtime client.

use crate::outcome::Result;
use p4gate_p4info::{Schema, read_p4info};
use p4gate_proto::v1::{self, p4_runtime_client::P4RuntimeClient, set_forwarding_pipeline_config_request::Action};
use std::net::SocketAddr;
use tokio_stream::StreamExt;
use tonic::{Streaming, transport::Channel};

const DEVICE_ID: u64 = 1;
const ELECTION_ID: Option<v1::Uint128> = Some(v1::Uint128 { high: 0, low: 1 });

pub(super) struct Controller {
    client: P4RuntimeClient<Channel>,
    schema: Schema,
    /// The controller is primary for as long as this is open.
    _stream: Streaming<v1::StreamMessageResponse>,
}

impl Controller {
    /// Becomes primary and pushes the program.
    pub(super) async fn connect(address: SocketAddr, p4info: &[u8], program: &'static [u8]) -> Result<Self> {
        let mut client = P4RuntimeClient::connect(format!("http://{address}")).await?;
        let bid = v1::MasterArbitrationUpdate { device_id: DEVICE_ID, election_id: ELECTION_ID, ..Default::default() };
        let request = v1::StreamMessageRequest { update: Some(v1::stream_message_request::Update::Arbitration(bid)) };
        let requests = tokio_stream::once(request).chain(tokio_stream::pending());
        let mut stream = client.stream_channel(requests).await?.into_inner();
        stream.message().await?;

        let p4info = read_p4info(p4info)?;
        let schema = Schema::new(&p4info)?;
        let config =
            v1::ForwardingPipelineConfig { p4info: Some(p4info), p4_device_config: program.into(), cookie: None };
        let push = v1::SetForwardingPipelineConfigRequest {
            device_id: DEVICE_ID,
            election_id: ELECTION_ID,
            action: Action::VerifyAndCommit.into(),
            config: Some(config),
            ..Default::default()
        };
        client.set_forwarding_pipeline_config(push).await?;
        Ok(Self { client, schema, _stream: stream })
    }

    /// Sends one update, and gives the refusal if there is one.
    pub(super) async fn try_write(&mut self, line: &str) -> Result<Option<v1::Error>> {
        let updates = self.schema.encode(&self.schema.parse_update(line)?).into_iter().collect();
        let request =
            v1::WriteRequest { device_id: DEVICE_ID, election_id: ELECTION_ID, updates, ..Default::default() };
        match self.client.write(request).await {
            Ok(_) => Ok(None),
            Err(status) => Ok(p4gate_proto::write_results(&status, 1).ok_or(status)?.pop()),
        }
    }

    pub(super) async fn write(&mut self, line: &str) -> Result<()> {
        self.try_write(line).await?.map_or(Ok(()), |refusal| Err(format!("{line}: {}", refusal.message).into()))
    }
}
