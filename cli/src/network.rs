//! The switches of a policy's network, as the offline commands get them.

use crate::input::updates::{Reader, Written};
use crate::input::{self, Preprocessing, in_file};
use crate::outcome::Result;
use p4gate_model::Program;
use p4gate_p4info::decode_text;
use p4gate_policy::{Network, SwitchId};
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(clap::Args)]
pub(crate) struct Pipelines {
    /// In a network, a switch that runs another program. P4 source needs no `P4INFO,`. May be given more than once.
    #[arg(long, value_name = "SWITCH=P4INFO,PROGRAM")]
    pipeline: Vec<String>,
}

pub(crate) struct Switches {
    pub(crate) network: Arc<Network>,
    /// By switch, each with a name that is equal only for equal programs.
    pub(crate) programs: Vec<(String, Arc<Program>)>,
}

pub(crate) fn switch_named(network: &Network, name: &str) -> std::result::Result<SwitchId, String> {
    network.switch(name).ok_or_else(|| format!("the policy's `network` has no switch named `{name}`"))
}

impl Pipelines {
    pub(crate) fn require_none(&self) -> Result<()> {
        if self.pipeline.is_empty() { Ok(()) } else { Err("--pipeline needs a policy with a `network`".into()) }
    }

    pub(crate) fn load(
        &self,
        network: &Arc<Network>,
        usual: Arc<Program>,
        preprocessing: &Preprocessing,
    ) -> Result<Switches> {
        let mut programs = vec![(String::new(), usual); network.switches().len()];
        for argument in &self.pipeline {
            let (name, files) = argument.split_once('=').ok_or("--pipeline: expected SWITCH=P4INFO,PROGRAM")?;
            let (p4info, program) =
                files.split_once(',').map_or((None, files), |(p4info, program)| (Some(p4info), program));
            let program = preprocessing.load(p4info.map(Path::new), program.as_ref())?;
            programs[switch_named(network, name)?.0] = (files.into(), Arc::new(program));
        }
        Ok(Switches { network: network.clone(), programs })
    }
}

impl Switches {
    pub(crate) fn readers(&self) -> Vec<Reader<'_>> {
        self.programs.iter().map(|(_, program)| Reader::new(&program.schema)).collect()
    }

    /// Each argument is `SWITCH=FILE`, or a file in which each line begins with `SWITCH:`.
    pub(crate) fn read(&self, arguments: &[PathBuf], readers: &mut [Reader]) -> Result<Vec<(SwitchId, Written)>> {
        let mut all = Vec::new();
        for argument in arguments {
            match argument.to_str().and_then(|text| text.split_once('=')).filter(|_| !argument.exists()) {
                Some((name, path)) => {
                    let switch = switch_named(&self.network, name)?;
                    all.extend(readers[switch.0].read(&[path])?.into_iter().map(|written| (switch, written)));
                }
                None => all.extend(self.read_mixed(argument, readers)?),
            }
        }
        Ok(all)
    }

    fn read_mixed(&self, path: &Path, readers: &mut [Reader]) -> Result<Vec<(SwitchId, Written)>> {
        let text = decode_text(&input::read(path)?).map_err(in_file(path))?;
        // Each switch gets its own lines where they stand, so that errors point at them.
        let mut parts = vec![Vec::new(); readers.len()];
        for (number, line) in input::content_lines(&text) {
            let named = line.split_once(':').and_then(|(name, rest)| Some((self.network.switch(name)?, rest)));
            let (switch, rest) = named.ok_or_else(|| {
                let help = "begin each line with a switch of the network and `:`, or give the file as SWITCH=FILE";
                format!("{}:{number}: {help}", path.display())
            })?;
            parts[switch.0].resize(number - 1, "");
            parts[switch.0].push(rest);
        }
        let mut all = Vec::new();
        for (switch, (reader, lines)) in readers.iter_mut().zip(parts).enumerate() {
            let written = reader.read_bytes(&path.to_string_lossy(), lines.join("\n").as_bytes())?;
            all.extend(written.into_iter().map(|written| (SwitchId(switch), written)));
        }
        all.sort_by_key(|(_, written)| written.origin.line);
        Ok(input::warn_if_empty(path, "entries or updates", all))
    }
}
