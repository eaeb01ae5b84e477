//! Holds what a switch did against the model.

use super::copies_to_json;
use crate::input::{self, content_lines, packets};
use crate::outcome::{Outcome, Result};
use crate::report::{self, Block, count};
use crate::stdout::Stdout;
use p4gate_model::{Interpreter, State};
use p4gate_p4info::decode_text;
use p4gate_verify::Output;
use p4gate_verify::testgen::{Agreement, Prediction};
use serde::Deserialize;
use serde_json::json;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

#[derive(Deserialize)]
struct Line {
    port: u32,
    packet: String,
    out: Option<Vec<Copy>>,
    /// The switch aborted or hung.
    #[serde(default)]
    stopped: bool,
    #[serde(default)]
    entries: Vec<String>,
}

#[derive(Deserialize)]
struct Copy {
    port: u32,
    packet: String,
}

struct Observation {
    arrival: packets::Arrival,
    /// `None` if the switch stopped.
    out: Option<Vec<Output>>,
    /// With the line's own entries, if it has any.
    state: Option<State>,
}

fn parse(text: &str, given: &State) -> std::result::Result<Observation, String> {
    let line: Line = serde_json::from_str(text).map_err(|error| {
        let cause = error.to_string().replace("at line 1 column", "at column");
        format!(r#"{cause}; each line is one {{"port": 1, "packet": "HEX", "out": [{{"port": 2, "packet": "HEX"}}]}}"#)
    })?;
    let copy = |copy: Copy| Ok(Output { port: copy.port, packet: packets::parse_hex(&copy.packet)? });
    let out = match (line.out, line.stopped) {
        (_, true) => None,
        (Some(out), false) => Some(out.into_iter().map(copy).collect::<std::result::Result<_, String>>()?),
        (None, false) => return Err(r#"it has no `out`; for a dropped packet, write "out": []"#.into()),
    };
    let mut state = None;
    for entry in &line.entries {
        let update = given.program().schema.parse_update(entry);
        let installed = update.and_then(|update| state.get_or_insert_with(|| given.clone()).update(&update));
        installed.map_err(|error| format!("`{entry}`: {error}"))?;
    }
    Ok(Observation { arrival: packets::arrival(Some(line.port), packets::parse_hex(&line.packet)?)?, out, state })
}

pub(super) fn compare(path: &Path, given: &State, budget: Duration, as_json: bool) -> Result<Outcome> {
    let text = decode_text(&input::read(path)?).map_err(input::in_file(path))?;
    let parse = |(number, line)| {
        Ok((number, parse(line, given).map_err(|cause| format!("{}:{number}: {cause}", path.display()))?))
    };
    let observations = content_lines(&text).map(parse).collect::<Result<Vec<_>>>()?;
    if observations.is_empty() {
        return Err(format!("{}: it holds no observations", path.display()).into());
    }
    let (mut out, mut outcome, mut agreeing) = (Stdout::new(), Outcome::Holds, 0);
    for (number, observation) in &observations {
        let (state, arrival) = (observation.state.as_ref().unwrap_or(given), &observation.arrival);
        let mut prediction = Prediction::of(state, arrival.port, &arrival.packet);
        let (verdict, cause) = match prediction.compare(observation.out.as_deref(), budget) {
            Agreement::Agrees => {
                agreeing += 1;
                continue;
            }
            Agreement::Undecided(cause) => (Outcome::Undecided, Some(cause)),
            _ => (Outcome::Violated, None),
        };
        outcome = outcome.max(verdict);
        let word = if cause.is_some() { "undecided" } else { "differs" };
        if as_json {
            let expected = copies_to_json(&prediction.expected());
            writeln!(
                out,
                "{}",
                json!({"line": number, "verdict": word, "message": cause, "out": expected, "stops": prediction.stops()})
            )?;
        } else {
            writeln!(out, "{:<9} {}:{number}", word.to_uppercase(), path.display())?;
            let mut block = Block { out: &mut out, indent: 10 };
            block.row("why", cause)?;
            explain(&mut block, state, observation, &prediction)?;
        }
    }
    if !as_json {
        writeln!(
            out,
            "{agreeing} of {} as the model says.",
            count(observations.len(), "packet fared", "packets fared")
        )?;
    }
    out.flush()?;
    Ok(outcome)
}

fn explain(
    block: &mut Block<impl Write>,
    state: &State,
    seen: &Observation,
    prediction: &Prediction,
) -> io::Result<()> {
    let or_dropped = |lines: Vec<String>| if lines.is_empty() { vec![report::DROPPED.into()] } else { lines };
    block.row("packet", [report::on_port(seen.arrival.port, &seen.arrival.packet)])?;
    block.row("path", Interpreter::default().run(state, seen.arrival.port, &seen.arrival.packet).path())?;
    let mut expected = Vec::new();
    for copy in prediction.expected() {
        expected.push(report::on_port(copy.port, &copy.packet));
        expected.extend(copy.mask.map(|mask| format!("under the mask {}", hex::encode(mask))));
    }
    block.row("model", prediction.stops().map_or_else(|| or_dropped(expected), |fault| vec![fault]))?;
    block.row("", (!prediction.is_certain()).then_some("or other copies, by the unknowns; none fits"))?;
    let observed =
        seen.out.as_ref().map(|out| out.iter().map(|copy| report::on_port(copy.port, &copy.packet)).collect());
    block.row("switch", observed.map_or_else(|| vec!["it stopped".into()], or_dropped))
}
