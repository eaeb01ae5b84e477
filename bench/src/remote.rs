//! Switches and gates in processes of their own, and a controller for them.

use crate::scenario::{Scenario, parse_policy};
use anyhow::{Context, Result, anyhow, bail};
use p4gate_p4info::{Update, read_p4info};
use p4gate_proto::SwitchKind;
use p4gate_proto::v1::{self, p4_runtime_client::P4RuntimeClient, set_forwarding_pipeline_config_request::Action};
use p4gate_proxy::{Gate, PolicySource, Settings};
use p4gate_switch::{Imitation, Options, Switch};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;
use tonic::transport::Channel;

/// The process behind `--serve`.
pub(crate) fn serve(arguments: &[String]) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(async {
        let _running = match arguments {
            [listen, switch, policy] => (Some(Gate::start([gate_settings(listen, switch, policy)?]).await?), None),
            _ => {
                let like = Imitation::of(arguments[1].parse().map_err(|cause| anyhow!("{cause}"))?);
                let options = Options { lift_sizes: true, ..Options::default() };
                (None, Some(Switch::start_like(arguments[0].parse()?, options, like).await?))
            }
        };
        std::future::pending().await
    })
}

/// With no comparisons, which have a section of their own.
pub(crate) fn gate_settings(listen: &str, switch: &str, policy: &str) -> Result<Settings> {
    let mut settings = Settings::new(listen.parse()?, switch, PolicySource::Fixed(Arc::new(parse_policy(policy)?)));
    settings.compare_every = Duration::ZERO;
    Ok(settings)
}

pub(crate) struct Server {
    process: Child,
    pub(crate) address: String,
}

impl Server {
    pub(crate) fn of_command(command: &str) -> Result<Self> {
        Self::start(&command.split_whitespace().collect::<Vec<_>>())
    }

    pub(crate) fn embedded(like: SwitchKind) -> Result<Self> {
        Self::own(&[like.name()])
    }

    pub(crate) fn own(arguments: &[&str]) -> Result<Self> {
        let own = std::env::current_exe()?.display().to_string();
        Self::start(&[&[own.as_str(), "--serve", "{address}"], arguments].concat())
    }

    /// Runs a command in which `{address}` stands for a free port, until it listens there.
    fn start(words: &[&str]) -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
        let arguments = words[1..].iter().map(|word| word.replace("{address}", &address));
        let process =
            Command::new(words[0]).args(arguments).stdout(Stdio::null()).spawn().context(words[0].to_owned())?;
        let (server, start) = (Self { process, address }, Instant::now());
        while TcpStream::connect(&server.address).is_err() {
            if start.elapsed() > Duration::from_secs(20) {
                bail!("{} does not listen", words[0]);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

pub(crate) struct Controller {
    client: P4RuntimeClient<Channel>,
    _stream: (mpsc::Sender<v1::StreamMessageRequest>, Streaming<v1::StreamMessageResponse>),
}

const ELECTION: Option<v1::Uint128> = Some(v1::Uint128 { high: 0, low: 1 });

pub(crate) fn request(scenario: &Scenario, updates: &[Update]) -> v1::WriteRequest {
    let updates = updates.iter().filter_map(|update| scenario.program.schema.encode(update)).collect();
    v1::WriteRequest { device_id: 1, election_id: ELECTION, updates, ..Default::default() }
}

impl Controller {
    /// Becomes primary, pushes the program, and writes all but the routes.
    pub(crate) async fn set_up(scenario: &Scenario, address: &str) -> Result<Self> {
        let mut client = P4RuntimeClient::connect(format!("http://{address}")).await?;
        let (outbox, messages) = mpsc::channel(1);
        let claim = v1::MasterArbitrationUpdate { device_id: 1, election_id: ELECTION, ..Default::default() };
        outbox
            .send(v1::StreamMessageRequest { update: Some(v1::stream_message_request::Update::Arbitration(claim)) })
            .await?;
        let mut inbox = client.stream_channel(ReceiverStream::new(messages)).await?.into_inner();
        inbox.message().await?;
        let config = v1::ForwardingPipelineConfig {
            p4info: Some(read_p4info(&scenario.p4info)?),
            p4_device_config: scenario.json.clone().into(),
            cookie: None,
        };
        let push = v1::SetForwardingPipelineConfigRequest {
            device_id: 1,
            election_id: ELECTION,
            action: Action::VerifyAndCommit.into(),
            config: Some(config),
            ..Default::default()
        };
        client.set_forwarding_pipeline_config(push).await?;
        client.write(request(scenario, &scenario.setup())).await?;
        Ok(Self { client, _stream: (outbox, inbox) })
    }

    pub(crate) async fn write(&mut self, request: v1::WriteRequest) -> Result<Duration> {
        let start = Instant::now();
        self.client.write(request).await?;
        Ok(start.elapsed())
    }
}
