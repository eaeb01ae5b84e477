//! The assertion language: its syntax, and its lowering to conditions on one program.

mod lower;
mod sets;
mod strings;
mod syntax;

pub(crate) use lower::{Lowering, Scope};
pub(crate) use sets::Sets;
pub(crate) use syntax::Assertion;
