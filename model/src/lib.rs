//! A P4 program's meaning: its loader, the switch's state, and the executor.
//!
//! The semantics is written once, over the bits of a [`circuit::Circuit`]. Given variables it builds a formula. Given
//! constants every gate folds away, and it is the concrete [`Interpreter`].

mod bmv2;
pub mod circuit;
pub mod exec;
mod interpreter;
mod lower;
mod plan;
pub mod program;
mod source;
pub mod state;
mod trace;
mod v1model;

pub use bmv2::LoadError;
pub use interpreter::Interpreter;
pub use p4gate_frontend::SourceError;
pub use program::{DROP_PORT, Dialect, PORT_WIDTH, Program};
pub use source::Source;
pub use state::State;
pub use trace::{Digest, FieldChange, OutPacket, Trace, TraceStep};
