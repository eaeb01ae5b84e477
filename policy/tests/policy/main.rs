//! The policy crate through its public API.
#![allow(clippy::unwrap_used, reason = "a test may panic")]

mod assertions;
mod entries;
mod files;
mod flows;
mod labels;
mod network;
mod paths;
mod public;

use p4gate_model::Program;
use p4gate_p4info::Schema;
use p4gate_policy::{Bound, Policy, PolicyError};
use std::sync::Arc;

/// A file, by its path from the repository's root.
fn read(path: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn schema_in(folder: &str) -> Schema {
    Schema::from_file_bytes(&read(&format!("{folder}/p4info.txtpb"))).unwrap()
}

fn program_in(folder: &str) -> Program {
    Program::load(Arc::new(schema_in(folder)), &read(&format!("{folder}/bmv2.json"))).unwrap()
}

fn program(name: &str) -> Program {
    program_in(&format!("testdata/{name}"))
}

/// `body` is the policy after its first line, which gives the version.
fn try_bind(program: &Program, body: &str) -> Result<Bound, PolicyError> {
    Policy::parse("policy.yaml", format!("version: 1\n{body}").as_bytes())?.bind(program)
}

fn bind(program: &Program, body: &str) -> Bound {
    try_bind(program, body).unwrap_or_else(|error| panic!("{error}"))
}

#[track_caller]
fn assert_refused(program: &Program, body: &str, expected: &str) {
    let error = try_bind(program, body).err().unwrap_or_else(|| panic!("accepted: {body}")).one_line();
    assert!(error.contains(expected), "{body}\n{error}");
}
