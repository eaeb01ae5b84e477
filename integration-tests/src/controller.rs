use crate::{PATIENCE, TestProgram};
use p4gate_proto::v1::p4_runtime_client::P4RuntimeClient;
use p4gate_proto::v1::set_forwarding_pipeline_config_request::Action;
use p4gate_proto::v1::{self, entity::Entity, stream_message_request as request, stream_message_response as response};
use p4gate_proto::write_results;
use std::net::SocketAddr;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};
use tonic::{Code, Status, Streaming};

pub struct Controller {
    pub channel: Channel,
    pub program: TestProgram,
    pub device_id: u64,
    pub role: String,
    pub election_id: u64,
    stream: Option<(mpsc::Sender<v1::StreamMessageRequest>, Streaming<v1::StreamMessageResponse>)>,
}

pub fn codes(results: &[v1::Error]) -> Vec<Code> {
    results.iter().map(|result| result.canonical_code.into()).collect()
}

impl Controller {
    /// It connects when it first needs to, and has no stream yet.
    pub fn new(address: SocketAddr, program: &TestProgram, election_id: u64) -> Self {
        Self::at(Endpoint::from_shared(format!("http://{address}")).unwrap(), program, election_id)
    }

    pub fn with_tls(address: SocketAddr, tls: ClientTlsConfig, program: &TestProgram, election_id: u64) -> Self {
        Self::at(
            Endpoint::from_shared(format!("https://{address}")).unwrap().tls_config(tls).unwrap(),
            program,
            election_id,
        )
    }

    fn at(endpoint: Endpoint, program: &TestProgram, election_id: u64) -> Self {
        let channel = endpoint.http2_max_header_list_size(40 << 20).timeout(PATIENCE).connect_lazy();
        Self { channel, program: program.clone(), device_id: 1, role: String::new(), election_id, stream: None }
    }

    pub async fn primary(address: SocketAddr, program: &TestProgram, election_id: u64) -> Self {
        let mut controller = Self::new(address, program, election_id);
        assert_eq!(controller.arbitrate().await.unwrap(), Code::Ok);
        controller
    }

    pub fn client(&self) -> P4RuntimeClient<Channel> {
        P4RuntimeClient::new(self.channel.clone()).max_decoding_message_size(usize::MAX)
    }

    fn election_id(&self) -> Option<v1::Uint128> {
        Some(v1::Uint128 { high: 0, low: self.election_id })
    }

    /// Claims its election id, on a new stream if it has none. OK means primary.
    pub async fn arbitrate(&mut self) -> Result<Code, Status> {
        if self.stream.is_none() {
            let (outbox, messages) = mpsc::channel(16);
            self.stream =
                Some((outbox, self.client().stream_channel(ReceiverStream::new(messages)).await?.into_inner()));
        }
        let role = (!self.role.is_empty()).then(|| v1::Role { name: self.role.clone(), ..Default::default() });
        let claim = v1::MasterArbitrationUpdate {
            device_id: self.device_id,
            role,
            election_id: self.election_id(),
            status: None,
        };
        self.say(request::Update::Arbitration(claim)).await;
        self.hear_standing().await
    }

    /// As far as an empty Write shows, which Stratum passes for anyone, and which makes the gate read nothing.
    pub async fn is_primary(&self) -> bool {
        let has_stream = self.stream.as_ref().is_some_and(|(outbox, _)| !outbox.is_closed());
        self.send(self.request(&[])).await.is_ok() && has_stream
    }

    pub async fn hear_standing(&mut self) -> Result<Code, Status> {
        match self.hear().await? {
            response::Update::Arbitration(answer) => Ok(answer.status.unwrap().code.into()),
            other => panic!("expected an arbitration, got {other:?}"),
        }
    }

    pub async fn say(&self, update: request::Update) {
        _ = self.stream.as_ref().unwrap().0.send(v1::StreamMessageRequest { update: Some(update) }).await;
    }

    /// The end of the stream is an error, even with status OK.
    pub async fn hear(&mut self) -> Result<response::Update, Status> {
        let message = tokio::time::timeout(PATIENCE, self.stream.as_mut().unwrap().1.message()).await.unwrap();
        let update = message.and_then(|message| message.ok_or(Status::ok("the stream ended")));
        update.map(|message| message.update.unwrap()).inspect_err(|_| self.stream = None)
    }

    /// Closes its side of the stream, and gives the status with which the other side follows.
    pub async fn hang_up(&mut self) -> Status {
        self.stream.as_mut().unwrap().0 = mpsc::channel(1).0;
        loop {
            if let Err(status) = self.hear().await {
                return status;
            }
        }
    }

    pub async fn push(&self) -> Result<(), Status> {
        self.set_pipeline(Action::VerifyAndCommit, Some(self.program.config(1))).await
    }

    pub async fn set_pipeline(
        &self,
        action: Action,
        config: Option<v1::ForwardingPipelineConfig>,
    ) -> Result<(), Status> {
        let v1::WriteRequest { device_id, role_id, role, election_id, .. } = self.request(&[]);
        let request = v1::SetForwardingPipelineConfigRequest {
            device_id,
            role_id,
            role,
            election_id,
            action: action.into(),
            config,
        };
        self.client().set_forwarding_pipeline_config(request).await.map(drop)
    }

    pub async fn cookie(&self) -> Result<u64, Status> {
        let response_type = v1::get_forwarding_pipeline_config_request::ResponseType::CookieOnly.into();
        let request = v1::GetForwardingPipelineConfigRequest { device_id: self.device_id, response_type };
        let config = self.client().get_forwarding_pipeline_config(request).await?.into_inner().config;
        Ok(config.unwrap().cookie.unwrap().cookie)
    }

    pub fn request(&self, lines: &[&str]) -> v1::WriteRequest {
        v1::WriteRequest {
            device_id: self.device_id,
            role: self.role.clone(),
            election_id: self.election_id(),
            updates: lines.iter().map(|line| self.program.update(line)).collect(),
            ..Default::default()
        }
    }

    /// One result per update, or an error for the whole call.
    pub async fn send(&self, request: v1::WriteRequest) -> Result<Vec<v1::Error>, Status> {
        let count = request.updates.len();
        match self.client().write(request).await {
            Ok(_) => Ok(vec![v1::Error::default(); count]),
            Err(status) => write_results(&status, count).ok_or(status),
        }
    }

    pub async fn write(&self, lines: &[&str]) -> Vec<Code> {
        codes(&self.send(self.request(lines)).await.unwrap())
    }

    pub async fn write_one(&self, line: &str) -> v1::Error {
        self.send(self.request(&[line])).await.unwrap().remove(0)
    }

    /// Writes a batch that must pass.
    pub async fn install(&self, lines: &[&str]) {
        for (line, result) in lines.iter().zip(self.send(self.request(lines)).await.unwrap()) {
            assert!(result.is_ok(), "{line}: {result:?}");
        }
    }

    pub async fn read(&self, filters: impl IntoIterator<Item = Entity>) -> Result<Vec<v1::Entity>, Status> {
        let entities = filters.into_iter().map(|entity| v1::Entity { entity: Some(entity) }).collect();
        let request = v1::ReadRequest { device_id: self.device_id, entities, role: String::new() };
        let (mut responses, mut found) = (self.client().read(request).await?.into_inner(), Vec::new());
        while let Some(response) = responses.message().await? {
            found.extend(response.entities);
        }
        Ok(found)
    }

    /// The entries of a table, sorted, each as it is described after `INSERT table `.
    pub async fn entries(&self, table: &str) -> Vec<String> {
        let filter = v1::TableEntry { table_id: self.program.table_id(table), ..Default::default() };
        let describe = |entity| {
            let line = self.program.schema.describe(&self.program.schema.decode_entity(entity).unwrap());
            line.splitn(3, ' ').last().unwrap().to_owned()
        };
        let mut lines: Vec<_> = self.read([Entity::TableEntry(filter)]).await.unwrap().iter().map(describe).collect();
        lines.sort();
        lines
    }
}
