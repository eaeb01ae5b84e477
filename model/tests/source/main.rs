//! Programs that come as P4 source. `verify/tests/likeness` holds more of the language against p4c.
#![cfg(test)]

mod errors;
mod language;
mod p4info;
mod preprocessor;

use p4gate_model::{Interpreter, Program, Source, SourceError, State};
use std::sync::Arc;

/// A program on packets of four bytes, `h.a` to `h.d`. `ingress` is all that its ingress holds.
fn text(declarations: &str, ingress: &str) -> String {
    format!(
        "#include <v1model.p4>
{declarations}
header h_t {{ bit<8> a; bit<8> b; bit<8> c; bit<8> d; }}
struct meta_t {{}}
parser P(packet_in packet, out h_t h, inout meta_t meta, inout standard_metadata_t std) {{
    state start {{ packet.extract(h); transition accept; }}
}}
control Idle(inout h_t h, inout meta_t meta) {{ apply {{}} }}
control E(inout h_t h, inout meta_t meta, inout standard_metadata_t std) {{ apply {{}} }}
control D(packet_out packet, in h_t h) {{ apply {{ packet.emit(h); }} }}
control I(inout h_t h, inout meta_t meta, inout standard_metadata_t std) {{
{ingress}
}}
V1Switch(P(), Idle(), I(), E(), Idle(), D()) main;"
    )
}

fn source(declarations: &str, ingress: &str) -> Source {
    Source::new("test.p4".as_ref(), text(declarations, ingress).as_bytes())
}

#[track_caller]
fn load(source: &Source) -> Program {
    source.load(None).unwrap_or_else(|error| panic!("{error}")).0
}

#[track_caller]
fn refusal(source: &Source) -> SourceError {
    source.load(None).map(drop).expect_err("a refusal")
}

/// What becomes of the packet 1, 2, 3, 4.
#[track_caller]
fn output(source: &Source) -> Vec<u8> {
    let mut trace = Interpreter::default().run(&State::new(Arc::new(load(source))), 1, &[1, 2, 3, 4]);
    assert_eq!((trace.out.len(), &trace.problems[..]), (1, &[][..]));
    trace.out.remove(0).bytes
}
