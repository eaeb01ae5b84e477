//! The flags of the offline commands that ask the solver.

use p4gate_model::DROP_PORT;
use p4gate_verify::Options;
use std::time::Duration;

#[derive(clap::Args)]
pub(crate) struct SolverFlags {
    /// The port of packets from the controller, which are left out of the inputs.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=i64::from(DROP_PORT)))]
    cpu_port: Option<u32>,
    /// How long the solver may take for one question. After that the answer is undecided.
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = p4gate_proxy::parse_seconds)]
    budget: Duration,
}

impl SolverFlags {
    pub(crate) fn options(&self) -> Options {
        Options { cpu_port: self.cpu_port, budget: self.budget }
    }
}
