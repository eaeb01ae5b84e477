//! Routes over real gRPC, with the controller, the gate and the switch each in a process of its own.

use crate::measure::*;
use crate::scenario::{Scenario, parse_policy};
use anyhow::{Context, Result, bail};
use p4gate_p4info::{Update, read_p4info};
use p4gate_proto::v1::{self, p4_runtime_client::P4RuntimeClient, set_forwarding_pipeline_config_request::Action};
use p4gate_proxy::{Gate, PolicySource, Settings};
use p4gate_switch::{Options, Switch};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;
use tonic::transport::Channel;

const SINGLES: usize = 3000;

/// The process behind `--serve`.
pub(crate) fn serve(arguments: &[String]) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(async {
        let _running = match arguments {
            [listen, switch, policy] => {
                let policy = PolicySource::Fixed(Arc::new(parse_policy(policy)?));
                let mut settings = Settings::new(listen.parse()?, switch, policy);
                // Only the waits for its turn make a gate's load last until a comparison is due.
                settings.compare_every = Duration::ZERO;
                (Some(Gate::start([settings]).await?), None)
            }
            _ => (
                None,
                Some(Switch::start(arguments[0].parse()?, Options { lift_sizes: true, ..Options::default() }).await?),
            ),
        };
        std::future::pending().await
    })
}

struct Server {
    process: Child,
    address: String,
}

impl Server {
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

struct Setup {
    client: P4RuntimeClient<Channel>,
    _stream: (mpsc::Sender<v1::StreamMessageRequest>, Streaming<v1::StreamMessageResponse>),
    _servers: Vec<Server>,
    batches: Duration,
    singles: Vec<Duration>,
}

const ELECTION: Option<v1::Uint128> = Some(v1::Uint128 { high: 0, low: 1 });

fn request(scenario: &Scenario, updates: &[Update]) -> v1::WriteRequest {
    let updates = updates.iter().filter_map(|update| scenario.program.schema.encode(update)).collect();
    v1::WriteRequest { device_id: 1, election_id: ELECTION, updates, ..Default::default() }
}

impl Setup {
    async fn new(scenario: &Scenario, bmv2: Option<&str>, policy: Option<&str>) -> Result<Self> {
        let own = std::env::current_exe()?.display().to_string();
        let switch: Vec<&str> =
            bmv2.map_or(vec![&own, "--serve", "{address}"], |command| command.split_whitespace().collect());
        let mut servers = vec![Server::start(&switch)?];
        if let Some(policy) = policy {
            servers.insert(0, Server::start(&[&own, "--serve", "{address}", &servers[0].address, policy])?);
        }
        let mut client = P4RuntimeClient::connect(format!("http://{}", servers[0].address)).await?;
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
        Ok(Self { client, _stream: (outbox, inbox), _servers: servers, batches: Duration::ZERO, singles: Vec::new() })
    }

    async fn write(&mut self, request: v1::WriteRequest) -> Result<Duration> {
        let start = Instant::now();
        self.client.write(request).await?;
        Ok(start.elapsed())
    }
}

/// Each setup has its own switch, and they take turns, so that a busy moment of the machine hits all alike.
pub(crate) fn run(scenario: &Scenario, bmv2: Option<&str>, count: usize) -> Result<()> {
    // Fabric's tables are too small on BMv2.
    let bmv2 = bmv2.filter(|_| !scenario.is_fabric);
    heading(&format!(
        "Routes on {} over gRPC to {}",
        scenario.name,
        if bmv2.is_some() { "BMv2" } else { "the embedded switch, not BMv2" }
    ));
    let (table, key) = if scenario.is_fabric { ("routing_v4", "ipv4_dst") } else { ("routes", "dst") };
    let entry_rule =
        format!("rules: [{{name: no-wide-routes, entry: {{table: {table}, require: '{key}::prefix_length >= 8'}}}}]");
    let routes = scenario.routes(count + SINGLES);
    let updates: Vec<Update> = routes.iter().map(|&route| scenario.route("insert", route)).collect();
    let (batched, singles) = updates.split_at(updates.len() - SINGLES);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut setups = Vec::new();
        for policy in [None, Some("rules: []"), Some(scenario.policy()), Some(&entry_rule)] {
            setups.push(Setup::new(scenario, bmv2, policy).await?);
        }
        for (turn, updates) in batched.chunks(BATCH).chain(singles.chunks(1)).enumerate() {
            for position in 0..setups.len() {
                let position = (position + turn) % setups.len();
                let time = setups[position].write(request(scenario, updates)).await?;
                if updates.len() == 1 { setups[position].singles.push(time) } else { setups[position].batches += time }
            }
        }
        let [straight, no_rules, rules, entry] =
            [0, 1, 2, 3].map(|position| (setups[position].batches, quantile(&setups[position].singles, 0.5)));
        for (what, (batches, single)) in [
            ("straight", straight),
            ("through a gate with no rules", no_rules),
            ("with the policy", rules),
            ("with one `entry` rule", entry),
        ] {
            line(
                what,
                format_args!(
                    "{:.0} inserts/s in batches; a single one in {}µs",
                    batched.len() as f64 / batches.as_secs_f64(),
                    single.as_micros()
                ),
            );
        }
        let target = if bmv2.is_some() { "target: at least 0.7" } else { "no target without BMv2" };
        ratio("rate with the policy, to straight", straight.0, rules.0, target);
        ratio("rate with the policy, to no rules", no_rules.0, rules.0, "target: at least 0.6");
        ratio("single latency with the policy, to no rules", rules.1, no_rules.1, "target: at most 1.25");
        ratio("batch time with an `entry` rule, to no rules", entry.0, no_rules.0, "target: under 1.1");
        ratio("single latency with an `entry` rule, to no rules", entry.1, no_rules.1, "target: under 1.1");
        Ok(())
    })
}
