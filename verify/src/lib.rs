//! Decides whether an update creates a violation.
//!
//! `question` turns a program and a policy into a formula in which every lookup's result is free. A `prover` keeps one
//! such formula in a solver, teaches it only as much about the tables as a proof needs, and keeps the proofs. The
//! [`Checker`] asks the provers, and replays every counterexample before it believes it.

mod any_entries;
mod assignment;
mod checker;
mod counterexample;
mod installable;
mod likeness;
mod mirror;
mod monitors;
mod network;
mod packet_out;
mod prover;
mod question;
mod reference;
mod replay;
mod results;
mod sat;
mod smtlib;
pub mod survey;
mod symbolic;
#[doc(hidden)]
pub mod testgen;
mod verdict;
mod whole_table;
mod witness;

pub use checker::{Checker, Options, Replacement, Statistics};
pub use likeness::{Difference, Incomparable, Likeness};
pub use monitors::{LinkTag, MonitorClaim, MonitorProof};
pub use network::{Absence, NetworkChecker};
pub use packet_out::PacketScreen;
pub use reference::Reference;
pub use verdict::{Approved, AtFault, FieldValue, Hop, Output, Refusal, Standing, Verdict, Violation, Witness};
