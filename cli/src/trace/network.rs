//! `trace` through a network: each copy that leaves on a link is run on the switch at its other end.

use super::{Args, install, to_json, write_text};
use crate::input::packets::Arrival;
use crate::network::switch_named;
use crate::outcome::{Outcome, Result};
use crate::report::Block;
use crate::stdout::Stdout;
use p4gate_model::{Interpreter, State, Trace};
use p4gate_policy::{Endpoint, Network, Policy, SwitchId};
use serde_json::{Value, json};
use std::collections::{HashSet, VecDeque};
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

/// Enough for a loop to use up a TTL.
const MAX_HOPS: usize = 1024;

#[derive(Default)]
struct Journey {
    /// Breadth first.
    hops: Vec<(SwitchId, Arrival, Trace)>,
    out: Vec<(Endpoint, Vec<u8>)>,
    problems: Vec<String>,
    is_cut_short: bool,
}

fn travel(network: &Network, switches: &mut [(State, Interpreter)], first: SwitchId, arrival: Arrival) -> Journey {
    let (mut journey, mut open) = (Journey::default(), VecDeque::from([(first, arrival, HashSet::new())]));
    while let Some((switch, arrival, crossed)) = open.pop_front() {
        if journey.hops.len() == MAX_HOPS {
            journey.problems.push(format!("the copies are followed for {MAX_HOPS} hops, and go on"));
            journey.is_cut_short = true;
            break;
        }
        let (state, interpreter) = &mut switches[switch.0];
        let trace = interpreter.run(state, arrival.port, &arrival.packet);
        for copy in &trace.out {
            let (end, mut crossed) = (Endpoint { switch, port: copy.port }, crossed.clone());
            match network.peer(end) {
                None => journey.out.push((end, copy.bytes.clone())),
                Some(peer) if crossed.insert((peer, copy.bytes.clone())) => {
                    open.push_back((peer.switch, Arrival { port: peer.port, packet: copy.bytes.clone() }, crossed));
                }
                Some(peer) => {
                    journey.problems.push(format!("a loop: the same packet comes to {} again", network.describe(peer)))
                }
            }
        }
        journey.hops.push((switch, arrival, trace));
    }
    journey
}

impl Args {
    pub(super) fn run_in_network(&self, policy: &Path, first: &str) -> Result<Outcome> {
        let network = Policy::read(policy)?.network().cloned().ok_or("--policy: it has no `network`")?;
        let (first, loaded) = (
            switch_named(&network, first)?,
            self.pipelines.load(&network, Arc::new(self.files.load()?), &self.files.preprocessing)?,
        );
        let mut switches: Vec<_> =
            loaded.programs.iter().map(|(_, it)| (State::new(it.clone()), Interpreter::default())).collect();
        for (switch, entry) in loaded.read(&self.entries, &mut loaded.readers())? {
            install(&mut switches[switch.0].0, &entry)?;
        }
        let (mut out, mut outcome, names) = (Stdout::new(), Outcome::Holds, network.switches());
        for arrival in self.arrivals()? {
            let journey = travel(&network, &mut switches, first, arrival);
            let is_exact = !journey.is_cut_short && journey.hops.iter().all(|(.., trace)| trace.is_exact);
            outcome = if is_exact { outcome } else { Outcome::Undecided };
            if self.json {
                let hop = |(switch, arrival, trace): &(SwitchId, Arrival, Trace)| {
                    let mut hop = to_json(&loaded.programs[switch.0].1, arrival, trace);
                    hop["switch"] = names[switch.0].clone().into();
                    hop
                };
                let copy = |(end, bytes): &(Endpoint, _)| json!({"switch": names[end.switch.0], "port": end.port, "packet": hex::encode(bytes)});
                let (hops, copies): (Value, Value) =
                    (journey.hops.iter().map(hop).collect(), journey.out.iter().map(copy).collect());
                writeln!(
                    out,
                    "{}",
                    json!({"hops": hops, "out": copies, "problems": journey.problems, "exact": is_exact})
                )?;
                continue;
            }
            let block = &mut Block { out: &mut out, indent: 0 };
            for (switch, arrival, trace) in &journey.hops {
                block.row("switch", [&names[switch.0]])?;
                write_text(block, &loaded.programs[switch.0].1, arrival, trace)?;
                writeln!(block.out)?;
            }
            block.row("leaves", journey.out.iter().map(|(end, _)| network.describe(*end)))?;
            block.row("leaves", journey.out.is_empty().then_some("nowhere"))?;
            block.row("problem", &journey.problems)?;
        }
        out.flush()?;
        Ok(outcome)
    }
}
