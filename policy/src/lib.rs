//! The operator's policy: YAML in, rules bound to a program out.

mod rule;

pub use rule::{Arithmetic, At, Comparison, Condition, Hazard, Kind, Mode, Number, Operator, Rule};
