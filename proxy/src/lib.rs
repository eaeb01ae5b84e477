//! The P4Runtime proxy that enforces a policy.
