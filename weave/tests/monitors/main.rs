//! Woven pipelines, run on the interpreter.
#![allow(clippy::unwrap_used, reason = "helpers of tests")]

mod detours;
mod proof;
mod reactions;
mod recordings;
mod tags;

use p4gate_model::{Interpreter, Program, State, Trace};
use p4gate_p4info::Schema;
use p4gate_policy::Policy;
use p4gate_verify::Options;
use p4gate_weave::{Error, Woven};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

const KEY: [u8; 16] = [7; 16];
const PATIENT: Options = Options { cpu_port: None, budget: Duration::from_secs(300) };

fn folder(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn load(path: &str) -> (Program, Vec<u8>) {
    let read = |name| std::fs::read(folder(path).join(name)).unwrap();
    let (schema, json) = (Schema::from_file_bytes(&read("p4info.txtpb")).unwrap(), read("bmv2.json"));
    (Program::load(Arc::new(schema), &json).unwrap(), json)
}

fn policy(rules: &[&str]) -> Policy {
    let rules: Vec<_> = rules.iter().enumerate().map(|(at, rule)| format!("{{name: r{at}, {rule}}}")).collect();
    Policy::parse("policy.yaml", format!("{{version: 1, rules: [{}]}}", rules.join(", ")).as_bytes()).unwrap()
}

/// The rules are called `r0`, `r1` and so on.
fn weave(path: &str, rules: &[&str]) -> Result<Woven, Error> {
    let (program, json) = load(path);
    p4gate_weave::weave(&json, &program, &policy(rules).bind(&program).unwrap(), &KEY, PATIENT)
}

/// The woven pipeline as a switch loads it, reports included.
fn switch(woven: &Woven, entries: &[&str]) -> State {
    let schema = woven.program.schema.clone();
    let mut state = State::new(Arc::new(Program::load(schema.clone(), &woven.json).unwrap()));
    entries.iter().for_each(|line| state.update(&schema.parse_update(line).unwrap()).unwrap());
    state
}

fn send(state: &State, port: u32, packet: &[u8]) -> Trace {
    let trace = Interpreter::default().run(state, port, packet);
    assert_eq!(trace.problems, [""; 0]);
    trace
}

fn ports(trace: &Trace) -> Vec<u32> {
    let mut ports: Vec<_> = trace.out.iter().map(|copy| copy.port).collect();
    ports.sort_unstable();
    ports
}

/// The monitors that counted the packet.
fn hits(trace: &Trace) -> Vec<u64> {
    trace.counted.iter().filter(|(counter, _)| counter == "p4gate.hits").map(|&(_, cell)| cell).collect()
}
