//! `p4gate testgen`: packets that try every part of a program, and a comparison of what a real switch did with them.

mod observed;

use crate::input::updates::Reader;
use crate::input::{self, ProgramFiles, packets};
use crate::outcome::{Outcome, Result};
use crate::report::count;
use crate::solver_flags::SolverFlags;
use crate::stdout::Stdout;
use crate::{progress, trace};
use p4gate_model::{DROP_PORT, State};
use p4gate_p4info::Schema;
use p4gate_proto::v1::WriteRequest;
use p4gate_verify::testgen::{self, ExpectedCopy, Obstacle, Settings, Suite, Test};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::{fs, sync::Arc};

#[derive(clap::Args)]
#[command(mut_arg("budget", |flag| flag.help("How long the solver may take: for all tests, or for one observation")))]
pub(crate) struct Args {
    #[command(flatten)]
    files: ProgramFiles,
    /// What is installed. Without it, each test brings its own entries. May be given more than once.
    #[arg(long, value_name = "FILE")]
    entries: Vec<PathBuf>,
    /// Write the tests to this file, and not to standard output.
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also write them into this folder, as a capture of what goes in and one of what comes out for each port.
    #[arg(long, value_name = "FOLDER")]
    pcap: Option<PathBuf>,
    /// The ports that you can send on and listen to. Packets arrive on these, and leave on them where they can.
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = clap::value_parser!(u32).range(..=i64::from(DROP_PORT)))]
    ports: Vec<u32>,
    /// Also make the packets on which BMv2 aborts or hangs.
    #[arg(long)]
    with_stops: bool,
    /// Picks the values that a test is free to choose.
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Make no tests, but compare these with the model: the same lines, with what a switch sent as `out`.
    #[arg(long, value_name = "FILE", conflicts_with_all = ["output", "pcap", "ports", "with_stops", "seed"])]
    observed: Option<PathBuf>,
    /// Print a line of JSON for each observation that does not agree.
    #[arg(long, requires = "observed")]
    json: bool,
    #[command(flatten)]
    solver: SolverFlags,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        let (program, options) = (Arc::new(self.files.load()?), self.solver.options());
        let mut state = State::new(program.clone());
        for entry in Reader::new(&program.schema).read(&self.entries)? {
            trace::install(&mut state, &entry)?;
        }
        if let Some(path) = &self.observed {
            return observed::compare(path, &state, options.budget, self.json);
        }
        let mut settings = Settings::default();
        (settings.ports, settings.cpu_port, settings.with_stops) =
            (self.ports.clone(), options.cpu_port, self.with_stops);
        (settings.seed, settings.budget) = (self.seed, options.budget);
        let spinner = progress::spinner("making tests")?;
        let suite = testgen::generate(&program, (!self.entries.is_empty()).then_some(&state), &settings);
        drop(spinner);

        let lines: String = suite.tests.iter().map(|test| format!("{}\n", to_json(&program.schema, test))).collect();
        match &self.output {
            Some(path) => fs::write(path, lines).map_err(input::in_file(path))?,
            None => {
                let mut out = Stdout::new();
                out.write_all(lines.as_bytes()).and_then(|()| out.flush())?;
            }
        }
        self.pcap.iter().try_for_each(|folder| write_captures(folder, &suite.tests))?;
        summarise(&mut io::stderr(), &suite)?;
        let is_cut_short = suite.unreached.iter().any(|(_, obstacle)| *obstacle == Obstacle::OutOfTime);
        Ok(if is_cut_short { Outcome::Undecided } else { Outcome::Holds })
    }
}

fn copies_to_json(copies: &[ExpectedCopy]) -> Value {
    let one = |copy: &ExpectedCopy| {
        let mut line = json!({"port": copy.port, "packet": hex::encode(&copy.packet)});
        copy.mask.iter().for_each(|mask| line["mask"] = hex::encode(mask).into());
        line
    };
    copies.iter().map(one).collect()
}

fn to_json(schema: &Schema, test: &Test) -> Value {
    let mut line = json!({
        "port": test.port,
        "packet": hex::encode(&test.packet),
        "out": copies_to_json(&test.out),
        "certain": test.is_certain,
        "reaches": test.reaches,
    });
    if let Some(fault) = &test.stops {
        line["stops"] = fault.as_str().into();
    }
    if !test.entries.is_empty() {
        let updates = test.entries.iter().filter_map(|update| schema.encode(update)).collect();
        line["entries"] = test.entries.iter().map(|update| schema.describe(update)).collect();
        line["request"] = p4gate_proto::to_text(&WriteRequest { updates, ..WriteRequest::default() }).into();
    }
    line
}

fn write_captures(folder: &Path, tests: &[Test]) -> Result<()> {
    let mut captures = BTreeMap::<_, Vec<&[u8]>>::new();
    for test in tests {
        captures.entry((test.port, "in")).or_default().push(&test.packet);
        test.out.iter().for_each(|copy| captures.entry((copy.port, "out")).or_default().push(&copy.packet));
    }
    fs::create_dir_all(folder).map_err(input::in_file(folder))?;
    captures
        .into_iter()
        .try_for_each(|((port, way), all)| packets::write_pcap(&folder.join(format!("{port}_{way}.pcap")), all))
}

fn summarise(out: &mut impl Write, suite: &Suite) -> io::Result<()> {
    suite.unreached.iter().try_for_each(|(aim, obstacle)| writeln!(out, "not reached: {aim}: {obstacle}"))?;
    let reached: usize = suite.tests.iter().map(|test| test.reaches.len()).sum();
    writeln!(
        out,
        "{} for {reached} of {}.",
        count(suite.tests.len(), "test", "tests"),
        count(reached + suite.unreached.len(), "aim", "aims")
    )
}
