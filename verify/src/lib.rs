//! Decides whether an update creates a violation.

mod verdict;

pub use verdict::{Approved, FieldValue, Output, Refusal, Standing, Verdict, Violation, Witness};
