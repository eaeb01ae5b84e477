//! `p4gate trace`: runs packets on the interpreter and shows what happens to them.

mod network;

use crate::input::packets::{self, Arrival};
use crate::input::{self, ProgramFiles, updates::Maps, updates::Reader, updates::Written};
use crate::network::Pipelines;
use crate::outcome::{Outcome, Result};
use crate::report::{self, Block};
use crate::stdout::Stdout;
use p4gate_model::{FieldChange, Interpreter, Program, State, Trace};
use p4gate_p4info::Update;
use p4gate_verify::FieldValue;
use serde_json::{Value, json};
use std::io::{self, Write};
use std::{path::PathBuf, sync::Arc};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true))]
pub(crate) struct Args {
    #[command(flatten)]
    files: ProgramFiles,
    /// What is installed; in a network, also as SWITCH=FILE. May be given more than once.
    #[arg(long, value_name = "FILE")]
    entries: Vec<PathBuf>,
    /// A policy with a `network`, through which the packets are followed.
    #[arg(long, value_name = "FILE", requires = "switch")]
    policy: Option<PathBuf>,
    /// The switch of the network at which packets arrive.
    #[arg(long, value_name = "NAME", requires = "policy")]
    switch: Option<String>,
    #[command(flatten)]
    pipelines: Pipelines,
    #[command(flatten)]
    maps: Maps,
    /// The port on which packets arrive, unless their file says otherwise.
    #[arg(long, value_name = "N")]
    port: Option<u32>,
    /// One packet.
    #[arg(long, value_name = "HEX", group = "input", requires = "port")]
    packet: Option<String>,
    /// Packets as JSON lines, lines of hex, pcap or pcapng. Registers keep their values from one to the next.
    #[arg(long, value_name = "FILE", group = "input")]
    packets: Option<PathBuf>,
    /// Print a line of JSON per packet.
    #[arg(long)]
    json: bool,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        if let Some((policy, switch)) = self.policy.as_ref().zip(self.switch.as_ref()) {
            self.maps.require_none()?;
            return self.run_in_network(policy, switch);
        }
        self.pipelines.require_none()?;
        let state = self.state()?;
        let (mut interpreter, mut out, mut outcome) = (Interpreter::default(), Stdout::new(), Outcome::Holds);
        for (number, arrival) in (1..).zip(self.arrivals()?) {
            let mut trace = interpreter.run(&state, arrival.port, &arrival.packet);
            trace.out.sort_by(|a, b| (a.port, &a.bytes).cmp(&(b.port, &b.bytes)));
            if !trace.is_exact {
                outcome = Outcome::Undecided;
            }
            if self.json {
                writeln!(out, "{}", to_json(state.program(), &arrival, &trace))?;
            } else {
                out.write_all(if number > 1 { b"\n" } else { b"" })?;
                write_text(&mut Block { out: &mut out, indent: 0 }, state.program(), &arrival, &trace)?;
            }
        }
        out.flush()?;
        Ok(outcome)
    }

    fn state(&self) -> Result<State> {
        let (program, translation) = self.maps.apply(Arc::new(self.files.load()?))?;
        let mut state = State::new(program.clone());
        for entry in Reader::translating(&program.schema, translation.as_ref()).read(&self.entries)? {
            install(&mut state, &entry)?;
        }
        Ok(state)
    }

    fn arrivals(&self) -> Result<Vec<Arrival>> {
        if let Some(path) = &self.packets {
            return packets::read(path, self.port);
        }
        let packet = packets::parse_hex(self.packet.as_deref().unwrap_or_default());
        Ok(vec![packets::arrival(self.port, packet.map_err(|cause| format!("--packet: {cause}"))?)?])
    }
}

pub(crate) fn install(state: &mut State, entry: &Written) -> Result<()> {
    if let Update::Resource { description } = entry.install(|update| state.update(update))?
        && description.split([' ', '_']).any(|word| word == "register" || word == "meter")
    {
        input::warn(&entry.origin, "ignored; registers start at 0 and meters are green");
    }
    Ok(())
}

fn parsed_fields(program: &Program, trace: &Trace) -> Vec<FieldValue> {
    let field =
        |(id, value): &(_, String)| FieldValue { name: program.field_name(*id), value: value.clone(), matters: false };
    trace.parsed.iter().map(field).collect()
}

fn to_json(program: &Program, arrival: &Arrival, trace: &Trace) -> Value {
    fn each<T>(items: &[T], convert: impl Fn(&T) -> Value) -> Value {
        items.iter().map(convert).collect()
    }
    json!({
        "port": arrival.port,
        "packet": hex::encode(&arrival.packet),
        "out": each(&trace.out, |copy| json!({"port": copy.port, "packet": hex::encode(&copy.bytes)})),
        "copies": each(&trace.out, |copy| json!({"port": copy.port, "clone": copy.is_clone, "changes": copy.changes})),
        "fields": each(&parsed_fields(program, trace), |field| json!({"name": field.name, "value": field.value})),
        "path": trace.path(),
        "digests": each(&trace.digests, |digest| {
            json!({"name": digest.name, "values": each(&digest.values, |value| format!("{value:#x}").into())})
        }),
        "problems": trace.problems,
        "exact": trace.is_exact,
    })
}

fn write_text(block: &mut Block<impl Write>, program: &Program, arrival: &Arrival, trace: &Trace) -> io::Result<()> {
    block.row("packet", [report::on_port(arrival.port, &arrival.packet)])?;
    block.row("", report::header_lines(&parsed_fields(program, trace)))?;
    block.row("path", trace.path())?;
    for digest in &trace.digests {
        block.row(
            "digest",
            [digest.values.iter().fold(digest.name.clone(), |text, value| format!("{text} {value:#x}"))],
        )?;
    }
    for copy in &trace.out {
        block.row(if copy.is_clone { "clone" } else { "out" }, [report::on_port(copy.port, &copy.bytes)])?;
        block.row("", copy.changes.iter().map(describe_change))?;
    }
    block.row("out", trace.out.is_empty().then_some(report::DROPPED))?;
    block.row("problem", &trace.problems)
}

fn describe_change(FieldChange { name, before, after }: &FieldChange) -> String {
    match (before, after) {
        (Some(before), Some(after)) => format!("{name}: {before} -> {after}"),
        (None, Some(fields)) => format!("{name} added: {fields}"),
        (_, None) => format!("{name} removed"),
    }
}
