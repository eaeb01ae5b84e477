//! The tag that carries a packet's progress under network-wide rules from switch to switch.
//!
//! It is the first header on every link between switches, and exists nowhere else. A switch parses it only on those
//! ports, so a packet from an edge port cannot forge one; and takes it off before the program runs.

use crate::check::{Check, Fate};
use crate::code::{Data, Slot, Step, Test};
use crate::document::{items, list, next_id};
use crate::loom::{Control, Joint, Side};
use crate::memory::{Memory, Moment};
use p4gate_model::program::{FieldId, HeaderId};
use p4gate_model::{DROP_PORT, PORT_WIDTH};
use p4gate_p4info::Bits;
use p4gate_policy::{
    Arithmetic, Bound, Comparison, Condition, Endpoint, Membership, NetworkKind, NetworkRule, Number, Ports,
};
use serde_json::json;

/// What one switch does for one network-wide rule.
///
/// A packet's progress is 0 if the rule does not bind it, and otherwise one more than the waypoints that it has passed.
#[derive(Clone, Debug)]
struct Journey {
    rule: String,
    /// Whether the rule binds a packet that enters the network here.
    starts: Condition,
    /// For each waypoint in order, whether it is this switch.
    waypoints: Vec<bool>,
    /// Where a packet may leave only once it has passed them all.
    exits: Vec<u32>,
}

/// A switch's place in a network. Every switch has the same rules in the same order, and so the same tag.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    pub(crate) link_ports: Vec<u32>,
    journeys: Vec<Journey>,
}

/// The ports are in order.
fn ranges(ports: &[u32]) -> Vec<(Bits, Bits)> {
    let number = |port: u32| Bits::from(u64::from(port));
    ports.chunk_by(|a, b| a + 1 == *b).map(|run| (number(run[0]), number(run[run.len() - 1]))).collect()
}

fn is_among(port: Number, ports: &[u32]) -> Condition {
    Condition::In { value: port, ranges: ranges(ports), arithmetic: Arithmetic { width: PORT_WIDTH, signed: false } }
}

fn not(condition: Condition) -> Condition {
    Condition::Not(Box::new(condition))
}

fn implies(test: Vec<Condition>, then: Condition) -> Condition {
    Condition::If(Box::new([Condition::All(test), then, Condition::Const(true)]))
}

impl Journey {
    fn width(&self) -> usize {
        (self.waypoints.len() + 1).ilog2() as usize + 1
    }

    /// The progress with which a packet leaves, given that with which it came.
    fn advance(&self, progress: u64) -> u64 {
        let next = progress.checked_sub(1).and_then(|passed| self.waypoints.get(passed as usize));
        progress + u64::from(next == Some(&true))
    }

    fn is(&self, number: Number, progress: u64) -> Condition {
        let arithmetic = Arithmetic { width: self.width(), signed: false };
        Condition::Compare { op: Comparison::Equal, left: number, right: Number::Const(progress.into()), arithmetic }
    }

    fn came_with(&self, field: FieldId, progress: u64) -> Condition {
        let untagged = match progress {
            0 => not(self.starts.clone()),
            1 => self.starts.clone(),
            _ => Condition::Const(false),
        };
        Condition::If(Box::new([Condition::Extracted(field.header), self.is(Number::Field(field), progress), untagged]))
    }

    fn done(&self) -> u64 {
        self.waypoints.len() as u64 + 1
    }
}

impl Place {
    /// `None` if no rule about the network has a monitor.
    pub(crate) fn of(bound: &Bound) -> Option<Self> {
        let Membership { network, switch, when } = bound.membership.as_ref()?;
        let links = network.links_of(*switch);
        let edges = |ports: &Ports| {
            let all = (0..=DROP_PORT).map(|port| Endpoint { switch: *switch, port });
            all.filter(|&end| ports.contains(end) && network.peer(end).is_none())
                .map(|end| end.port)
                .collect::<Vec<_>>()
        };
        let journey = |(rule, when): (&NetworkRule, &Condition)| {
            bound.monitors.iter().find(|monitor| monitor.rule == rule.name)?;
            let (waypoints, exits) = match &rule.kind {
                NetworkKind::Waypoint { to, through } => {
                    (through.iter().map(|step| step.contains(switch)).collect(), edges(to))
                }
                // The way out opens only after a waypoint that is nowhere.
                NetworkKind::Locality { within } => (
                    vec![false],
                    links.clone().filter(|(_, peer)| !within.contains(&peer.switch)).map(|(port, _)| port).collect(),
                ),
                _ => return None,
            };
            let starts = Condition::All(vec![is_among(Number::IngressPort, &edges(&rule.from)), when.clone()]);
            Some(Journey { rule: rule.name.clone(), starts, waypoints, exits })
        };
        let journeys: Vec<_> = network.rules().iter().zip(when).filter_map(journey).collect();
        (!journeys.is_empty()).then(|| Self { link_ports: links.map(|(port, _)| port).collect(), journeys })
    }

    pub(crate) fn first_rule(&self) -> &str {
        &self.journeys[0].rule
    }

    fn tag_bytes(&self) -> usize {
        self.journeys.iter().map(Journey::width).sum::<usize>().div_ceil(8)
    }

    /// For each journey, as assertions about the tagged program: the rule, and that its progress is passed on.
    pub(crate) fn conditions(&self, tag: HeaderId) -> impl Iterator<Item = (&str, [Condition; 2])> {
        self.journeys.iter().enumerate().map(move |(index, journey)| {
            let field = FieldId { header: tag, index };
            let early = (1..journey.done()).filter(|&progress| journey.advance(progress) < journey.done());
            let is_early = Condition::Any(early.map(|progress| journey.came_with(field, progress)).collect());
            let rule = implies(vec![Condition::Forward, is_among(Number::EgressPort, &journey.exits)], not(is_early));

            let to_link = is_among(Number::EgressPort, &self.link_ports);
            let mut carried = vec![
                implies(vec![Condition::Extracted(tag)], is_among(Number::IngressPort, &self.link_ports)),
                implies(vec![Condition::Emitted(tag)], to_link.clone()),
            ];
            carried.extend((0..=journey.done()).map(|progress| {
                let goes_on = vec![Condition::Forward, to_link.clone(), journey.came_with(field, progress)];
                implies(goes_on, journey.is(Number::Out(field), journey.advance(progress)))
            }));
            (journey.rule.as_str(), [rule, Condition::All(carried)])
        })
    }

    /// Has the program carry the tag. Nothing checks it yet.
    pub(crate) fn weave(&self, memory: &mut Memory) -> Result<(), String> {
        if memory.changes.reenters() || memory.changes.truncates {
            return Err(
                "the program resubmits, recirculates or truncates packets, and would see the tag in them".into()
            );
        }
        let (tag, bytes) = (memory.loom.name("tag"), self.tag_bytes());
        let fields: Vec<_> =
            self.journeys.iter().map(|journey| (memory.loom.name("progress"), journey.width())).collect();
        memory.loom.document.add_outermost_header(&tag, &fields);
        memory.loom.added.parsed_bits += bytes * 8;
        self.parse_first(memory, &tag);

        // The program's rules read the length as it arrived, so the tag comes off last.
        let mut put_on = vec![Step::set_valid(&tag, true)];
        for (journey, (field, width)) in self.journeys.iter().zip(fields) {
            let (field, progress) = (Slot { header: tag.clone(), field }, memory.loom.private("progress", width));
            let starts = Check::new(memory, Fate::Dropped).holds(&journey.starts, &Moment::Parsed)?;
            memory.on_arrival.push(progress.set(Test::is_valid(&tag).pick(field.read(), starts)));
            let here = (1..journey.done()).filter(|&progress| journey.advance(progress) > progress);
            let step: Data = Test::any(here.map(|passed| progress.is(passed))).into();
            put_on.push(field.set(progress.read().apply("+", step)));
        }
        let length = memory.slot(memory.program.standard.packet_length);
        let take_off = vec![Step::set_valid(&tag, false), length.set(length.read().apply("-", bytes as u64))];
        let take_off = Test::is_valid(&tag).then(take_off);
        memory.on_arrival.extend(take_off.clone());
        if memory.changes.clones {
            memory.loom.hook(Side::Before, Joint::Control(Control::Egress), take_off);
        }
        let to_link = memory.egress_port().within(&ranges(&self.link_ports));
        memory.loom.hook(Side::Before, Joint::Emit, to_link.then(put_on));
        Ok(())
    }

    /// Puts two states before the parser's first: one asks for the port, and one extracts the tag.
    fn parse_first(&self, memory: &mut Memory, tag: &str) {
        let port = memory.slot(memory.program.standard.ingress_port).json();
        let [start, on_link] = ["start", "on_link"].map(|purpose| memory.loom.name(purpose));
        let parser = memory.loom.document.block("parsers", "parser");
        let (id, own_start) = (next_id(items(parser, "parse_states")), parser["init_state"].take());
        let onward = json!({"type": "default", "value": null, "mask": null, "next_state": own_start});
        let case = |port: &u32| {
            let value = format!("{port:#06x}");
            json!({"type": "hexstr", "value": value, "mask": null, "next_state": on_link})
        };
        let cases: Vec<_> = self.link_ports.iter().map(case).chain([onward.clone()]).collect();
        let extract = json!({"op": "extract", "parameters": [{"type": "regular", "value": tag}]});
        list(parser, "parse_states").extend([
            json!({"name": start, "id": id, "parser_ops": [], "transition_key": [port], "transitions": cases}),
            json!({
                "name": on_link, "id": id + 1, "parser_ops": [extract], "transition_key": [], "transitions": [onward],
            }),
        ]);
        parser["init_state"] = start.into();
    }
}
