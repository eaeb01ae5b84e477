//! Whatever is taken for BMv2's JSON begins like JSON.
#![no_main]

use p4gate_proto::DeviceConfig;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let DeviceConfig::Bmv2 { json } = DeviceConfig::recognise(input) {
        assert!(json.trim_ascii_start().starts_with(b"{"));
    }
});
