//! `p4gate diff`: whether two programs treat every packet alike under the same entries.

use crate::input::{Preprocessing, ProgramFiles, ProgramText, packets, read_schema};
use crate::outcome::{Outcome, Result};
use crate::report::{self, Block};
use crate::solver_flags::SolverFlags;
use crate::stdout::Stdout;
use p4gate_model::Program;
use p4gate_verify::{Difference, Likeness};
use serde_json::json;
use std::io::{self, Write};
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Ask about whatever a controller installs.
    #[arg(long, required = true)]
    any_entries: bool,
    #[command(flatten)]
    files: ProgramFiles,
    /// The program to compare it with: P4 source, or JSON.
    #[arg(long, value_name = "FILE")]
    new_program: PathBuf,
    /// The new program's P4Info, if it is compiled and has another than the first.
    #[arg(long, value_name = "FILE")]
    new_p4info: Option<PathBuf>,
    /// For the new program, a folder to search instead of those of -I. May be given more than once.
    #[arg(long, value_name = "DIR")]
    new_include: Vec<PathBuf>,
    /// For the new program, a macro to define after those of -D. May be given more than once.
    #[arg(long, value_name = "NAME[=VALUE]")]
    new_define: Vec<String>,
    #[command(flatten)]
    solver: SolverFlags,
    /// Write the packet that the programs treat differently to this file.
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let likeness = Likeness::of(self.programs()?.each_ref(), self.solver.options())?;
        let (outcome, message, difference) = match &likeness {
            Likeness::Alike => (Outcome::Holds, "the programs treat every packet alike".into(), None),
            Likeness::Different(found) => {
                (Outcome::Violated, format!("a packet differs in {}", found.what), Some(&**found))
            }
            Likeness::Undecided(cause) => (Outcome::Undecided, cause.clone(), None),
        };
        let mut out = Stdout::new();
        if self.json {
            let mut report = json!({"version": 1, "result": outcome, "message": message});
            if let Some(Difference { witnesses: [old, new], .. }) = difference {
                (report["witness"], report["new_witness"]) = (json!(old), json!(new));
            }
            writeln!(out, "{report:#}")?;
        } else {
            let label =
                [(Outcome::Holds, "alike"), (Outcome::Violated, "DIFFERENT")].into_iter().find(|it| it.0 == outcome);
            writeln!(out, "With any entries:\n{:<9} {message}", label.map_or("UNDECIDED", |it| it.1))?;
            difference.map_or(Ok(()), |difference| self.show(&mut Block { out: &mut out, indent: 10 }, difference))?;
        }
        out.flush()?;
        if let Some(path) = &self.pcap {
            packets::write_pcap(path, difference.iter().map(|difference| &difference.witnesses[0].packet[..]))?;
        }
        Ok(outcome)
    }

    /// JSON that has no P4Info of its own takes the other program's.
    fn programs(&self) -> Result<[Program; 2]> {
        let ProgramFiles { p4info, program, preprocessing } = &self.files;
        let folders = if self.new_include.is_empty() { &preprocessing.folders } else { &self.new_include };
        let for_new =
            Preprocessing { folders: folders.clone(), macros: [&preprocessing.macros[..], &self.new_define].concat() };
        let (old, new) = (preprocessing.read(program)?, for_new.read(&self.new_program)?);
        let (schema, new_schema) =
            (p4info.as_deref().map(read_schema).transpose()?, self.new_p4info.as_deref().map(read_schema).transpose()?);
        if let (ProgramText::Json(..), None) = (&old, &schema) {
            let new = new.load(new_schema)?;
            return Ok([old.load(Some(new.schema.clone()))?, new]);
        }
        let old = old.load(schema)?;
        let inherited = matches!(new, ProgramText::Json(..)).then(|| old.schema.clone());
        Ok([old, new.load(new_schema.or(inherited))?])
    }

    fn show(&self, block: &mut Block<impl Write>, Difference { witnesses, .. }: &Difference) -> io::Result<()> {
        block.row("entries", &witnesses[0].entries)?;
        block.row("packet", [report::on_port(witnesses[0].port, &witnesses[0].packet)])?;
        for (label, (path, witness)) in
            ["old", "new"].into_iter().zip([&self.files.program, &self.new_program].into_iter().zip(witnesses))
        {
            block.row(label, [path.display().to_string()])?;
            block.course(witness)?;
        }
        Ok(())
    }
}
