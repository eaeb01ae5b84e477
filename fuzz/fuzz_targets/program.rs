//! Any BMv2 JSON gives a program that can run a packet, or an error.
#![no_main]

use p4gate_model::{Interpreter, Program, State};
use std::sync::Arc;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((original, json)) = p4gate_fuzz::pick(input) else { return };
    let Ok(program) = Program::load(original.schema.clone(), json) else { return };
    let mut packet = [1; 96];
    packet[12..14].copy_from_slice(&[8, 0]);
    Interpreter::default().run(&State::new(Arc::new(program)), 1, &packet);
});
