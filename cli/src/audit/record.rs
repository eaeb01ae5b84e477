//! One record of the audit log, as people read it.

use super::lines::Line;
use crate::report::Block;
use p4gate_verify::Witness;
use serde::Deserialize;
use serde_json::Value;
use std::io::{self, Write};

/// Verdicts and events stay text, so that a log from a later version can still be listed.
#[derive(Deserialize)]
pub(super) struct Record {
    pub(super) time: String,
    pub(super) switch: Option<String>,
    pub(super) controller: Option<String>,
    pub(super) verdict: Option<String>,
    pub(super) rule: Option<String>,
    pub(super) witness: Option<Witness>,
    pub(super) previous: Option<String>,
    event: Option<String>,
    update: Option<String>,
    message: Option<String>,
    repeats: Option<u64>,
    policy: Option<String>,
    pipeline: Option<String>,
}

impl Record {
    pub(super) fn parse(line: &Line) -> Result<Self, String> {
        let parsed = serde_json::from_slice(&line.bytes).and_then(|mut value| {
            make_printable(&mut value);
            Self::deserialize(value)
        });
        parsed.map_err(|error| format!("{}: this is not an audit record: {error}", line.place))
    }

    pub(super) fn one_line(&self) -> String {
        let repeats = self.repeats.map(|times| format!("(repeated {times}x)"));
        let subject = self.update.as_ref().or(self.message.as_ref());
        let columns = [Some(&self.time), self.switch.as_ref(), self.verdict.as_ref(), self.event.as_ref()];
        let columns =
            columns.into_iter().chain([self.controller.as_ref(), self.rule.as_ref(), subject, repeats.as_ref()]);
        columns.flatten().map(String::as_str).collect::<Vec<_>>().join("  ")
    }

    pub(super) fn explain(&self, out: &mut impl Write) -> io::Result<()> {
        let mut block = Block { out, indent: 0 };
        block.row("time", [&self.time])?;
        for (label, text) in [
            ("switch", &self.switch),
            ("policy", &self.policy),
            ("pipeline", &self.pipeline),
            ("from", &self.controller),
            ("update", &self.update),
            ("event", &self.event),
            ("verdict", &self.verdict),
            ("repeats", &self.repeats.map(|times| times.to_string())),
            ("rule", &self.rule),
            ("why", &self.message),
        ] {
            block.row(label, text)?;
        }
        self.witness.iter().try_for_each(|witness| block.witness(witness))
    }
}

/// Names in a record come from controllers, which must not get to send control sequences to a terminal.
fn make_printable(value: &mut Value) {
    match value {
        Value::String(text) if text.contains(char::is_control) => *text = text.escape_debug().to_string(),
        Value::Array(items) => items.iter_mut().for_each(make_printable),
        Value::Object(fields) => fields.values_mut().for_each(make_printable),
        _ => {}
    }
}
