//! A controller's bytes, on their way through inspection and validation into the mirror.
#![no_main]

use p4gate_proto::v1;
use p4gate_proto::wire::{Encoding, Shape, inspect};
use prost::Message;
use std::sync::LazyLock;

static UPDATE: LazyLock<Shape> = LazyLock::new(Shape::of::<v1::Update>);

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((program, bytes)) = p4gate_fuzz::pick(input) else { return };
    if let Some(usual) = program.schema.decode_usual(bytes) {
        assert_eq!(inspect(*UPDATE, bytes), Ok(Encoding::Plain));
        assert_eq!(v1::Update::decode(bytes).map(|wire| program.schema.decode(&wire)), Ok(Ok(usual)));
    }
    let (Ok(_), Ok(wire)) = (inspect(*UPDATE, bytes), v1::Update::decode(bytes)) else { return };
    // What the gate sends in place of ambiguous bytes is not ambiguous.
    assert_eq!(inspect(*UPDATE, &wire.encode_to_vec()), Ok(Encoding::Plain));
    let Ok(update) = program.schema.decode(&wire) else { return };
    program.schema.describe(&update);
    if let Some(canonical) = program.schema.encode(&update) {
        assert_eq!(program.schema.decode(&canonical).as_ref(), Ok(&update));
    }
    _ = p4gate_model::State::new(program.clone()).update(&update);
});
