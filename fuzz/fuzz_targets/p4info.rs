//! Any P4Info gives a schema that can be mirrored, or an error.
#![no_main]

use p4gate_model::{Program, State};
use std::sync::Arc;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(schema) = p4gate_p4info::Schema::from_file_bytes(input) else { return };
    _ = schema.packet_out_bytes(&Default::default());
    schema.packet_in(input);
    State::new(Arc::new(Program::schema_only(Arc::new(schema))));
});
