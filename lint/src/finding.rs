//! What lint reports.

use p4gate_model::program::Place;
use serde::Serialize;
use std::fmt;

const SHOWN_CHARACTERS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Error,
    Warning,
    Note,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Finding {
    pub severity: Severity,
    /// `None` for a finding about the policy, or about the program as a whole.
    pub location: Option<Location>,
    /// The kind of finding, such as `label_flow`.
    pub code: &'static str,
    pub message: String,
    pub help: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Location {
    /// Unknown for code that the compiler made up.
    pub file: Option<String>,
    pub line: Option<usize>,
    /// The action, table, control or parser state.
    pub within: String,
    /// What is written there.
    pub text: String,
}

impl From<&Place> for Location {
    fn from(place: &Place) -> Self {
        let line = place.file.as_ref().map(|_| place.line);
        Self { file: place.file.clone(), line, within: place.owner.clone(), text: place.text.trim().into() }
    }
}

impl Finding {
    pub(crate) fn new(severity: Severity, code: &'static str, message: impl Into<String>) -> Self {
        Self { severity, location: None, code, message: message.into(), help: None }
    }

    pub(crate) fn at(self, location: impl Into<Location>) -> Self {
        Self { location: Some(location.into()), ..self }
    }

    pub(crate) fn with_help(self, help: impl Into<Option<String>>) -> Self {
        Self { help: help.into(), ..self }
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Note => "note",
        })
    }
}

/// `file:line: severity[code]: message`, as editors read it, then the source and the help on lines of their own.
impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.location {
            Some(Location { file: Some(file), line: Some(line), .. }) => write!(f, "{file}:{line}: ")?,
            Some(Location { file: Some(file), .. }) => write!(f, "{file}: ")?,
            _ => {}
        }
        write!(f, "{}[{}]: {}", self.severity, self.code, self.message)?;
        match &self.location {
            Some(Location { within, text, .. }) if !text.is_empty() && text != within => {
                let shown: String = text.chars().take(SHOWN_CHARACTERS).collect();
                let rest = if shown.len() < text.len() { " ..." } else { "" };
                write!(f, "\n    in {within}: {}{rest}", shown.replace(char::is_control, " "))?;
            }
            Some(Location { file: None, within, .. }) if !within.is_empty() => write!(f, "\n    in {within}")?,
            _ => {}
        }
        self.help.iter().try_for_each(|help| write!(f, "\n    help: {help}"))
    }
}
