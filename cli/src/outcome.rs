//! How a command ends.

use serde::Serialize;
use std::io::{self, Write};
use std::process::ExitCode;

/// An error is always about usage or input. Its text is all that the user sees, so it names the file and the cause.
pub(crate) type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// The greater of two outcomes is the outcome of both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    /// Also the plain success of a command that judges nothing.
    #[default]
    Holds,
    Undecided,
    /// Some of the input was malformed, and the rest was judged.
    Invalid,
    Violated,
}

pub(crate) fn exit_code(result: Result<Outcome>) -> ExitCode {
    ExitCode::from(match result {
        Ok(Outcome::Holds) => 0,
        Ok(Outcome::Violated) => 1,
        Ok(Outcome::Invalid) => 2,
        Ok(Outcome::Undecided) => 3,
        Err(error) => {
            let text = error.to_string();
            // A policy's errors come as a whole annotated snippet.
            let label = if text.starts_with("error") { "" } else { "error: " };
            // With stderr closed there is nobody left to tell.
            let _ = writeln!(io::stderr(), "{label}{text}");
            2
        }
    })
}
