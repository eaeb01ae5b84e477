//! The schema, on a P4Info that has one of everything.
#![cfg(test)]

mod decode;
mod load;
mod notation;
mod usual;

use p4gate_p4info::Schema;

const P4INFO: &str = include_str!("p4info.txtpb");

fn schema() -> Schema {
    Schema::from_file_bytes(P4INFO.as_bytes()).unwrap()
}
