//! The exact question: is there a packet with an event in one view that it does not have in the other?
//!
//! "It has the event" needs one copy, so a *chain* follows one, which the solver chooses at each hop. "It does not"
//! speaks of all copies, so a *tree* follows them all, but grows only where a solution goes.

use super::fabric::{Fabric, Scope};
use super::hop::{Formula, Pick};
use super::replay::{Candidate, Choice, Replayed, replay};
use super::trail::{Arrival, Step};
use super::world::{self, Exit};
use crate::assignment::Assignment;
use crate::counterexample::{Passage, Tidy, completed, does_not_replay, tidied};
use crate::question::{Setting, View};
use crate::verdict::{Violation, out_of_time};
use p4gate_model::PORT_WIDTH;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Gap, Packet};
use p4gate_p4info::Bits;
use p4gate_policy::{Endpoint, Network, NetworkKind, SwitchId};
use std::sync::Arc;
use std::time::Instant;

const MAX_HOPS: usize = 24;
const MAX_TREE: usize = 256;
const USUAL_PORTS: u64 = 4;
/// A witness gets the first of these lengths that will do, from the shortest Ethernet frame up.
const USUAL_LENGTHS: [usize; 4] = [60, 128, 256, 1500];

pub(super) enum Finding {
    /// With a number of hops that no packet exceeds.
    Holds(usize),
    Violated(Arc<Violation>),
    /// The answer depends on a switch that has staged updates or is out of sync.
    Needs(SwitchId),
    /// A packet goes where a switch's run does not follow it.
    Escapes(Gap, String),
    Undecided(String),
}

struct Search<'a> {
    fabric: &'a mut Fabric,
    network: &'a Network,
    rule: usize,
    scope: Scope<'a>,
    deadline: Instant,
    formula: Formula,
    entry: Arrival,
    /// Of the chain, then of the tree.
    views: [View; 2],
    unknown: Vec<SwitchId>,
    /// Whether the packet is one of the rule's, and every hop of the chain stands for something.
    admitted: Bit,
    /// Whether the chain meets no switch that is out of sync.
    is_known: Bit,
    /// The first such switch through which a violation is possible.
    doubt: Option<SwitchId>,
}

/// No packet of the rule makes more than `depth` hops in the state before, if that is given.
pub(super) fn run(fabric: &mut Fabric, rule: usize, scope: Scope, depth: Option<usize>, deadline: Instant) -> Finding {
    let network = fabric.network.clone();
    let Some(mut formula) = Formula::new(fabric) else {
        return Finding::Undecided("a multicast group has too many combinations of backup replicas".into());
    };
    let (circuit, spec) = (&mut formula.circuit, &network.rules()[rule]);
    let entry = if let Scope::Packet(from, bytes) = scope {
        let at = fabric.switches().map(|switch| Bit::from(switch == from.switch)).collect();
        let bits = Packet::of(bytes)
            .bits
            .iter()
            .copied()
            .chain(std::iter::repeat(Bit::FALSE))
            .take(formula.window * 8)
            .collect();
        Arrival::entering(
            &spec.kind,
            at,
            Word::number(from.port.into(), PORT_WIDTH),
            Packet { bits, ..Packet::of(bytes) },
        )
    } else {
        let number = circuit.input_word((usize::BITS - fabric.members.len().leading_zeros()) as usize);
        let is_at = |switch: SwitchId| match spec.from.has_switch(switch) {
            true => circuit.equal(&number, &Word::number(switch.0 as u64, number.len())),
            false => Bit::FALSE,
        };
        let at = fabric.switches().map(is_at).collect();
        Arrival::entering(&spec.kind, at, circuit.input_word(PORT_WIDTH), world::any_packet(circuit, formula.window))
    };
    let views = match spec.kind {
        NetworkKind::Reach { .. } => [View::Before, View::After],
        _ => [View::After, View::Before],
    };
    let unknown = fabric.switches().filter(|&switch| fabric.is_unknown(switch)).collect();
    let (admitted, is_known, doubt, network) = (Bit::TRUE, Bit::TRUE, None, &*network);
    let mut search =
        Search { fabric, network, rule, scope, deadline, formula, entry, views, unknown, admitted, is_known, doubt };
    match (search.deepen(depth), search.doubt) {
        (Ok(_) | Err(Finding::Undecided(_)), Some(switch)) => Finding::Needs(switch),
        (Ok(depth), None) => Finding::Holds(depth),
        (Err(finding), _) => finding,
    }
}

/// One of the exits, as the solver likes.
fn any_one(circuit: &mut Circuit, mut exits: Vec<Exit>, otherwise: &Arrival) -> Exit {
    let nothing = || Exit { leaves: Bit::FALSE, port: otherwise.port.clone(), packet: otherwise.packet.clone() };
    let last = exits.pop().unwrap_or_else(nothing);
    exits.into_iter().fold(last, |rest, exit| {
        let (choice, bits) = (circuit.input(), exit.packet.bits.iter().zip(rest.packet.bits.iter()));
        Exit {
            leaves: circuit.select(choice, exit.leaves, rest.leaves),
            port: circuit.select_word(choice, &exit.port, &rest.port),
            packet: Packet {
                bits: bits.map(|(&this, &other)| circuit.select(choice, this, other)).collect(),
                length: circuit.select_word(choice, &exit.packet.length, &rest.packet.length),
            },
        }
    })
}

impl Search<'_> {
    fn solve(&mut self, roots: &[Bit], open: &[Arrival]) -> Result<Option<Vec<Pick>>, Finding> {
        let watched: Vec<Bit> = open.iter().map(|arrival| arrival.exists(&mut self.formula.circuit)).collect();
        let answer = self.formula.solve(&mut self.fabric.members, roots, &watched, self.deadline);
        answer.ok_or_else(|| Finding::Undecided(out_of_time(self.fabric.budget)))
    }

    /// Prefers a packet that enters at one of the first ports, which is where a reader expects a host.
    fn solve_plainly(&mut self, roots: &[Bit], open: &[Arrival]) -> Result<Option<Vec<Pick>>, Finding> {
        let is_usual = self.formula.circuit.in_range(&self.entry.port, &1.into(), &USUAL_PORTS.into());
        let Some(picks) = self.solve(roots, open)? else { return Ok(None) };
        if Assignment::new(&self.formula.circuit, Some(&self.formula.sat)).value(is_usual) {
            return Ok(Some(picks));
        }
        self.solve(&[roots, &[is_usual]].concat(), open)?
            .map_or_else(|| self.solve(roots, open), |picks| Ok(Some(picks)))
    }

    fn step(&mut self, from: &Arrival, exit: &Exit) -> Step {
        from.step(&mut self.formula.circuit, (self.network, &self.network.rules()[self.rule].kind), &self.unknown, exit)
    }

    fn deepen(&mut self, known_depth: Option<usize>) -> Result<usize, Finding> {
        let mut arrival = self.entry.clone();
        let mut through = Bit::from(matches!(self.scope, Scope::Packet(..) | Scope::State));
        for depth in 1..=MAX_HOPS {
            self.formula.add_hop(self.fabric, self.scope, self.views[0], arrival.clone(), 0);
            let (admitted, changes) = (if depth == 1 { self.enters() } else { self.admitted }, self.meets_change());
            let (circuit, hop) = (&mut self.formula.circuit, &self.formula.hops[depth - 1]);
            let (mut exits, is_lost) = (hop.exits.clone(), circuit.any(self.unknown.iter().map(|it| arrival.at[it.0])));
            (self.admitted, through) = (circuit.and(admitted, hop.feasible), circuit.or(through, changes));
            self.is_known = circuit.and(self.is_known, !is_lost);
            if let (Scope::State, View::Before) = (self.scope, self.views[0]) {
                // With no state before, `reach` asks only whether every packet gets there.
                return self.refute(Bit::TRUE, &Word::default()).map(|()| depth);
            }
            exits.extend((is_lost != Bit::FALSE).then(|| self.formula.any_exit(is_lost)));
            let exit = any_one(&mut self.formula.circuit, exits, &arrival);
            let Step { event, place, next } = self.step(&arrival, &exit);
            let goal = self.formula.circuit.and(event, through);
            self.refute(goal, &place)?;
            self.rule_out_gaps()?;
            arrival = next;

            // Beyond the longest path that there was, only a packet that has met the change goes on.
            let goes_on =
                [self.admitted, arrival.exists(&mut self.formula.circuit), known_depth.map_or(Bit::TRUE, |_| through)];
            if goes_on[1] == Bit::FALSE {
                return Ok(depth);
            } else if known_depth.is_some_and(|known| depth < known) {
                continue;
            }
            if !self.gets_further(&goes_on, &arrival)? {
                return Ok(depth);
            }
        }
        Err(Finding::Undecided(format!("a packet can make more than {MAX_HOPS} hops")))
    }

    /// A packet that comes over a link again unchanged can do nothing that it could not do the first time. Comparing
    /// whole packets makes a large formula, so that is left until some packet does come again.
    fn gets_further(&mut self, goes_on: &[Bit], arrival: &Arrival) -> Result<bool, Finding> {
        let comes_again = arrival.repeats(&mut self.formula.circuit, false);
        if self.solve(goes_on, &[])?.is_none() {
            return Ok(false);
        } else if comes_again == Bit::FALSE || self.solve(&[goes_on, &[!comes_again]].concat(), &[])?.is_some() {
            return Ok(true);
        }
        let is_new = !arrival.repeats(&mut self.formula.circuit, true);
        Ok(self.solve(&[goes_on, &[is_new]].concat(), &[])?.is_some())
    }

    fn enters(&mut self) -> Bit {
        let (Formula { circuit, groups, hops, .. }, mut enters) = (&mut self.formula, Bit::FALSE);
        for switch in self.fabric.switches().filter(|it| self.entry.at[it.0] != Bit::FALSE) {
            let part = groups.iter().zip(&hops[0].parts).find(|(group, _)| group.switches.contains(&switch));
            let here = match self.fabric.members[switch.0].running().zip(part) {
                Some((running, (_, part))) => {
                    let trusts_assumptions = !matches!(self.scope, Scope::Packet(..));
                    world::enters(
                        &Setting { trusts_assumptions, ..running.setting.clone() },
                        circuit,
                        &part.run,
                        self.rule,
                    )
                }
                None => world::is_among(
                    circuit,
                    self.network,
                    &self.network.rules()[self.rule].from,
                    switch,
                    &self.entry.port,
                ),
            };
            let here = circuit.and(here, self.entry.at[switch.0]);
            enters = circuit.or(enters, here);
        }
        enters
    }

    /// Whether the chain's last hop is one that differs between the views.
    fn meets_change(&mut self) -> Bit {
        let (Formula { circuit, groups, hops, .. }, mut meets) = (&mut self.formula, Bit::FALSE);
        let Some(hop) = hops.last() else { return meets };
        let Scope::Change(switch) = self.scope else {
            return if let Scope::Push(switch) = self.scope { hop.arrival.at[switch.0] } else { meets };
        };
        let parts = groups.iter().zip(&hop.parts).filter(|(group, _)| group.switches.contains(&switch));
        for (lookup, ..) in parts.flat_map(|(_, part)| &part.lookups) {
            let shifts = self.fabric.members[switch.0].running().into_iter().flat_map(|it| &it.mirror.shifts);
            for shift in shifts.filter(|shift| shift.relation == lookup.relation) {
                let inside = shift.region.holds(circuit, &lookup.key);
                let here = circuit.all([hop.arrival.at[switch.0], lookup.guard, inside]);
                meets = circuit.or(meets, here);
            }
        }
        meets
    }

    fn rule_out_gaps(&mut self) -> Result<(), Finding> {
        let mut gaps = Vec::new();
        for (group, part) in
            self.formula.groups.iter().zip(self.formula.hops.last().into_iter().flat_map(|hop| &hop.parts))
        {
            let Some(running) = self.fabric.members[group.switches[0].0].running() else { continue };
            for (guard, gap) in part.run.gaps().filter(|(_, gap)| !gap.is_covered()) {
                gaps.push((
                    [self.admitted, part.applies, guard],
                    Finding::Escapes(gap.clone(), gap.describe(&running.setting.program)),
                ));
            }
        }
        gaps.into_iter().try_for_each(|(roots, finding)| self.solve(&roots, &[])?.map_or(Ok(()), |_| Err(finding)))
    }

    /// Shows that every packet for which the chain meets `goal` has an event at the same place in the other view.
    fn refute(&mut self, goal: Bit, place: &Word) -> Result<(), Finding> {
        let chain = self.formula.hops.len();
        let has_other_view = matches!(self.scope, Scope::Change(_) | Scope::Push(_)) || self.views[1] == View::After;
        let mut open: Vec<Arrival> = has_other_view.then(|| self.entry.clone()).into_iter().collect();
        let mut roots = vec![goal, self.admitted, self.doubt.map_or(Bit::TRUE, |_| self.is_known)];
        // Once this is set there can be no proof, and only a packet that the formula follows exactly is looked for.
        let mut approximated = None;
        while let Some(picks) = self.solve_plainly(&roots, &open)? {
            let mut solution = Assignment::new(&self.formula.circuit, Some(&self.formula.sat));
            let mut arrivals = self.formula.hops[..chain].iter().map(|hop| &hop.arrival);
            if let Some(&lost) =
                arrivals.find_map(|arrival| self.unknown.iter().find(|it| solution.value(arrival.at[it.0])))
            {
                // A violation that needs no such switch says more.
                (self.doubt, roots[2]) = (Some(lost), self.is_known);
                continue;
            }
            let taken: Vec<Arrival> = open.extract_if(.., |it| it.at.iter().any(|&at| solution.value(at))).collect();
            let candidate = self.read(&roots, picks);
            let otherwise = match replay(self.fabric, self.rule, self.scope, &self.formula.groups, &candidate) {
                Replayed::Final(finding) => return Err(finding),
                Replayed::Unconfirmed(finding) => finding,
            };
            if taken.is_empty() || self.formula.hops.len() > chain + MAX_TREE {
                let Some((is_met, cause)) = self.approximation().filter(|_| taken.is_empty()) else {
                    let cause = || match taken.is_empty() {
                        true => does_not_replay(),
                        false => format!("a packet's copies make more than {MAX_TREE} hops"),
                    };
                    return Err(otherwise.unwrap_or_else(|| Finding::Undecided(cause())));
                };
                approximated =
                    otherwise.filter(|it| matches!(it, Finding::Needs(_))).or(Some(Finding::Undecided(cause)));
                roots.push(!is_met);
            }
            for arrival in taken {
                self.formula.add_hop(self.fabric, self.scope, self.views[1], arrival.clone(), chain);
                let hop = &self.formula.hops[self.formula.hops.len() - 1];
                roots.push(hop.feasible);
                for exit in hop.exits.clone() {
                    let step = self.step(&arrival, &exit);
                    let same_place = self.formula.circuit.equal(&step.place, place);
                    roots.push(!self.formula.circuit.and(step.event, same_place));
                    open.push(step.next);
                }
            }
        }
        self.formula.hops.truncate(chain);
        approximated.map_or(Ok(()), Err)
    }

    /// If the last solution meets something that is only approximated: whether a packet does, and what that is.
    fn approximation(&mut self) -> Option<(Bit, String)> {
        let Formula { circuit, sat, groups, hops, .. } = &mut self.formula;
        let mut gaps = Vec::new();
        for (group, part) in hops.iter().flat_map(|hop| groups.iter().zip(&hop.parts)) {
            let Some(running) = self.fabric.members[group.switches[0].0].running() else { continue };
            for (guard, gap) in part.run.gaps().filter(|(_, gap)| gap.is_covered()) {
                gaps.push((circuit.and(part.applies, guard), gap, &running.setting.program));
            }
        }
        let mut solution = Assignment::new(circuit, Some(sat));
        let (_, gap, program) = gaps.iter().find(|(is_met, ..)| solution.value(*is_met))?;
        let cause = gap.describe(program);
        Some((circuit.any(gaps.iter().map(|gap| gap.0)), cause))
    }

    /// The last solution as an input.
    fn read(&self, roots: &[Bit], picks: Vec<Pick>) -> Candidate {
        let Formula { circuit, sat, groups, hops, .. } = &self.formula;
        let mut solution = Assignment::new(circuit, Some(sat));
        let mut conditions: Vec<Bit> = roots.iter().chain(picks.iter().flat_map(|pick| &pick.key)).copied().collect();
        solution.justify(conditions.iter().copied());
        let mut choices = Vec::new();
        for (position, hop) in hops.iter().enumerate() {
            let Some(switch) = self.fabric.switches().find(|it| solution.value(hop.arrival.at[it.0])) else { continue };
            let visit = hop.arrival.visits[switch.0].iter().filter(|&&before| solution.value(before)).count();
            for pick in picks.iter().filter(|pick| pick.hop == position) {
                let (site, value) = (pick.lookup.site.clone(), pick.result.clone());
                choices.push(Choice { switch: pick.switch, visit, site, value, matters: false });
            }
            let parts = groups.iter().zip(&hop.parts).filter(|(group, _)| group.switches.contains(&switch));
            for (site, (_, word)) in parts.flat_map(|(_, part)| &part.unknowns) {
                let matters = !solution.needed_mask(word).is_zero();
                choices.push(Choice { switch, visit, site: site.clone(), value: solution.word(word), matters });
            }
        }
        let switch = self.fabric.switches().find(|it| solution.value(self.entry.at[it.0])).unwrap_or(SwitchId(0));
        let from = Endpoint { switch, port: solution.word(&self.entry.port).word(0) as u32 };
        let length = solution.word(&self.entry.packet.length).word(0) as usize;
        let bytes = |values: &mut Assignment, length: usize| -> Vec<u8> {
            let byte = |bits: &[Bit]| bits.iter().fold(0, |byte, &bit| byte << 1 | u8::from(values.value(bit)));
            self.entry.packet.bits.chunks(8).map(byte).chain(std::iter::repeat(0)).take(length).collect()
        };
        let mut candidate = Candidate {
            from,
            packets: vec![bytes(&mut solution, length)],
            choices,
            fields_that_matter: Default::default(),
        };
        let part = groups.iter().zip(&hops[0].parts).find(|(group, _)| group.switches.contains(&switch));
        if let Some((running, (_, part))) = self.fabric.members[switch.0].running().zip(part) {
            let passages: Vec<_> = picks.iter().map(|it| Passage::new(&it.lookup.key, &it.own, &it.result)).collect();
            let separate = |position: usize, key: &Bits, other: &Bits| {
                let Pick { switch, lookup, .. } = &picks[position];
                let mirror = self.fabric.members[switch.0].running().map(|running| &running.mirror);
                mirror.map_or(Bits::ZERO, |mirror| mirror.separating_bits(lookup.relation, key, other))
            };
            let Tidy { input: mut tidy, fields_that_matter: fields, .. } =
                tidied(&running.setting.program, (&[&part.run], &passages), &mut solution, &mut conditions, separate);
            let shorter = USUAL_LENGTHS.into_iter().filter(|&usual| usual < length);
            candidate.packets.splice(..0, shorter.clone().map(|length| bytes(&mut solution, length)));
            let lengths = USUAL_LENGTHS.into_iter().take(1).chain(shorter.skip(1)).chain([length]);
            candidate.packets.splice(..0, lengths.map(|length| bytes(&mut tidy, length)));
            let whole = completed(&running.setting.program, (&part.run, &mut tidy), &fields, &candidate.packets[0]);
            candidate.packets.splice(..0, whole);
            candidate.fields_that_matter = fields;
        }
        if let Scope::Packet(_, given) = self.scope {
            candidate.packets = vec![given.to_vec()];
        }
        candidate
    }
}
