//! Whether one switch keeps to its part of the covers. This is an ordinary prover's goal, so its proofs are cached.

use super::cover::{Cover, Turn};
use super::trail::destination;
use super::world::{self, Chooser, Exit, is_among, is_port};
use crate::assignment::Assignment;
use crate::counterexample::Counterexample;
use crate::mirror::{Mirror, candidates, visible};
use crate::prover::{Answer, Inquiry, Prover, Sites};
use crate::question::{Question, Role, Setting, Subject, View};
use crate::results::Fanout;
use crate::symbolic::{Posed, Shape, Tables};
use p4gate_model::PORT_WIDTH;
use p4gate_model::circuit::{Bit, Circuit, Gate, Word};
use p4gate_model::exec::{Lookup, Site};
use p4gate_model::state::Cube;
use p4gate_p4info::Bits;
use p4gate_policy::{Endpoint, Network, SwitchId};
use std::time::Instant;

/// Each goal keeps its proofs, in case the covers come back to it.
const MAX_GOALS: usize = 512;

pub(super) struct Local {
    pub(super) prover: Prover,
    /// The bits of an arriving packet that can decide where it goes.
    pub(super) steering: Bits,
    port: Word,
    packet: Word,
    exits: Vec<Exit>,
    /// By exit: which headers it has, of those that another can follow.
    layouts: Vec<Word>,
    lookups: Vec<(Lookup, Word)>,
    /// Every variable of the formula.
    inputs: Word,
    /// By rule: whether the packet enters the network here as one of the rule's.
    enters: Vec<Bit>,
    feasible: Bit,
    /// Whether the packet goes where the run does not follow it.
    escapes: Bit,
    goal: Option<Goal>,
}

struct Goal {
    position: usize,
    /// The ways in which a rule's packets come, each with whether this packet does.
    sources: Vec<(usize, Option<u32>, Bit)>,
    /// For each exit, the ports that a rule cares about: whether the copy leaves there, and whether the cover allows it.
    targets: Vec<Target>,
}

struct Target {
    rule: usize,
    exit: usize,
    port: u32,
    taken: Bit,
    allowed: Bit,
}

pub(super) enum Outcome {
    Keeps,
    Exceeds(Vec<Excess>),
    Unknown,
}

/// Something that the switch does, and a rule's cover lacks.
pub(super) struct Excess {
    pub(super) rule: usize,
    pub(super) turn: Turn,
    pub(super) layout: Bits,
    pub(super) sent: Cube,
}

struct Free<'a> {
    sites: Sites<'a>,
    lookups: Vec<(Lookup, Word)>,
}

impl Chooser for Free<'_> {
    fn result(&mut self, circuit: &mut Circuit, lookup: Lookup, width: usize) -> Word {
        let result = self.sites.result(circuit, Role { view: View::After, is_twin: false }, lookup.clone(), width);
        self.lookups.push((lookup, result.clone()));
        result
    }

    fn unknown(&mut self, circuit: &mut Circuit, _: Site, _: &Word, width: usize) -> Word {
        circuit.input_word(width)
    }
}

/// Whether the cover lets this packet arrive at this port.
fn may_arrive(circuit: &mut Circuit, cover: &Cover, at: Endpoint, packet: &Word) -> Bit {
    let cubes = cover.arriving.get(&at).into_iter().flat_map(|cubes| cubes.values());
    let inside: Vec<Bit> = cubes.map(|cube| circuit.all(cube.conditions(packet).map(|(_, bit)| bit))).collect();
    circuit.any(inside)
}

fn word_of(exit: &Exit) -> Word {
    exit.packet.bits.iter().copied().collect()
}

/// The variables of a word, each negated unless the value has it set.
fn set_to<'a>(word: &'a Word, value: &'a Bits) -> impl Iterator<Item = Bit> + 'a {
    word.iter().enumerate().map(|(position, &bit)| bit.is(value.bit(position)))
}

impl Local {
    pub(super) fn new(setting: &Setting, window: usize, repeats: usize) -> Self {
        let (question, shape) =
            (Question::absolute(Subject::Rules), Shape { repeats, fanout: Fanout::Sampled, packet: None });
        let (mut circuit, mut free) =
            (Circuit::default(), Free { sites: Sites::new(&question, &shape, None), lookups: Vec::new() });
        let (port, packet) = (circuit.input_word(PORT_WIDTH), world::any_packet(&mut circuit, window));
        let observed =
            world::run(setting, &mut circuit, &mut free, (&shape.fanout, &world::watch(repeats)), &port, &packet);
        let (run, rules) = (&observed.run, setting.policy.membership.as_ref().map_or(0, |it| it.when.len()));
        let exits = world::exits(&setting.program, &mut circuit, run, window);
        let leading = setting.program.deparser.order.split_last().map_or(&[][..], |(_, leading)| leading);
        let layouts =
            run.copies.iter().map(|copy| leading.iter().map(|&it| copy.machine.is_valid(it)).collect()).collect();
        let enters: Vec<Bit> = (0..rules).map(|rule| world::enters(setting, &mut circuit, run, rule)).collect();
        let (feasible, escapes) =
            (run.feasible, circuit.any(run.gaps().filter(|(_, gap)| !gap.is_covered()).map(|(guard, _)| guard)));

        let decisions = exits.iter().flat_map(|exit| exit.port.iter().copied().chain([exit.leaves]));
        let decisions: Vec<Bit> = decisions.chain([feasible, escapes]).chain(enters.iter().copied()).collect();
        let cone = circuit
            .cone(decisions.iter().chain(free.lookups.iter().flat_map(|(lookup, _)| lookup.key.iter())).copied());
        let steering = packet.bits.iter().map(|bit| cone[bit.gate()]).collect();
        let inputs: Word = circuit.bits().filter(|bit| *circuit.gate(bit.gate()) == Gate::Input).collect();
        let mut posed = Posed {
            runs: vec![observed],
            unknowns: Vec::new(),
            // All that a later goal can depend on.
            goals: decisions.into_iter().chain(exits.iter().flat_map(|exit| exit.packet.bits.to_vec())).collect(),
            approximations: Vec::new(),
            is_exact: Bit::TRUE,
            elsewhere: Bit::FALSE,
            watched: vec![inputs.clone()],
        };
        let (sites, lookups) = (free.sites.finish(&mut circuit, &posed), free.lookups);
        posed.goals.clear();
        let prover = Prover::of_formula(setting, question.clone(), shape.clone(), circuit, posed, sites);
        let packet = packet.bits.iter().copied().collect();
        Self { prover, steering, port, packet, exits, layouts, lookups, inputs, enters, feasible, escapes, goal: None }
    }

    pub(super) fn fits(&self, window: usize, repeats: usize) -> bool {
        self.packet.len() == window * 8 && self.prover.shape.repeats == repeats
    }

    pub(super) fn is_overgrown(&self) -> bool {
        self.prover.is_overgrown() || self.goal.as_ref().is_some_and(|goal| goal.position > MAX_GOALS)
    }

    pub(super) fn renewed(&self, setting: &Setting) -> Self {
        Self::new(setting, self.packet.len() / 8, self.prover.shape.repeats)
    }

    pub(super) fn forget_goal(&mut self) {
        self.goal = None;
    }

    /// A solution is a packet that a cover lets in, with a copy that the cover does not let out.
    fn pose(&mut self, (network, switch): (&Network, SwitchId), covers: &[Option<Cover>]) -> Goal {
        let circuit = self.prover.circuit();
        let (mut sources, mut targets, mut exceeds) = (Vec::new(), Vec::new(), Bit::FALSE);
        for (rule, cover) in covers.iter().enumerate().filter_map(|(rule, cover)| Some((rule, cover.as_ref()?))) {
            // Each way in, with whether the port is its own, and whether the packet is.
            let mut ways = Vec::new();
            for (port, _) in network.links_of(switch) {
                let inside = may_arrive(circuit, cover, Endpoint { switch, port }, &self.packet);
                ways.push((Some(port), is_port(circuit, &self.port, port), inside));
            }
            ways.push((None, !circuit.any(ways.iter().map(|way| way.1)), self.enters[rule]));
            let first = sources.len();
            sources.extend(ways.iter().map(|&(from, is_here, inside)| (rule, from, circuit.and(is_here, inside))));
            let comes = circuit.any(sources[first..].iter().map(|source| source.2));

            let to = destination(&network.rules()[rule].kind);
            let is_free = |&port: &u32| network.peer(Endpoint { switch, port }).is_none();
            let delivery = to.and_then(|to| Some((to, to.of(switch).flatten().find(is_free)?)));
            let mut strays = self.escapes;
            for (position, exit) in self.exits.iter().enumerate() {
                let mut ports: Vec<_> = delivery
                    .iter()
                    .map(|&(to, port)| (port, is_among(circuit, network, to, switch, &exit.port), Bit::TRUE))
                    .collect();
                for (port, peer) in network.links_of(switch) {
                    let inside = may_arrive(circuit, cover, peer, &word_of(exit));
                    ports.push((port, is_port(circuit, &exit.port, port), inside));
                }
                for (port, is_there, inside) in ports {
                    let turning =
                        ways.iter().filter(|way| cover.turns.contains(&Turn { switch, from: way.0, to: port }));
                    let may_turn = circuit.any(turning.map(|way| way.1));
                    let (taken, allowed) = (circuit.and(exit.leaves, is_there), circuit.and(may_turn, inside));
                    let is_excess = circuit.and(taken, !allowed);
                    strays = circuit.or(strays, is_excess);
                    targets.push(Target { rule, exit: position, port, taken, allowed });
                }
            }
            let strays = circuit.all([comes, strays, self.feasible]);
            exceeds = circuit.or(exceeds, strays);
        }
        Goal { position: self.prover.goal_for(exceeds), sources, targets }
    }

    pub(super) fn ask(
        &mut self,
        place: (&Network, SwitchId),
        covers: &[Option<Cover>],
        mirror: &mut Mirror,
        about_change: bool,
        deadline: Instant,
    ) -> Outcome {
        let goal = match &self.goal {
            Some(goal) => goal.position,
            None => {
                let goal = self.pose(place, covers);
                self.goal.insert(goal).position
            }
        };
        let inquiry = &mut Inquiry { mirror, deadline, solver_calls: &mut 0 };
        match if about_change { self.prover.through_change(inquiry, goal) } else { self.prover.anywhere(inquiry, goal) }
        {
            Answer::Proved => Outcome::Keeps,
            Answer::OutOfTime => Outcome::Unknown,
            Answer::Found(found) => {
                let excesses = self.excesses(place, mirror, &found);
                if excesses.is_empty() { Outcome::Unknown } else { Outcome::Exceeds(excesses) }
            }
        }
    }

    /// What the solution does beyond the covers, on its own port and on every other link.
    fn excesses(
        &mut self,
        (network, switch): (&Network, SwitchId),
        mirror: &Mirror,
        found: &Counterexample,
    ) -> Vec<Excess> {
        let (circuit, mut excesses) = (&*self.prover.circuit(), Vec::new());
        let Some(goal) = &self.goal else { return excesses };
        let others = network.links_of(switch).map(|(port, _)| port).filter(|&port| port != found.port);
        for port in others.chain([found.port]) {
            let port = Bits::from(u64::from(port));
            let mut values: Vec<Bit> =
                set_to(&self.inputs, &found.watched[0]).chain(set_to(&self.port, &port)).collect();
            let mut run = Assignment::of(circuit, values.iter().copied());
            if !goal.sources.iter().any(|source| run.value(source.2)) {
                continue;
            }
            // The solution is right only about the lookups that it depends on.
            let mut reasons = Vec::new();
            for (lookup, result) in &self.lookups {
                let matching = mirror.matching(lookup.relation, &run.word(&lookup.key));
                let candidates = candidates(&matching, &Fanout::Sampled);
                let picked =
                    found.picks.iter().find(|(_, site, pick)| *site == lookup.site && candidates.contains(pick));
                values.extend(set_to(result, picked.map(|pick| &pick.2).or(candidates.first()).unwrap_or(&Bits::ZERO)));
                run = Assignment::of(circuit, values.iter().copied());
                let looked_at = visible(&matching).fold(Bits::ZERO, |mask, source| &mask | &source.region.looked_at());
                if run.value(lookup.guard) {
                    reasons
                        .extend(looked_at.set_positions().map(|bit| lookup.key.bit(bit)).chain(result.iter().copied()));
                }
            }
            for &(rule, from, comes) in &goal.sources {
                for target in goal.targets.iter().filter(|target| target.rule == rule) {
                    if run.value(comes) && run.value(target.taken) && !run.value(target.allowed) {
                        // The copy stands for all that get here for the same reasons.
                        run.forget_justification();
                        let layout = &self.layouts[target.exit];
                        run.justify(reasons.iter().chain(layout.iter()).copied().chain([comes, target.taken]));
                        let sent = word_of(&self.exits[target.exit]);
                        let sent = Cube::new(&run.word(&sent), run.fixed_mask(&sent, u8::MAX));
                        excesses.push(Excess {
                            rule,
                            turn: Turn { switch, from, to: target.port },
                            layout: run.word(layout),
                            sent,
                        });
                    }
                }
            }
        }
        excesses
    }
}
