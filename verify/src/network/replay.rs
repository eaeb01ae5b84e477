//! Runs a solver's packet through the network, with all its copies. Only what is seen here is called a violation.

use super::fabric::{Fabric, Scope};
use super::hop::Group;
use super::search::Finding;
use super::trail::{self, Move};
use super::witness;
use super::world::{self, Chooser};
use crate::mirror::{Mirror, candidates};
use crate::question::{Setting, View};
use crate::results::Fanout;
use crate::witness::describe_unknown;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Lookup, Packet, Site, Watch};
use p4gate_model::program::FieldId;
use p4gate_model::{PORT_WIDTH, Trace};
use p4gate_p4info::Bits;
use p4gate_policy::{Endpoint, NetworkKind, SwitchId};
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// More than any formula follows.
const REPEATS: usize = 32;
const MAX_VISITS: usize = 4096;

pub(super) struct Candidate {
    pub(super) from: Endpoint,
    /// To be tried in this order.
    pub(super) packets: Vec<Vec<u8>>,
    /// The chain's, then the tree's. Both views prefer them in the same order.
    pub(super) choices: Vec<Choice>,
    pub(super) fields_that_matter: FxHashSet<FieldId>,
}

/// A lookup's result or an unknown's value.
pub(super) struct Choice {
    pub(super) switch: SwitchId,
    /// How often the copy has been at the switch before, up to twice.
    pub(super) visit: usize,
    pub(super) site: Site,
    pub(super) value: Bits,
    pub(super) matters: bool,
}

pub(super) enum Replayed {
    Final(Finding),
    /// With what to answer if the formula cannot be made more exact.
    Unconfirmed(Option<Finding>),
}

/// One copy at one switch.
pub(super) struct Visit {
    pub(super) at: Endpoint,
    pub(super) packet: Vec<u8>,
    pub(super) parent: Option<usize>,
    pub(super) trace: Trace,
    pub(super) leans_on: Vec<String>,
    pub(super) unknowns: Vec<String>,
    /// What became of the packet, if no copy leaves.
    pub(super) dropped: String,
    passed: usize,
}

/// What becomes of a packet in one view.
#[derive(Default)]
pub(super) struct Journey {
    pub(super) visits: Vec<Visit>,
    /// Each is a visit, and the port on which the copy leaves.
    events: Vec<(usize, u32)>,
    /// Why there may be more events.
    gap: Option<Finding>,
    /// A switch on the way that has staged updates.
    staged: Option<SwitchId>,
}

struct Preferring<'a> {
    mirror: &'a Mirror,
    fanout: &'a Fanout,
    choices: Vec<&'a Choice>,
    told: Vec<String>,
}

impl Chooser for Preferring<'_> {
    fn result(&mut self, _: &mut Circuit, lookup: Lookup, width: usize) -> Word {
        let candidates =
            candidates(&self.mirror.matching(lookup.relation, &lookup.key.constant().unwrap_or_default()), self.fanout);
        let preferred = self.choices.iter().find(|it| it.site == lookup.site && candidates.contains(&it.value));
        if candidates.len() > 1 {
            let name = self.mirror.state().program().relation_name(lookup.relation);
            self.told.push(format!("{name} makes one of {} choices", candidates.len()));
        }
        // Failing a preference, the least result, so that both views choose alike.
        Word::of(preferred.map(|it| &it.value).or(candidates.iter().min()).unwrap_or(&Bits::ZERO), width)
    }

    fn unknown(&mut self, _: &mut Circuit, site: Site, _: &Word, width: usize) -> Word {
        let Some(choice) = self.choices.iter().find(|it| it.site == site) else { return Word::zeros(width) };
        self.told
            .extend(describe_unknown(self.mirror.state().program(), &site, &choice.value).filter(|_| choice.matters));
        Word::of(&choice.value, width)
    }

    fn approximation(&mut self, _: &mut Circuit, width: usize) -> Word {
        Word::zeros(width)
    }
}

impl Journey {
    /// A visit and those that lead to it, the last first.
    pub(super) fn way_to(&self, last: usize) -> impl Iterator<Item = &Visit> {
        std::iter::successors(self.visits.get(last), |visit| self.visits.get(visit.parent?))
    }
}

struct Replay<'a> {
    fabric: &'a mut Fabric,
    rule: usize,
    scope: Scope<'a>,
    groups: &'a [Group],
    candidate: &'a Candidate,
    /// Whether the last of the choices is preferred. The one to prefer is one that the other view lacks.
    is_reversed: bool,
}

impl Replay<'_> {
    /// Runs the visit's switch. `false` if the packet has only just entered, and is none of the rule's.
    fn run(&mut self, journey: &mut Journey, visit: &mut Visit, view: View) -> bool {
        let switch = visit.at.switch;
        if self.fabric.is_unknown(switch) {
            journey.gap = Some(Finding::Needs(switch));
        }
        let group = self.groups.iter().find(|group| group.switches.contains(&switch));
        let Some((running, group)) = self.fabric.members[switch.0].running_mut().zip(group) else { return true };
        if matches!(self.scope, Scope::Push(pushed) if pushed == switch && view == View::Before) {
            return true;
        }
        let earlier =
            visit.parent.map_or(0, |parent| journey.way_to(parent).filter(|it| it.at.switch == switch).count());
        let mut choices: Vec<&Choice> = self.candidate.choices.iter().filter(|it| it.switch == switch).collect();
        if self.is_reversed {
            choices.reverse();
        }
        choices.sort_by_key(|choice| choice.visit != earlier.min(2));
        running.mirror.show(view);
        let mut chooser = Preferring { mirror: &running.mirror, fanout: &group.fanout, choices, told: Vec::new() };
        let (circuit, program) = (&mut Circuit::default(), &running.setting.program);
        let watch = Watch { repeats: REPEATS, extractions: true, ..Watch::default() };
        let (port, packet) = (Word::number(visit.at.port.into(), PORT_WIDTH), Packet::of(&visit.packet));
        let run = world::run(&running.setting, circuit, &mut chooser, (&group.fanout, &watch), &port, &packet).run;
        (visit.trace, visit.unknowns, visit.dropped) =
            (Trace::of(running.mirror.state(), &run), chooser.told, program.describe_drop(&run));
        visit.leans_on = running.mirror.state().entries_used_by(&run);
        if let Some((_, gap)) = run.gaps().next() {
            journey.gap = Some(Finding::Undecided(gap.describe(program)));
        }
        running.mirror.show(View::After);
        journey.staged = journey.staged.or(running.mirror.is_uncertain().then_some(switch));
        let setting =
            Setting { trusts_assumptions: !matches!(self.scope, Scope::Packet(..)), ..running.setting.clone() };
        visit.parent.is_some() || world::enters(&setting, circuit, &run, self.rule) == Bit::TRUE
    }

    /// `None` if the rule does not speak of the packet.
    fn travel(&mut self, packet: &[u8], view: View) -> Option<Journey> {
        let network = self.fabric.network.clone();
        let (kind, mut journey) = (&network.rules()[self.rule].kind, Journey::default());
        let (mut open, mut seen) = (vec![(self.candidate.from, packet.to_vec(), None, 0)], FxHashSet::default());
        while let Some((at, packet, parent, passed)) = open.pop() {
            if journey.visits.len() == MAX_VISITS {
                journey.gap = Some(Finding::Undecided(format!("a packet's copies make more than {MAX_VISITS} hops")));
                break;
            }
            let (passed, position) = (trail::passing(kind, passed, at.switch), journey.visits.len());
            let (trace, leans_on, unknowns) = Default::default();
            let mut visit =
                Visit { at, packet, parent, passed, trace, leans_on, unknowns, dropped: "is dropped".into() };
            self.run(&mut journey, &mut visit, view).then_some(())?;
            journey.visits.push(visit);
            let visit = &journey.visits[position];
            for out in visit.trace.out.iter().filter(|_| visit.trace.is_exact) {
                match trail::next(&network, kind, visit.passed, Endpoint { port: out.port, ..at }) {
                    Move::To(peer)
                        if *kind == NetworkKind::LoopFree && journey.way_to(position).any(|it| it.at == peer) =>
                    {
                        journey.events.push((position, out.port));
                    }
                    Move::To(peer)
                        if *kind == NetworkKind::LoopFree || seen.insert((peer, out.bytes.clone(), passed)) =>
                    {
                        open.push((peer, out.bytes.clone(), Some(position), passed));
                    }
                    Move::Event => journey.events.push((position, out.port)),
                    Move::To(_) | Move::Out => {}
                }
            }
            if !trail::has_places(kind) && !journey.events.is_empty() {
                break;
            }
        }
        Some(journey)
    }

    fn judge(&mut self, packet: &[u8]) -> Option<Replayed> {
        let network = self.fabric.network.clone();
        let (kind, after) = (&network.rules()[self.rule].kind, self.travel(packet, View::After)?);
        let compares = matches!(self.scope, Scope::Change(_) | Scope::Push(_));
        let before = if compares { self.travel(packet, View::Before).unwrap_or_default() } else { Journey::default() };
        let is_reach = matches!(kind, NetworkKind::Reach { .. });
        let place = |journey: &Journey, &(visit, port): &(usize, u32)| {
            trail::has_places(kind).then(|| Endpoint { port, ..journey.visits[visit].at })
        };
        let is_new =
            |event: &&(usize, u32)| before.events.iter().all(|old| place(&before, old) != place(&after, event));
        let event = after.events.iter().find(is_new).copied();
        let is_broken =
            if is_reach { after.events.is_empty() && compares != before.events.is_empty() } else { event.is_some() };
        let staged = after.staged.or(before.staged).map(Finding::Needs);
        if !is_broken {
            return staged.or(after.gap).or(before.gap).map(|finding| Replayed::Unconfirmed(Some(finding)));
        }
        let violation = witness::tell(self.fabric, self.rule, self.candidate, &after, event);
        // That a view lacks the event is known only if all of its copies were followed.
        let gap = if is_reach { after.gap } else { before.gap };
        Some(Replayed::Final(staged.or(gap).unwrap_or(Finding::Violated(Arc::new(violation)))))
    }
}

pub(super) fn replay(
    fabric: &mut Fabric,
    rule: usize,
    scope: Scope,
    groups: &[Group],
    candidate: &Candidate,
) -> Replayed {
    let mut replay = Replay { fabric, rule, scope, groups, candidate, is_reversed: false };
    let mut doubt = None;
    for (packet, is_reversed) in candidate.packets.iter().flat_map(|packet| [(packet, false), (packet, true)]) {
        replay.is_reversed = is_reversed;
        match replay.judge(packet) {
            Some(Replayed::Unconfirmed(finding)) => doubt = finding,
            Some(last) => return last,
            None => {}
        }
    }
    Replayed::Unconfirmed(doubt)
}
