//! Any YAML gives a policy that binds, or an error that can be shown. Config files use the same reader.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((program, yaml)) = p4gate_fuzz::pick(input) else { return };
    if let Err(error) = p4gate_policy::Policy::parse("policy.yaml", yaml).and_then(|policy| policy.bind(program)) {
        assert!(!error.to_string().is_empty() && !error.one_line().contains('\n'));
    }
});
