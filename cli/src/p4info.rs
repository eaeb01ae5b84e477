//! `p4gate p4info`: the P4Info that p4c would write for a program.

use crate::input::Preprocessing;
use crate::outcome::{Outcome, Result};
use crate::stdout::Stdout;
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The program, as P4 source.
    #[arg(long, value_name = "FILE")]
    program: PathBuf,
    #[command(flatten)]
    preprocessing: Preprocessing,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let (p4info, mut out) = (self.preprocessing.source(&self.program)?.p4info()?, Stdout::new());
        writeln!(out, "# proto-file: p4/config/v1/p4info.proto\n# proto-message: p4.config.v1.P4Info\n")?;
        out.write_all(p4gate_proto::to_expanded_text(&p4info).as_bytes())?;
        out.flush()?;
        Ok(Outcome::Holds)
    }
}
