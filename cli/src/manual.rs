//! `p4gate completions` and `p4gate man`, both generated from the definitions of the commands.

use crate::outcome::{Outcome, Result};
use crate::stdout::Stdout;
use std::io::Write;
use std::{fs, path::PathBuf};

#[derive(clap::Args)]
pub(crate) struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub(crate) fn run(self, mut command: clap::Command) -> Result<Outcome> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "p4gate", &mut script);
        let mut out = Stdout::new();
        out.write_all(&script)?;
        out.flush()?;
        Ok(Outcome::Holds)
    }
}

#[derive(clap::Args)]
pub(crate) struct Man {
    /// Such as ~/.local/share/man/man1
    folder: PathBuf,
}

impl Man {
    pub(crate) fn run(self, command: clap::Command) -> Result<Outcome> {
        fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(command, &self.folder))
            .map_err(|error| format!("{}: {error}", self.folder.display()))?;
        Ok(Outcome::Holds)
    }
}
