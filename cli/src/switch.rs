//! `p4gate switch`

use crate::daemon::{Logging, Signals};
use crate::outcome::{Outcome, Result};
use p4gate_switch::{Options, Switch};
use std::net::SocketAddr;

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
    #[command(flatten)]
    logging: Logging,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let options = Options { device_id: self.device_id, cpu_port: self.cpu_port, lift_sizes: self.lift_sizes };
        self.logging.run(async {
            let mut signals = Signals::new()?;
            let switch = Switch::start(self.listen, options).await;
            let switch = switch.map_err(|cause| format!("cannot listen on {}: {cause}", self.listen))?;
            tracing::info!("device {} is listening on {}", self.device_id, switch.address());
            signals.next().await;
            Ok(())
        })
    }
}
