//! A P4 program's meaning: its loader, the switch's state, and the executor.

pub mod program;

pub use program::{DROP_PORT, Dialect, PORT_WIDTH, Program};
