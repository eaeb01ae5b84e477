//! The benchmark. It is seeded, and every ratio that it prints comes from one process.

mod any_entries;
mod compare;
mod hard;
mod measure;
mod network;
mod remote;
mod routes;
mod scenario;
mod source;
mod wire;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};
use scenario::Scenario;
use std::path::PathBuf;
use std::process::Command;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Arguments {
    /// The sections to run; all of them if none is named.
    sections: Vec<Section>,
    /// A folder with ONOS's pipelines in `onos-fabric` and `onos-fabric-full`, each a `bmv2.json` and a `p4info.txtpb`.
    #[arg(long)]
    onos: Option<PathBuf>,
    /// A command that starts simple_switch_grpc on `{address}`. Without it the embedded switch stands in.
    #[arg(long)]
    bmv2: Option<String>,
    /// A checkout of fabric-tna, which `source` reads.
    #[arg(long)]
    fabric_tna: Option<PathBuf>,
    /// The p4c-bm2-ss that `source` is compared with.
    #[arg(long, requires = "fabric_tna")]
    p4c: Option<PathBuf>,
    /// The size of the full routing table.
    #[arg(long, default_value_t = 1_000_000)]
    routes: usize,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Runs one section on one program. Each gets a process of its own, so that it starts with a clean heap.
    #[arg(long, hide = true, num_args = 2)]
    child: Vec<usize>,
    /// Serves on an address: as a switch of a kind, or with a switch's address and a policy as a gate.
    #[arg(long, hide = true, num_args = 2..=3)]
    serve: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Section {
    /// The cost of a route as the table grows, memory, and churn.
    Routes,
    /// A route against the plain checker and Z3.
    Reference,
    /// ACL entries, next hops and groups under a full table, and refusals.
    Hard,
    /// Routes over gRPC: straight to the switch, and through gates with and without rules.
    Wire,
    /// Single Writes while the gate compares a full table with the switch.
    Compare,
    /// Routes under `noninterference`.
    Labels,
    /// How `check --any-entries` grows, and a large pipeline's first verdict.
    AnyEntries,
    /// Routes in fat trees of 20 and 80 switches, under rules about the network.
    Network,
    /// Reading P4 source: how it grows, and a large program against p4c.
    Source,
}

fn run(arguments: &Arguments, section: Section, scenario: Scenario) -> Result<()> {
    match section {
        Section::Routes => routes::growth_and_churn(&scenario, arguments.routes),
        Section::Reference => routes::against_reference(&scenario),
        Section::Hard => hard::run(&scenario, arguments.routes),
        Section::Wire => wire::run(&scenario, arguments.bmv2.as_deref(), arguments.routes),
        Section::Compare => compare::run(&scenario, arguments.bmv2.as_deref(), arguments.routes),
        Section::Network => network::run(&scenario),
        Section::Source if scenario.is_fabric => Ok(()),
        Section::Source => source::run(arguments.fabric_tna.as_deref(), arguments.p4c.as_deref()),
        Section::Labels => routes::labelled(&scenario, arguments.routes),
        Section::AnyEntries => any_entries::run(&scenario, arguments.onos.as_deref()),
    }
}

fn main() -> Result<()> {
    let (arguments, all) = (Arguments::parse(), Section::value_variants());
    if !arguments.serve.is_empty() {
        return remote::serve(&arguments.serve);
    }
    if let [section, program] = arguments.child[..] {
        let scenario = match &arguments.onos {
            Some(onos) if program == 1 => Scenario::fabric(&onos.join("onos-fabric"), arguments.seed)?,
            _ => Scenario::tenants(arguments.seed)?,
        };
        return run(&arguments, all[section], scenario);
    }
    if arguments.onos.is_none() {
        println!("Without --onos, only `tenants` is measured.");
    }
    for (position, _) in all
        .iter()
        .enumerate()
        .filter(|(_, section)| arguments.sections.is_empty() || arguments.sections.contains(section))
    {
        for program in 0..=usize::from(arguments.onos.is_some()) {
            let mut child = Command::new(std::env::current_exe()?);
            child.args(std::env::args_os().skip(1)).args(["--child", &position.to_string(), &program.to_string()]);
            ensure!(child.status()?.success(), "a section failed");
        }
    }
    Ok(())
}
