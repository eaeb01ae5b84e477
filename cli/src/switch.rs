//! `p4gate switch`

use crate::daemon::{Logging, Signals};
use crate::input::{Preprocessing, ProgramText};
use crate::outcome::{Outcome, Result};
use p4gate_proto::SwitchKind;
use p4gate_switch::{Imitation, Options, Switch};
use std::net::SocketAddr;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where to serve P4Runtime: host:port, or a port on loopback.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9559", value_parser = p4gate_proxy::parse_listen_address)]
    listen: SocketAddr,
    /// The switch's P4Runtime device id.
    #[arg(long, value_name = "N", default_value_t = 1)]
    device_id: u64,
    /// The port of packets to and from the controller. Without it there is no packet I/O.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..512))]
    cpu_port: Option<u32>,
    /// Let tables and action profiles hold more than the P4Info says.
    #[arg(long)]
    lift_sizes: bool,
    /// Imitate bmv2, stratum-bmv2, stratum-tofino or sonic-pins [default: follow the specification]
    #[arg(long, value_name = "KIND")]
    like: Option<SwitchKind>,
    /// Run packets on this P4 source or BMv2 JSON when the device config is a Tofino's, or empty.
    #[arg(long, value_name = "FILE")]
    program: Option<PathBuf>,
    #[command(flatten)]
    preprocessing: Preprocessing,
    /// Keep the last pipeline in this file, and start with it and no entries, as Stratum does after a reboot.
    #[arg(long, value_name = "FILE")]
    pipeline_file: Option<PathBuf>,
    #[command(flatten)]
    logging: Logging,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let options = Options { device_id: self.device_id, cpu_port: self.cpu_port, lift_sizes: self.lift_sizes };
        let mut like = Imitation::of(self.like.unwrap_or_default());
        match self.program.as_deref().map(|path| self.preprocessing.read(path)).transpose()? {
            // A faulty program is reported now, and not at the first push.
            Some(ProgramText::Source(source)) => like.source = Some(source.load(None).map(|_| source.clone())?),
            Some(ProgramText::Json(_, json)) => like.program = Some(json.into_bytes()),
            None => {}
        }
        like.pipeline_file.clone_from(&self.pipeline_file);
        self.logging.run(async {
            let mut signals = Signals::new()?;
            let switch = Switch::start_like(self.listen, options, like).await?;
            tracing::info!("device {} is listening on {}", self.device_id, switch.address());
            signals.next().await;
            Ok(())
        })
    }
}
