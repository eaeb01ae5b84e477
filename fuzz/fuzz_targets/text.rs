//! A message that is read from text or JSON can be written as text and read again.
#![no_main]

use p4gate_proto::{from_json, from_text, to_text, v1::WriteRequest};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(text) = p4gate_p4info::decode_text(input) else { return };
    if let Ok(request) = from_text::<WriteRequest>(&text).or_else(|_| from_json(&text)) {
        assert_eq!(from_text(&to_text(&request)), Ok(request));
    }
});
