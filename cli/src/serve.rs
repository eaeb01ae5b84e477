//! `p4gate serve`

use crate::daemon::{Logging, Signal, Signals};
use crate::outcome::{Outcome, Result};
use p4gate_proto::SwitchKind;
use p4gate_proxy::{
    Gate, PolicySource, Settings, SideDoors, TlsFiles, parse_listen_address, parse_seconds, parse_switch_kind,
    read_config,
};
use p4gate_status::StatusServer;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Serve the switches in this file. Its keys are the names of the other flags.
    #[arg(long, value_name = "FILE", conflicts_with = "OneSwitch")]
    config: Option<PathBuf>,
    /// Serve the status page, metrics and health checks here: host:port, or a port on loopback.
    #[arg(long, value_name = "ADDR", value_parser = parse_listen_address)]
    http: Option<SocketAddr>,
    #[command(flatten)]
    one: OneSwitch,
    #[command(flatten)]
    logging: Logging,
}

/// Under its own name, clap would take an `Option` in an `Option` for a flag whose value may be left out.
type KindOrAuto = Option<SwitchKind>;

#[derive(clap::Args)]
struct OneSwitch {
    /// Where controllers connect: host:port, or a port on loopback.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9559", value_parser = parse_listen_address)]
    listen: SocketAddr,
    /// The switch's P4Runtime address, as host:port.
    #[arg(long, value_name = "ADDR", required_unless_present = "config")]
    switch: Option<String>,
    /// bmv2, stratum-bmv2, stratum-tofino, sonic-pins or unknown [default: auto, which detects it]
    #[arg(long, value_name = "KIND", value_parser = parse_switch_kind)]
    switch_kind: Option<KindOrAuto>,
    /// The policy. It is read again when it changes, and on SIGHUP.
    #[arg(long, value_name = "FILE", required_unless_present = "config")]
    policy: Option<PathBuf>,
    /// The P4 source of what the switch runs. For includes and macros, use `models` in a config file.
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// The switch's name in logs [default: its address]
    #[arg(long)]
    name: Option<String>,
    /// Append the audit log to this file, or to standard output for `-`.
    #[arg(long, value_name = "FILE")]
    audit: Option<PathBuf>,
    /// Rotate the audit log at this size, or never for 0 [default: 64 MiB]
    #[arg(long, value_name = "N")]
    audit_rotate_bytes: Option<u64>,
    /// The port on which PacketOuts enter. They are judged one by one, so writes are judged without this port.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..512))]
    cpu_port: Option<u32>,
    /// Guard this device only [default: the one that controllers use]
    #[arg(long, value_name = "N")]
    device_id: Option<u64>,
    /// How long one check may take. After that it is undecided.
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    budget: Option<Duration>,
    /// How often to look for changes made behind the gate, or never for 0 [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    compare_every: Option<Duration>,
    /// How long to wait for the switch to answer a Write [default: 30]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    switch_timeout: Option<Duration>,
    /// What to do with calls that could change forwarding unseen, such as gNMI Set [default: log]
    #[arg(long, value_name = "log|deny")]
    side_doors: Option<SideDoors>,
    /// Serve TLS with this PEM certificate chain.
    #[arg(long, value_name = "FILE", requires = "tls_key", help_heading = "TLS")]
    tls_cert: Option<PathBuf>,
    /// The key of --tls-cert.
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = "TLS")]
    tls_key: Option<PathBuf>,
    /// Admit only controllers with a certificate from this authority.
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = "TLS")]
    tls_client_ca: Option<PathBuf>,
    /// Reach the switch over TLS, and trust this authority for its certificate.
    #[arg(long, value_name = "FILE", aliases = ["switch-ca", "switch-tls-client-ca"], help_heading = "TLS")]
    switch_tls_ca: Option<PathBuf>,
    /// Show the switch this PEM certificate chain.
    #[arg(long, value_name = "FILE", alias = "switch-cert", help_heading = "TLS")]
    switch_tls_cert: Option<PathBuf>,
    /// The key of --switch-tls-cert.
    #[arg(long, value_name = "FILE", alias = "switch-key", help_heading = "TLS")]
    switch_tls_key: Option<PathBuf>,
    /// The name in the switch's certificate [default: the host in --switch]
    #[arg(long, value_name = "NAME", help_heading = "TLS")]
    switch_tls_name: Option<String>,
}

impl OneSwitch {
    fn settings(self) -> Option<Settings> {
        let mut settings = Settings::new(self.listen, self.switch?, PolicySource::File(self.policy?));
        settings.name = self.name.unwrap_or(settings.name);
        settings.switch_kind = self.switch_kind.flatten();
        settings.models.extend(self.model.map(|program| {
            let mut model = p4gate_proxy::Model::default();
            model.program = program;
            model
        }));
        settings.audit = self.audit;
        settings.audit_rotate_bytes = self.audit_rotate_bytes.unwrap_or(settings.audit_rotate_bytes);
        settings.cpu_port = self.cpu_port;
        settings.device_id = self.device_id;
        settings.budget = self.budget.unwrap_or(settings.budget);
        settings.compare_every = self.compare_every.unwrap_or(settings.compare_every);
        settings.switch_timeout = self.switch_timeout.unwrap_or(settings.switch_timeout);
        settings.side_doors = self.side_doors.unwrap_or(settings.side_doors);
        settings.tls = TlsFiles { cert: self.tls_cert, key: self.tls_key, ca: self.tls_client_ca };
        settings.switch_tls = TlsFiles { cert: self.switch_tls_cert, key: self.switch_tls_key, ca: self.switch_tls_ca };
        settings.switch_tls_name = self.switch_tls_name;
        Some(settings)
    }
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let (switches, http) = match &self.config {
            Some(path) => read_config(path).map(|config| (config.switches, self.http.or(config.http)))?,
            None => (self.one.settings().into_iter().collect(), self.http),
        };
        self.logging.run(async {
            let mut signals = Signals::new()?;
            let gate = Gate::start(switches).await?;
            if let Some(address) = http {
                let server = StatusServer::bind(address).await?;
                tracing::info!("the status page is at http://{}/", server.address());
                tokio::spawn(server.serve(gate.status_reader()));
            }
            while signals.next().await == Signal::Reload {
                // Each switch logs its own outcome, and a busy one must not make the gate deaf to the next signal.
                tokio::spawn(gate.reload());
            }
            tracing::info!("shutting down");
            gate.shutdown().await;
            Ok(())
        })
    }
}
