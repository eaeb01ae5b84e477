//! The checker from outside: named stories, and random updates held against brute force and the reference checker.

mod agreement;
mod brute_force;
mod gate;
mod oracle;
mod quirks;
mod random;
mod stories;
mod witnesses;
