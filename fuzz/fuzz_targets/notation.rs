//! An update in the one-line notation reads the same from its own description.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((program, line)) = p4gate_fuzz::pick(input) else { return };
    if let Ok(update) = program.schema.parse_update(&String::from_utf8_lossy(line)) {
        assert_eq!(program.schema.parse_update(&program.schema.describe(&update)), Ok(update));
    }
});
