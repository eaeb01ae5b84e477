//! What shells, `man` and editors are told: `p4gate completions`, `p4gate man` and `p4gate schema`.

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
        print(&script)
    }
}

#[derive(clap::Args)]
pub(crate) struct Schema {
    file: FileKind,
}

#[derive(Clone, clap::ValueEnum)]
enum FileKind {
    Policy,
    Config,
}

impl Schema {
    pub(crate) fn run(self) -> Result<Outcome> {
        print(match self.file {
            FileKind::Policy => include_bytes!("../schemas/policy.schema.json"),
            FileKind::Config => include_bytes!("../schemas/config.schema.json"),
        })
    }
}

fn print(bytes: &[u8]) -> Result<Outcome> {
    let mut out = Stdout::new();
    out.write_all(bytes)?;
    out.flush()?;
    Ok(Outcome::Holds)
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
