//! Every input of the relay is run through every state, by code that shares only the interpreter with the checker.

use crate::{Net, parse, word};
use p4gate_model::{Interpreter, State};
use p4gate_p4info::Update;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

type Rng = Xoshiro256PlusPlus;
/// A switch and a port.
type End = (usize, u32);
/// Each a port and a packet.
type Copies = Vec<(u32, u8)>;
/// The rule, where the packet enters, the packet, and where it goes wrong.
type Violation = (usize, End, u8, Option<End>);

/// Entries name no other ports, so port 0 stands for all the rest.
const PORTS: u32 = 4;

struct Rule {
    kind: &'static str,
    from: usize,
    to: usize,
    /// The waypoints, or the switches that the packet has to stay within.
    switches: Vec<usize>,
    dst: Option<u8>,
}

struct World {
    links: BTreeMap<End, End>,
    rules: Vec<Rule>,
}

/// A state, and what it makes of each input.
#[derive(Clone)]
struct Switch {
    state: State,
    sends: Rc<BTreeMap<(u32, u8), Copies>>,
}

impl Switch {
    fn new(state: State) -> Self {
        let run = |(port, packet)| {
            let out = Interpreter::default().run(&state, port, &[packet]).out;
            ((port, packet), out.iter().map(|copy| (copy.port, copy.bytes[0])).collect())
        };
        Self {
            sends: Rc::new((0..=PORTS).flat_map(|port| (0..8).map(move |bits| (port, bits << 5))).map(run).collect()),
            state,
        }
    }

    fn with<'a>(&self, updates: impl IntoIterator<Item = &'a Update>) -> Option<Self> {
        let mut state = self.state.clone();
        updates.into_iter().try_for_each(|update| state.update(update)).ok().map(|()| Self::new(state))
    }
}

impl Rule {
    fn random(rng: &mut Rng, count: usize) -> Self {
        let kind = ["waypoint", "locality", "isolate", "reach", "reach", "loop_free"][rng.random_range(0..6)];
        let mut switches: Vec<usize> = (0..rng.random_range(1..=2)).map(|_| rng.random_range(0..count)).collect();
        let from = rng.random_range(0..count);
        switches.extend((kind == "locality").then_some(from));
        let dst = (kind == "reach" || rng.random_bool(0.5)).then(|| rng.random_range(0..4));
        Self { kind, from, to: rng.random_range(0..count), switches, dst }
    }

    fn yaml(&self, name: usize) -> String {
        let (from, to) = (self.from, self.to);
        let list = self.switches.iter().map(|switch| format!("s{switch}")).collect::<Vec<_>>().join(", ");
        let body = match self.kind {
            "waypoint" => format!("{{from: s{from}, to: s{to}, through: [{list}]}}"),
            "locality" => format!("{{from: s{from}, within: [{list}]}}"),
            "loop_free" => "true".into(),
            _ => format!("{{from: s{from}, to: s{to}}}"),
        };
        let when = self.dst.map(|dst| format!(", when: label.dst == {dst}")).unwrap_or_default();
        format!("  - {{name: '{name}', {}: {body}{when}}}\n", self.kind)
    }
}

impl World {
    /// The places at which copies of one packet do what the rule is about.
    fn events(&self, states: &[Switch], rule: &Rule, entry: End, packet: u8) -> BTreeSet<Option<End>> {
        let (mut events, mut seen) = (BTreeSet::new(), BTreeSet::new());
        let mut open = vec![(entry, packet, 0, BTreeSet::new())];
        while let Some((at, packet, passed, crossed)) = open.pop() {
            let passed = passed + usize::from(rule.switches.get(passed) == Some(&at.0));
            for &(port, sent) in &states[at.0].sends[&(at.1, packet)] {
                let (here, mut crossed) = ((at.0, port), crossed.clone());
                match (rule.kind, self.links.get(&here)) {
                    ("loop_free", Some(_)) if !crossed.insert(here) => return [None].into(),
                    ("locality", Some(peer)) if !rule.switches.contains(&peer.0) => _ = events.insert(Some(here)),
                    (_, Some(&peer)) => {
                        let next = (peer, sent, passed, crossed);
                        open.extend(seen.insert(next.clone()).then_some(next));
                    }
                    ("isolate", None) if at.0 == rule.to => _ = events.insert(Some(here)),
                    ("waypoint", None) if at.0 == rule.to && passed < rule.switches.len() => {
                        _ = events.insert(Some(here))
                    }
                    ("reach", None) if at.0 == rule.to => return [None].into(),
                    (_, None) => {}
                }
            }
        }
        events
    }

    fn violations(&self, states: &[Switch]) -> BTreeSet<Violation> {
        let mut violations = BTreeSet::new();
        for (position, rule) in self.rules.iter().enumerate() {
            let ends = (0..states.len()).flat_map(|switch| (0..=PORTS).map(move |port| (switch, port)));
            for entry in
                ends.filter(|end| !self.links.contains_key(end) && (rule.kind == "loop_free" || end.0 == rule.from))
            {
                for packet in
                    (0..8).map(|bits| bits << 5).filter(|packet| rule.dst.is_none_or(|dst| packet >> 6 == dst))
                {
                    let mut events = self.events(states, rule, entry, packet);
                    if rule.kind == "reach" {
                        events = events.is_empty().then_some(None).into_iter().collect();
                    }
                    violations.extend(events.into_iter().map(|place| (position, entry, packet, place)));
                }
            }
        }
        violations
    }
}

fn random_network(rng: &mut Rng) -> (World, Net, String) {
    let count = rng.random_range(2..=4);
    let mut ends: Vec<End> = (0..count).flat_map(|switch| (1..PORTS).map(move |port| (switch, port))).collect();
    ends.shuffle(rng);
    let pairs: Vec<_> =
        ends.chunks_exact(2).take(rng.random_range(count..=count + 1)).map(|it| (it[0], it[1])).collect();
    let links: Vec<_> = pairs.iter().map(|(a, b)| format!("[s{}/{}, s{}/{}]", a.0, a.1, b.0, b.1)).collect();
    let names: Vec<_> = (0..count).map(|switch| format!("s{switch}")).collect();
    let rules: Vec<Rule> = (0..rng.random_range(1..=2)).map(|_| Rule::random(rng, count)).collect();
    let policy = format!(
        "network: {{switches: [{}], links: [{}]}}\nrules:\n{}",
        names.join(", "),
        links.join(", "),
        rules.iter().enumerate().map(|(name, rule)| rule.yaml(name)).collect::<String>()
    );
    let programs: Vec<_> = (0..count).map(|_| if rng.random_bool(0.3) { "flipping" } else { "plain" }).collect();
    let world = World { links: pairs.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).collect(), rules };
    (world, Net::new(&programs, &policy), format!("{programs:?}\n{policy}"))
}

/// `keys` holds the entries' keys so far. Each has a priority of its own, so that a state decides every packet.
fn random_update(rng: &mut Rng, keys: &mut Vec<String>) -> String {
    let (verb, port) = (["insert", "insert", "modify", "delete"][rng.random_range(0..4)], rng.random_range(1..=PORTS));
    let with = |key: &str, content: String| {
        if verb == "delete" { format!("{verb} {key}") } else { format!("{verb} {key} -> {content}") }
    };
    if rng.random_bool(0.2) {
        let ports = (1..=PORTS).filter(|&other| other == port || rng.random_bool(0.5));
        return with("multicast 1", ports.map(|port| format!("{port} ")).collect());
    }
    let action = match rng.random_range(0..8) {
        0 => "drop".into(),
        1 | 2 => "flood group=1".into(),
        3 | 4 => format!("relabel port={port} dst={}", rng.random_range(0..4)),
        _ => format!("output port={port}"),
    };
    if verb != "insert" && !keys.is_empty() {
        return with(&keys[rng.random_range(0..keys.len())], action);
    }
    let mut key = format!("hops priority={}", rng.random_range(1..100) * 100 + keys.len());
    for (name, values) in [("port", 1..=PORTS), ("dst", 0..=3), ("tag", 0..=1)] {
        key.extend(rng.random_bool(0.35).then(|| format!(" {name}={}", rng.random_range(values))));
    }
    keys.push(key.clone());
    with(&key, action)
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("P4GATE_SEEDS").map_or(20, |count| count.parse().expect("a number of seeds"))
}

#[test]
fn an_update_is_refused_exactly_when_it_creates_a_violation() {
    let (mut refused, mut passed_despite_standing) = (BTreeSet::new(), 0);
    for seed in seeds() {
        let rng = &mut Rng::seed_from_u64(seed);
        let (world, mut net, mut story) = random_network(rng);
        let mut states: Vec<Switch> = net.checkers.iter().map(|checker| Switch::new(checker.state().clone())).collect();
        let (mut keys, mut standing) = (vec![Vec::new(); states.len()], world.violations(&states));
        for _ in 0..40 {
            let switch = rng.random_range(0..states.len());
            let (line, checker) = (random_update(rng, &mut keys[switch]), &mut net.checkers[switch]);
            let (update, mut after) = (parse(checker, &line), states.clone());
            let Some(updated) = states[switch].with([&update]) else { continue };
            after[switch] = updated;
            let violations = world.violations(&after);
            let broken: BTreeSet<_> = violations.difference(&standing).map(|it| it.0.to_string()).collect();
            let (verdict, is_applied) = (word(&checker.stage(&update, None)), rng.random_bool(0.9));
            story += &format!("s{switch} {line}: {verdict} {is_applied}\n");
            assert!(
                if broken.is_empty() { verdict == "ok" } else { broken.contains(&verdict) },
                "seed {seed}, {broken:?}:\n{story}"
            );
            refused.extend(verdict.parse().map(|rule: usize| world.rules[rule].kind));
            passed_despite_standing += usize::from(verdict == "ok" && !violations.is_empty());
            checker.settle(&[is_applied]);
            if verdict == "ok" && is_applied {
                (states, standing) = (after, violations);
            } else if is_applied && rng.random_bool(0.3) {
                story += "  and yet installed\n";
                checker.install(&update).unwrap();
                (states, standing) = (after, violations);
            }
        }
        for (rule, found) in net.network.standing().into_iter().enumerate() {
            let is_broken = standing.iter().any(|violation| violation.0 == rule);
            let verdict = found.problem.map(|problem| word(&p4gate_verify::Verdict::Refused(problem)));
            assert_eq!(verdict, is_broken.then(|| rule.to_string()), "seed {seed}:\n{story}");
        }
    }
    assert!(refused.len() == 5 && passed_despite_standing > 100, "{refused:?} {passed_despite_standing}");
}

#[test]
fn no_subset_of_staged_updates_creates_a_violation() {
    let mut largest = 0;
    for seed in seeds().step_by(2) {
        let rng = &mut Rng::seed_from_u64(seed);
        let (world, mut net, mut story) = random_network(rng);
        let mut states: Vec<Switch> = net.checkers.iter().map(|checker| Switch::new(checker.state().clone())).collect();
        let mut keys = vec![Vec::new(); states.len()];
        for _ in 0..10 {
            let (switch, standing) = (rng.random_range(0..states.len()), world.violations(&states));
            let (checker, mut staged) = (&mut net.checkers[switch], Vec::new());
            for _ in 0..4 {
                let line = random_update(rng, &mut keys[switch]);
                let update = parse(checker, &line);
                let verdict = word(&checker.stage(&update, None));
                story += &format!("s{switch} {line}: {verdict}\n");
                staged.extend((verdict == "ok").then_some(update));
            }
            let with = |subset: usize| {
                let mut states = states.clone();
                let chosen = staged.iter().enumerate().filter(|(position, _)| subset >> position & 1 == 1);
                states[switch] = states[switch].with(chosen.map(|(_, update)| update)).unwrap();
                states
            };
            for subset in 1..1 << staged.len() {
                assert!(
                    world.violations(&with(subset)).is_subset(&standing),
                    "seed {seed}, subset {subset:b}:\n{story}"
                );
            }
            let subset = rng.random_range(0..16) | rng.random_range(0..16);
            story += &format!("applied {subset:b}\n");
            checker.settle(&(0..staged.len()).map(|position| subset >> position & 1 == 1).collect::<Vec<_>>());
            (states, largest) = (with(subset), largest.max(staged.len()));
        }
    }
    assert_eq!(largest, 4);
}
