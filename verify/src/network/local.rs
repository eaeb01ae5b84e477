//! Whether one switch keeps to its part of the covers. This is an ordinary prover's goal, so its proofs are cached.

use super::cover::{Cover, Turn};
use super::trail::destination;
use super::wire::{Sent, Wire, in_cube};
use super::world::{self, Chooser, is_among, is_port};
use crate::assignment::{Assignment, set_to};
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
use p4gate_policy::{Endpoint, Network, NetworkKind, SwitchId};
use rustc_hash::FxHashMap;
use std::time::Instant;

/// Each goal keeps its proofs, in case the covers come back to it.
const MAX_GOALS: usize = 512;
/// How many of a selector's members, or of a group's replicas, one solution is run with.
const MAX_PICKS: usize = 16;

pub(super) struct Local {
    pub(super) prover: Prover,
    /// The bits of an arriving packet that can decide where it goes.
    pub(super) steering: Bits,
    port: Word,
    packet: Word,
    exits: Vec<Wire>,
    lookups: Vec<(Lookup, Word)>,
    /// Every variable of the formula.
    inputs: Word,
    /// By rule: whether the packet enters the network here as one of the rule's.
    enters: Vec<Bit>,
    feasible: Bit,
    /// Whether the packet goes where the run does not follow it.
    escapes: Bit,
    /// Can always be true, and depends on every lookup, so that a goal with it is about them all.
    any_lookup: Bit,
    /// By rule: whether the tables have no say in which packets enter as the rule's.
    has_fixed_entry: Vec<bool>,
    goal: Option<Goal>,
    /// The position of the last goal, if the covers have changed since only by letting this switch send more.
    stricter_goal: Option<usize>,
    /// Whether the packet lies in a cube. Each new goal asks again about nearly all.
    in_cube: FxHashMap<Cube, Bit>,
}

struct Goal {
    position: usize,
    /// The ways in which a rule's packets come, each with whether this packet does.
    sources: Vec<(usize, Option<u32>, Bit)>,
    /// By rule: the position of the goal that one of its packets comes here.
    visits: Vec<Option<usize>>,
    /// For each exit, the ports that a rule cares about: whether the copy leaves there, and whether the cover allows
    /// it.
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
    /// The copies that take the turn, if they have been worked out.
    pub(super) sent: Option<Sent>,
}

/// A switch, and what its network knows.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub(super) network: &'a Network,
    pub(super) switch: SwitchId,
    pub(super) covers: &'a [Option<Cover>],
    /// The bits of a packet that some switch looks at. Cubes speak of no others.
    pub(super) steering: &'a Bits,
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

/// Whether the cover lets this copy go to this port of another switch.
fn may_send(circuit: &mut Circuit, cover: &Cover, to: Endpoint, exit: &mut Wire) -> Bit {
    let cubes = cover.arriving.get(&to).into_iter().flatten();
    let inside: Vec<Bit> = cubes.map(|(layout, cube)| exit.lies_in(circuit, layout, cube)).collect();
    circuit.any(inside)
}

impl Local {
    pub(super) fn new(setting: &Setting, window: usize, repeats: usize) -> Self {
        let (question, shape) =
            (Question::absolute(Subject::ALL_RULES), Shape { repeats, fanout: Fanout::Sampled, packet: None });
        let (mut circuit, mut free) =
            (Circuit::default(), Free { sites: Sites::new(&question, &shape, None), lookups: Vec::new() });
        let (port, packet) = (circuit.input_word(PORT_WIDTH), world::any_packet(&mut circuit, window));
        let observed =
            world::run(setting, &mut circuit, &mut free, (&shape.fanout, &world::watch(repeats)), &port, &packet);
        let (run, rules) = (&observed.run, setting.policy.membership.as_ref().map_or(0, |it| it.when.len()));
        let exits = world::exits(&setting.program, &mut circuit, run, window);
        let wire = |(copy, exit)| Wire::new(&setting.program, &mut circuit, copy, exit);
        let exits: Vec<Wire> = run.copies.iter().zip(exits).map(wire).collect();
        let enters: Vec<Bit> = (0..rules).map(|rule| world::enters(setting, &mut circuit, run, rule)).collect();
        let (feasible, escapes) =
            (run.feasible, circuit.any(run.gaps().filter(|(_, gap)| !gap.is_covered()).map(|(guard, _)| guard)));

        let decisions = exits.iter().flat_map(|exit| exit.port.iter().copied().chain([exit.leaves]));
        let decisions: Vec<Bit> = decisions.chain([feasible, escapes]).chain(enters.iter().copied()).collect();
        let cone = circuit
            .cone(decisions.iter().chain(free.lookups.iter().flat_map(|(lookup, _)| lookup.key.iter())).copied());
        let steering = packet.bits.iter().map(|bit| cone[bit.gate()]).collect();
        let results = || free.lookups.iter().flat_map(|(_, result)| result.iter().copied());
        let is_fixed = |&enters: &Bit| {
            let cone = circuit.cone([enters, feasible]);
            results().all(|bit| !cone[bit.gate()])
        };
        let (has_fixed_entry, anyhow) = (enters.iter().map(is_fixed).collect(), circuit.input());
        let any_result = circuit.any(results());
        let any_lookup = circuit.or(anyhow, any_result);
        let inputs: Word = circuit.bits().filter(|bit| *circuit.gate(bit.gate()) == Gate::Input).collect();
        let mut posed = Posed {
            runs: vec![observed],
            unknowns: Vec::new(),
            // All that a later goal can depend on.
            goals: decisions.into_iter().chain(exits.iter().flat_map(Wire::bits)).chain([any_lookup]).collect(),
            approximations: Vec::new(),
            is_exact: Bit::TRUE,
            elsewhere: Bit::FALSE,
            watched: vec![inputs.clone()],
        };
        let (sites, lookups) = (free.sites.finish(&mut circuit, &posed), free.lookups);
        posed.goals.clear();
        let prover = Prover::of_formula(setting, question.clone(), shape.clone(), circuit, posed, sites).hasty();
        let packet = packet.bits.iter().copied().collect();
        Self {
            prover,
            steering,
            port,
            packet,
            exits,
            lookups,
            inputs,
            enters,
            feasible,
            escapes,
            any_lookup,
            has_fixed_entry,
            goal: None,
            stricter_goal: None,
            in_cube: FxHashMap::default(),
        }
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
        (self.goal, self.stricter_goal) = (None, None);
    }

    /// For covers that let this switch send more, and let nothing more come to it. Its proofs still hold.
    pub(super) fn relax_goal(&mut self) {
        self.stricter_goal = self.goal.take().map(|goal| goal.position).or(self.stricter_goal);
    }

    /// A solution is a packet that a cover lets in, with a copy that the cover does not let out.
    fn pose(&mut self, Place { network, switch, covers, .. }: Place) -> Goal {
        let circuit = self.prover.circuit();
        let (mut sources, mut targets, mut exceeds) = (Vec::new(), Vec::new(), Bit::FALSE);
        let mut visits = vec![None; covers.len()];
        for (rule, cover) in covers.iter().enumerate().filter_map(|(rule, cover)| Some((rule, cover.as_ref()?))) {
            // Each way in, with whether the port is its own, and whether the packet is.
            let mut ways = Vec::new();
            for (port, _) in network.links_of(switch) {
                let cubes = cover.arriving.get(&Endpoint { switch, port }).into_iter().flat_map(|cubes| cubes.values());
                let holds = |cube: &Cube| {
                    *self.in_cube.entry(cube.clone()).or_insert_with(|| in_cube(circuit, &self.packet, cube))
                };
                let inside: Vec<Bit> = cubes.map(holds).collect();
                ways.push((Some(port), is_port(circuit, &self.port, port), circuit.any(inside)));
            }
            ways.push((None, !circuit.any(ways.iter().map(|way| way.1)), self.enters[rule]));
            let first = sources.len();
            sources.extend(ways.iter().map(|&(from, is_here, inside)| (rule, from, circuit.and(is_here, inside))));
            let comes = circuit.any(sources[first..].iter().map(|source| source.2));
            if self.has_fixed_entry[rule] && matches!(network.rules()[rule].kind, NetworkKind::Reach { .. }) {
                visits[rule] = Some(circuit.all([comes, self.feasible, self.any_lookup]));
            }

            let to = destination(&network.rules()[rule].kind);
            let is_free = |&port: &u32| network.peer(Endpoint { switch, port }).is_none();
            let delivery = to.and_then(|to| Some((to, to.of(switch).flatten().find(is_free)?)));
            let mut strays = self.escapes;
            for (position, exit) in self.exits.iter_mut().enumerate() {
                let mut ports: Vec<_> = delivery
                    .iter()
                    .map(|&(to, port)| (port, is_among(circuit, network, to, switch, &exit.port), Bit::TRUE))
                    .collect();
                for (port, peer) in network.links_of(switch) {
                    let inside = may_send(circuit, cover, peer, exit);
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
        let visits = visits.into_iter().map(|goal| Some(self.prover.goal_for(goal?))).collect();
        let position = self.prover.goal_for(exceeds);
        if let Some(stricter) = self.stricter_goal.take() {
            self.prover.inherit_proofs(position, stricter);
        }
        Goal { position, sources, visits, targets }
    }

    /// Whether it is proved that no packet in a `reach` rule's cover makes a lookup that the change alters.
    pub(super) fn is_spared(&mut self, place: Place, rule: usize, mirror: &mut Mirror, deadline: Instant) -> bool {
        let Some(goal) = self.goal(place).visits[rule] else { return false };
        let inquiry = &mut Inquiry { mirror, deadline, solver_calls: &mut 0 };
        matches!(self.prover.through_change(inquiry, goal), Answer::Proved)
    }

    fn goal(&mut self, place: Place) -> &Goal {
        let goal = self.goal.take().unwrap_or_else(|| self.pose(place));
        self.goal.insert(goal)
    }

    pub(super) fn ask(&mut self, place: Place, mirror: &mut Mirror, about_change: bool, deadline: Instant) -> Outcome {
        let goal = self.goal(place).position;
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

    /// What the solution does beyond the covers. Running it with each other pick, and on each other link if it takes a
    /// new turn, shows more for less than a solver call.
    fn excesses(&self, place: Place, mirror: &Mirror, found: &Counterexample) -> Vec<Excess> {
        let (mut excesses, mut picks) = (Vec::new(), 1);
        for pick in 0..MAX_PICKS {
            if pick == picks {
                break;
            }
            let known = excesses.len();
            picks = picks.max(self.try_out(place, mirror, found, (found.port, pick), &mut excesses));
            let is_new =
                |it: &Excess| place.covers[it.rule].as_ref().is_some_and(|cover| !cover.turns.contains(&it.turn));
            if excesses[known..].iter().any(is_new) {
                for (port, _) in place.network.links_of(place.switch).filter(|&(port, _)| port != found.port) {
                    self.try_out(place, mirror, found, (port, pick), &mut excesses);
                }
            }
        }
        excesses
    }

    /// Runs the solution's packet on a port, with each choice among results moved on by `pick` places. Gives the most
    /// results that a lookup could choose from.
    fn try_out(
        &self,
        place: Place,
        mirror: &Mirror,
        found: &Counterexample,
        (port, pick): (u32, usize),
        excesses: &mut Vec<Excess>,
    ) -> usize {
        let mut run =
            Assignment::of(self.prover.formula(), set_to(&self.inputs, &found.watched[found.watched.len() - 1][0]));
        run.set(set_to(&self.port, &u64::from(port).into()));
        // The solution is right only about the lookups that it depends on.
        let (mut reasons, mut picks) = (Vec::new(), 1);
        for (lookup, result) in &self.lookups {
            let matching = mirror.matching(lookup.relation, &run.word(&lookup.key));
            let candidates = candidates(&matching, &Fanout::Sampled);
            let is_picked = |result| found.picks.iter().any(|(_, site, it)| *site == lookup.site && it == result);
            let first = candidates.iter().position(is_picked).unwrap_or(0);
            run.set(set_to(result, candidates.iter().cycle().nth(first + pick).unwrap_or(&Bits::ZERO)));
            if run.value(lookup.guard) {
                let looked_at = visible(&matching).fold(Bits::ZERO, |mask, source| &mask | &source.region.looked_at());
                reasons.extend(looked_at.set_positions().map(|bit| lookup.key.bit(bit)).chain(result.iter().copied()));
                picks = picks.max(candidates.len());
            }
        }
        let Some(goal) = &self.goal else { return picks };
        for &(rule, from, comes) in &goal.sources {
            for target in goal.targets.iter().filter(|target| target.rule == rule) {
                if !run.value(comes) {
                    break;
                } else if run.value(target.taken) && !run.value(target.allowed) {
                    let reasons = reasons.iter().copied().chain([comes, target.taken]);
                    let sent =
                        (port == found.port).then(|| self.exits[target.exit].alike(&mut run, reasons, place.steering));
                    excesses.push(Excess { rule, turn: Turn { switch: place.switch, from, to: target.port }, sent });
                }
            }
        }
        picks
    }
}
