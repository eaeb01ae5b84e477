//! The `p4gate` binary. Each command is a module with its `Args` and its `run`.

mod audit;
mod check;
mod daemon;
mod demo;
mod diff;
mod init;
mod input;
mod lint;
mod manual;
mod network;
mod outcome;
mod p4info;
mod progress;
mod report;
mod serve;
mod solver_flags;
mod stdout;
mod switch;
mod testgen;
mod trace;
mod weave;

use clap::{CommandFactory, Parser};
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A P4Runtime proxy that refuses writes which would break a policy.
#[derive(Parser)]
#[command(
    name = "p4gate",
    version,
    after_help = "Exit status: 0 holds, 1 violated, 2 bad usage or input, 3 undecided."
)]
enum Command {
    /// Watch the gate refuse three bad writes. Needs no files.
    Demo(demo::Args),
    /// Stand between controllers and a switch, and refuse what would break the policy.
    Serve(Box<serve::Args>),
    /// Run the embedded P4Runtime switch.
    Switch(switch::Args),
    /// Check entries or updates against a policy, with no switch.
    Check(check::Args),
    /// Run packets through a program, and show their path and what leaves.
    Trace(trace::Args),
    /// Make packets that try every part of a program, and compare what a real switch did with them.
    Testgen(testgen::Args),
    /// Report label flows, faults and dead code in a program, before any write.
    Lint(lint::Args),
    /// Print a starter policy for a program.
    Init(init::Args),
    /// Write a program with the policy's monitors woven into it.
    Weave(weave::Args),
    /// Prove that two programs treat every packet alike, or show a packet on which they differ.
    Diff(diff::Args),
    /// Print the P4Info of a program's source.
    #[command(name = "p4info")]
    P4Info(p4info::Args),
    /// List, follow, verify or explain the audit log.
    Audit(audit::Args),
    /// Print a completion script for a shell.
    Completions(manual::Completions),
    /// Write the man pages into a folder.
    Man(manual::Man),
    /// Print the JSON Schema of the policy or the config, for an editor.
    Schema(manual::Schema),
}

fn main() -> ExitCode {
    outcome::exit_code(match Command::parse() {
        Command::Demo(args) => args.run(),
        Command::Serve(args) => args.run(),
        Command::Switch(args) => args.run(),
        Command::Check(args) => args.run(),
        Command::Trace(args) => args.run(),
        Command::Testgen(args) => args.run(),
        Command::Lint(args) => args.run(),
        Command::Init(args) => args.run(),
        Command::Weave(args) => args.run(),
        Command::Diff(args) => args.run(),
        Command::P4Info(args) => args.run(),
        Command::Audit(args) => args.run(),
        Command::Completions(args) => args.run(Command::command()),
        Command::Man(args) => args.run(Command::command()),
        Command::Schema(args) => args.run(),
    })
}
