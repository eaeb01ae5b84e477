//! Any P4 source gives a program that can run a packet, or an error.
#![no_main]

use p4gate_model::{Interpreter, Source, State};
use std::sync::Arc;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok((program, _)) = Source::new("fuzz.p4".as_ref(), input).sealed().load(None) else { return };
    let mut packet = [1; 96];
    packet[12..14].copy_from_slice(&[8, 0]);
    Interpreter::default().run(&State::new(Arc::new(program)), 1, &packet);
});
