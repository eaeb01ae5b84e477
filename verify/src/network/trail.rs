//! What a rule makes of a copy's way through the network: on variables for a formula, and on numbers for a replay.
//!
//! A rule's *event* is the step that breaks it or, for `reach`, the step that keeps it.

use super::world::{Exit, is_among, is_port};
use p4gate_model::PORT_WIDTH;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::Packet;
use p4gate_policy::{Endpoint, Network, NetworkKind, Ports, SwitchId};

/// Where a copy goes that leaves a switch.
pub(super) enum Move {
    Event,
    To(Endpoint),
    Out,
}

fn waypoints(kind: &NetworkKind) -> &[Vec<SwitchId>] {
    if let NetworkKind::Waypoint { through, .. } = kind { through } else { &[] }
}

pub(super) fn destination(kind: &NetworkKind) -> Option<&Ports> {
    match kind {
        NetworkKind::Waypoint { to, .. } | NetworkKind::Isolate { to } | NetworkKind::Reach { to } => Some(to),
        NetworkKind::Locality { .. } | NetworkKind::LoopFree => None,
    }
}

fn is_outside(kind: &NetworkKind, switch: SwitchId) -> bool {
    matches!(kind, NetworkKind::Locality { within } if !within.contains(&switch))
}

/// How many waypoints a copy has passed once it is at this switch.
pub(super) fn passing(kind: &NetworkKind, passed: usize, switch: SwitchId) -> usize {
    passed + usize::from(waypoints(kind).get(passed).is_some_and(|step| step.contains(&switch)))
}

/// Loops are not seen here: they show in a whole path.
pub(super) fn next(network: &Network, kind: &NetworkKind, passed: usize, out: Endpoint) -> Move {
    match network.peer(out) {
        Some(peer) if is_outside(kind, peer.switch) => Move::Event,
        Some(peer) => Move::To(peer),
        None if passed > 0 && passed == waypoints(kind).len() => Move::Out,
        None if destination(kind).is_some_and(|to| to.contains(out)) => Move::Event,
        None => Move::Out,
    }
}

/// A copy as it comes to a switch.
#[derive(Clone)]
pub(super) struct Arrival {
    /// By switch. None is true if there is no such copy.
    pub(super) at: Vec<Bit>,
    pub(super) port: Word,
    pub(super) packet: Packet,
    /// By switch: whether the copy has been there before, once and twice.
    pub(super) visits: Vec<[Bit; 2]>,
    /// By waypoint.
    passed: Vec<Bit>,
    /// The links that it has crossed, the one to this switch last, each with what it carried.
    crossed: Vec<(Word, Packet)>,
}

pub(super) struct Step {
    pub(super) event: Bit,
    /// Two events of one packet are the same if their places are equal.
    pub(super) place: Word,
    pub(super) next: Arrival,
}

/// A number for the port of whichever switch it is.
fn endpoint(circuit: &mut Circuit, at: &[Bit], port: &Word) -> Word {
    let width = (usize::BITS - at.len().leading_zeros()) as usize;
    let bit =
        |bit: usize| circuit.any((1..).zip(at).filter(|(number, _)| number >> bit & 1_usize == 1).map(|(_, &at)| at));
    (0..width).map(bit).chain(port.resized(PORT_WIDTH).iter().copied()).collect()
}

impl Arrival {
    pub(super) fn entering(kind: &NetworkKind, at: Vec<Bit>, port: Word, packet: Packet) -> Self {
        let (visits, passed) = (vec![[Bit::FALSE; 2]; at.len()], vec![Bit::FALSE; waypoints(kind).len()]);
        Self { at, port, packet, visits, passed, crossed: Vec::new() }
    }

    pub(super) fn exists(&self, circuit: &mut Circuit) -> Bit {
        circuit.any(self.at.iter().copied())
    }

    /// Whether it has come over this link before; with `unchanged`, as the very same packet.
    pub(super) fn repeats(&self, circuit: &mut Circuit, unchanged: bool) -> Bit {
        let Some(((link, packet), earlier)) = self.crossed.split_last() else { return Bit::FALSE };
        let whole = |packet: &Packet| packet.bits.iter().chain(packet.length.iter()).copied().collect::<Word>();
        let mut repeats = Bit::FALSE;
        for (old_link, old_packet) in earlier {
            let same_link = circuit.equal(link, old_link);
            let same_packet = if unchanged { circuit.equal(&whole(packet), &whole(old_packet)) } else { Bit::TRUE };
            let same = circuit.and(same_link, same_packet);
            repeats = circuit.or(repeats, same);
        }
        repeats
    }

    /// Follows one copy out of the switch. `unknown` lists the switches that may do anything.
    pub(super) fn step(
        &self,
        circuit: &mut Circuit,
        (network, kind): (&Network, &NetworkKind),
        unknown: &[SwitchId],
        exit: &Exit,
    ) -> Step {
        let mut next = Self { at: vec![Bit::FALSE; self.at.len()], packet: exit.packet.clone(), ..self.clone() };
        for (position, step) in waypoints(kind).iter().enumerate() {
            let is_here = circuit.any(step.iter().map(|switch| self.at[switch.0]));
            let passes = circuit.and(is_here, position.checked_sub(1).map_or(Bit::TRUE, |last| self.passed[last]));
            next.passed[position] = circuit.or(self.passed[position], passes);
        }
        let (mut event, mut port) = (Bit::FALSE, [Bit::FALSE; PORT_WIDTH]);
        for (switch, &is_here) in self.at.iter().enumerate().filter(|&(_, &is_here)| is_here != Bit::FALSE) {
            let [once, twice] = self.visits[switch];
            let again = circuit.and(once, is_here);
            next.visits[switch] = [circuit.or(once, is_here), circuit.or(twice, again)];
            let leaves = circuit.and(is_here, exit.leaves);
            if let Some(to) = destination(kind) {
                let arrives = is_among(circuit, network, to, SwitchId(switch), &exit.port);
                let counts = circuit.all([leaves, arrives, !next.passed.last().copied().unwrap_or(Bit::FALSE)]);
                event = circuit.or(event, counts);
            }
            for (out, peer) in network.links_of(SwitchId(switch)) {
                let is_out = is_port(circuit, &exit.port, out);
                let crosses = circuit.and(leaves, is_out);
                let target = if is_outside(kind, peer.switch) { &mut event } else { &mut next.at[peer.switch.0] };
                *target = circuit.or(*target, crosses);
                for (_, bit) in port.iter_mut().enumerate().filter(|(bit, _)| peer.port >> bit & 1 == 1) {
                    *bit = circuit.or(*bit, crosses);
                }
            }
        }
        next.port = port.into_iter().collect();
        next.crossed.push((endpoint(circuit, &next.at, &next.port), exit.packet.clone()));
        if *kind == NetworkKind::LoopFree {
            // A switch that may do anything may send a packet that comes back the same way again.
            let returns: Vec<Bit> = unknown.iter().map(|it| circuit.and(next.at[it.0], next.visits[it.0][0])).collect();
            let (exists, repeats) = (next.exists(circuit), next.repeats(circuit, false));
            let repeats = circuit.and(exists, repeats);
            event = circuit.any(returns.into_iter().chain([repeats]));
            next.at.iter_mut().for_each(|at| *at = circuit.and(*at, !event));
        }
        // Whatever such a switch can do on a third visit, before or after a change, it can do on one of two.
        unknown.iter().for_each(|it| next.at[it.0] = circuit.and(next.at[it.0], !next.visits[it.0][1]));
        let place = if has_places(kind) { endpoint(circuit, &self.at, &exit.port) } else { Word::default() };
        Step { event, place, next }
    }
}

/// Whether events at different ports are different violations.
pub(super) fn has_places(kind: &NetworkKind) -> bool {
    !matches!(kind, NetworkKind::Reach { .. } | NetworkKind::LoopFree)
}
