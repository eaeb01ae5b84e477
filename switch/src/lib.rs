//! An embedded P4Runtime switch.
