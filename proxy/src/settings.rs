//! How the gate for one switch is set up.

use p4gate_policy::Policy;
use p4gate_proto::SwitchKind;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// `docs/config.md` explains each of these.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    pub name: String,
    pub listen: SocketAddr,
    /// `host:port`.
    pub switch: String,
    /// `None` detects it.
    pub switch_kind: Option<SwitchKind>,
    pub policy: PolicySource,
    /// `-` is standard output. Switches may share a file.
    pub audit: Option<PathBuf>,
    pub audit_rotate_bytes: u64,
    pub cpu_port: Option<u32>,
    /// `None` follows the controllers.
    pub device_id: Option<u64>,
    /// For one check.
    pub budget: Duration,
    /// Zero never compares.
    pub compare_every: Duration,
    pub switch_timeout: Duration,
    pub side_doors: SideDoors,
    /// Toward controllers, where `ca` vouches for their certificates.
    pub tls: TlsFiles,
    pub switch_tls: TlsFiles,
    /// The name in the switch's certificate, if it is not the host in `switch`.
    pub switch_tls_name: Option<String>,
    pub models: Vec<Model>,
}

impl Settings {
    pub fn new(listen: SocketAddr, switch: impl ToString, policy: PolicySource) -> Self {
        Self {
            name: switch.to_string(),
            listen,
            switch: switch.to_string(),
            switch_kind: None,
            policy,
            audit: None,
            audit_rotate_bytes: 64 << 20,
            cpu_port: None,
            device_id: None,
            budget: p4gate_verify::Options::default().budget,
            compare_every: Duration::from_secs(60),
            switch_timeout: Duration::from_secs(30),
            side_doors: SideDoors::Log,
            tls: TlsFiles::default(),
            switch_tls: TlsFiles::default(),
            switch_tls_name: None,
            models: Vec::new(),
        }
    }

    pub(crate) fn check_options(&self) -> p4gate_verify::Options {
        p4gate_verify::Options { cpu_port: self.cpu_port, budget: self.budget }
    }
}

#[derive(Clone, Debug)]
pub enum PolicySource {
    /// Read again when it changes.
    File(PathBuf),
    Fixed(Arc<Policy>),
}

impl PolicySource {
    pub(crate) fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::File(ours), Self::File(theirs)) => ours == theirs,
            (Self::Fixed(ours), Self::Fixed(theirs)) => ours.hash() == theirs.hash(),
            _ => false,
        }
    }
}

/// What happens to calls that could change forwarding without P4Runtime, such as gNMI Set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SideDoors {
    Log,
    Deny,
}

impl std::str::FromStr for SideDoors {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "log" => Ok(Self::Log),
            "deny" => Ok(Self::Deny),
            _ => Err("expected `log` or `deny`".into()),
        }
    }
}

/// PEM files. With none of them, the connection is plaintext.
#[derive(Clone, Debug, Default)]
pub struct TlsFiles {
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub ca: Option<PathBuf>,
}

/// A v1model program, compiled or as source, that stands in for a device config.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Model {
    /// `sha256:` and the hash of the device config. Empty for a switch that is pushed a P4Info alone.
    pub device_config: String,
    /// That P4Info, if it is not the model's own.
    pub switch_p4info: Option<PathBuf>,
    /// May be empty if the program is source.
    pub p4info: PathBuf,
    pub program: PathBuf,
    /// For source, the folders of `-I`.
    pub include: Vec<PathBuf>,
    /// For source, the macros of `-D`.
    pub define: Vec<String>,
    /// For each translated type, the controllers' values (numbers or strings) and the model's.
    pub translate: Vec<(String, Vec<(String, u64)>)>,
    /// The translated type whose map applies to the ports of replicas and to watch ports.
    pub port_type: Option<String>,
}

/// `host:port`, or a bare port on loopback.
pub fn parse_listen_address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let found = text.to_socket_addrs().map_err(|cause| format!("expected `host:port` or a port: {cause}"))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| format!("`{text}` has no address"))
}

/// `auto` gives `None`.
pub fn parse_switch_kind(text: &str) -> Result<Option<SwitchKind>, String> {
    if text.eq_ignore_ascii_case("auto") {
        return Ok(None);
    }
    text.parse().map(Some).map_err(|expected| format!("{expected}; `auto` detects it"))
}

/// Up to a year, with decimals if need be.
pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| duration.as_secs() <= 366 * 86_400).ok_or_else(|| "expected a number of seconds".into())
}
