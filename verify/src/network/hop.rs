//! A hop of a formula: each program runs once, for whichever switch the copy is at. The tables stay out of the formula,
//! and the solver is told of them where it guesses wrong.

use super::fabric::{Fabric, Member, Scope};
use super::trail::Arrival;
use super::world::{self, Chooser, Exit};
use crate::assignment::Assignment;
use crate::checker::exact_fanout;
use crate::mirror::{Shift, candidates, visible};
use crate::prover::Correction;
use crate::question::View;
use crate::results::Fanout;
use crate::sat::Sat;
use p4gate_model::PORT_WIDTH;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Lookup, Run, Site};
use p4gate_model::state::{Cube, Region};
use p4gate_p4info::Bits;
use p4gate_policy::SwitchId;
use rustc_hash::FxHashMap;
use std::time::Instant;

/// The switches that run one program.
pub(super) struct Group {
    pub(super) switches: Vec<SwitchId>,
    pub(super) fanout: Fanout,
}

/// A group's run at one hop.
pub(super) struct Part {
    pub(super) run: Run,
    /// Whether the copy is at one of the group's switches.
    pub(super) applies: Bit,
    /// With the result as a variable of its own, and as the run used it.
    pub(super) lookups: Vec<(Lookup, Word, Word)>,
    /// Each with a register's index, and its value.
    pub(super) unknowns: FxHashMap<Site, (Word, Word)>,
}

pub(super) struct Hop {
    pub(super) view: View,
    pub(super) arrival: Arrival,
    /// By group.
    pub(super) parts: Vec<Part>,
    pub(super) exits: Vec<Exit>,
    /// False for values of a loop summary's unknowns that stand for no packet.
    pub(super) feasible: Bit,
}

/// What a solution has chosen for one lookup that it depends on.
pub(super) struct Pick {
    pub(super) hop: usize,
    pub(super) switch: SwitchId,
    pub(super) lookup: Lookup,
    /// The result's variables.
    pub(super) own: Word,
    pub(super) result: Bits,
    /// The bits of the key that the winning rows look at.
    pub(super) key: Vec<Bit>,
    /// Set where the switch is free to choose, on the copy's first visit.
    freedom: Option<Freedom>,
}

/// A correction, with the switch, its group and the view that it is about.
type Lesson = (SwitchId, usize, View, Correction);

struct Freedom {
    candidates: Vec<Bits>,
    wanted: Cube,
    /// The keys that have the same candidates: a region, less some exceptions.
    alike: (Region, Vec<Region>),
}

pub(super) struct Formula {
    pub(super) circuit: Circuit,
    pub(super) sat: Sat,
    pub(super) groups: Vec<Group>,
    /// A hop depends only on earlier ones.
    pub(super) hops: Vec<Hop>,
    pub(super) window: usize,
}

/// Makes a hop's choices those of the other view's hops, where both are first visits to one switch.
struct Tied<'a> {
    view: View,
    /// Each with whether it is such a visit.
    others: Vec<(Bit, &'a Part)>,
    /// Whether the copy is at the switch that changes, and how that does.
    change: (Bit, &'a [Shift]),
    fanout: &'a Fanout,
    lookups: Vec<(Lookup, Word, Word)>,
    unknowns: FxHashMap<Site, (Word, Word)>,
}

impl Tied<'_> {
    /// Whether the change lets this key have these two results.
    fn may_differ(&self, circuit: &mut Circuit, lookup: &Lookup, own: &Word, other: &Word) -> Bit {
        let (mut differs, other_view) = (Bit::FALSE, if self.view == View::After { View::Before } else { View::After });
        for shift in self.change.1.iter().filter(|shift| shift.relation == lookup.relation) {
            let inside = shift.region.holds(circuit, &lookup.key);
            for (view, word) in [(self.view, own), (other_view, other)] {
                for result in shift.only_in(view, self.fanout) {
                    let gives = circuit.equal(word, &Word::of(&result, word.len()));
                    let reason = circuit.all([self.change.0, inside, gives]);
                    differs = circuit.or(differs, reason);
                }
            }
        }
        differs
    }
}

impl Chooser for Tied<'_> {
    fn result(&mut self, circuit: &mut Circuit, lookup: Lookup, width: usize) -> Word {
        let own = circuit.input_word(width);
        let mut result = own.clone();
        for (is_same_visit, part) in &self.others {
            let is_alike =
                |(other, ..): &&(Lookup, Word, Word)| other.site == lookup.site && other.relation == lookup.relation;
            let Some((other, _, theirs)) = part.lookups.iter().find(is_alike) else { continue };
            let (same_key, differs) =
                (circuit.equal(&other.key, &lookup.key), self.may_differ(circuit, &lookup, &own, theirs));
            let is_tied = circuit.all([*is_same_visit, same_key, !differs]);
            result = circuit.select_word(is_tied, theirs, &result);
        }
        self.lookups.push((lookup, own, result.clone()));
        result
    }

    fn unknown(&mut self, circuit: &mut Circuit, site: Site, cell: &Word, width: usize) -> Word {
        if let Some((_, known)) = self.unknowns.get(&site).filter(|(old, known)| old == cell && known.len() == width) {
            return known.clone();
        }
        let mut value = circuit.input_word(width);
        for (is_same_visit, part) in &self.others {
            let Some((their_cell, theirs)) = part.unknowns.get(&site).filter(|(_, it)| it.len() == width) else {
                continue;
            };
            let same_cell = circuit.equal(cell, their_cell);
            let is_tied = circuit.and(*is_same_visit, same_cell);
            value = circuit.select_word(is_tied, theirs, &value);
        }
        self.unknowns.insert(site, (cell.clone(), value.clone()));
        value
    }
}

impl Formula {
    /// `None` if some multicast group has too many combinations of backup replicas.
    pub(super) fn new(fabric: &Fabric) -> Option<Self> {
        let mut groups = Vec::<(&str, Vec<SwitchId>, Vec<_>)>::new();
        for (switch, running) in fabric.switches().filter_map(|it| Some((it, fabric.members[it.0].running()?))) {
            let Fanout::Exact(destinations) = exact_fanout(&running.mirror)? else { return None };
            let position = groups.iter().position(|(model, ..)| *model == running.model).unwrap_or(groups.len());
            groups.resize(groups.len().max(position + 1), (&running.model, Vec::new(), Vec::new()));
            groups[position].1.push(switch);
            groups[position].2.extend(destinations.iter());
        }
        let group = |(_, switches, mut destinations): (_, _, Vec<_>)| {
            destinations.sort_unstable();
            destinations.dedup();
            Group { switches, fanout: Fanout::Exact(destinations.into()) }
        };
        let groups = groups.into_iter().map(group).collect();
        Some(Self {
            circuit: Circuit::default(),
            sat: Sat::guessing(),
            groups,
            hops: Vec::new(),
            window: fabric.window(),
        })
    }

    /// Adds a hop whose choices follow those of the first `tied` hops.
    pub(super) fn add_hop(&mut self, fabric: &Fabric, scope: Scope, view: View, arrival: Arrival, tied: usize) {
        let circuit = &mut self.circuit;
        let (mut parts, mut exits, mut feasible) = (Vec::new(), Vec::new(), Bit::TRUE);
        let is_off = |switch| matches!(scope, Scope::Push(pushed) if pushed == switch && view == View::Before);
        for (position, Group { switches, fanout }) in self.groups.iter().enumerate() {
            let Some(running) = fabric.members[switches[0].0].running() else { continue };
            let applies = circuit.any(switches.iter().filter(|&&it| !is_off(it)).map(|it| arrival.at[it.0]));
            let mut others = Vec::new();
            for other in &self.hops[..tied] {
                let both = |&SwitchId(it)| {
                    circuit.all([
                        arrival.at[it],
                        other.arrival.at[it],
                        !arrival.visits[it][0],
                        !other.arrival.visits[it][0],
                    ])
                };
                let both: Vec<Bit> = switches.iter().map(both).collect();
                others.push((circuit.any(both), &other.parts[position]));
            }
            let change = match scope {
                Scope::Change(changed) if switches.contains(&changed) => {
                    (arrival.at[changed.0], fabric.members[changed.0].running().map_or(&[][..], |it| &it.mirror.shifts))
                }
                _ => (Bit::FALSE, &[][..]),
            };
            let mut chooser =
                Tied { view, others, change, fanout, lookups: Vec::new(), unknowns: FxHashMap::default() };
            let how = (fanout, &world::watch(fabric.repeats));
            let run = world::run(&running.setting, circuit, &mut chooser, how, &arrival.port, &arrival.packet).run;
            for exit in world::exits(&running.setting.program, circuit, &run, self.window) {
                exits.push(Exit { leaves: circuit.and(applies, exit.leaves), ..exit });
            }
            let is_feasible = circuit.implies(applies, run.feasible);
            feasible = circuit.and(feasible, is_feasible);
            parts.push(Part { run, applies, lookups: chooser.lookups, unknowns: chooser.unknowns });
        }
        self.hops.push(Hop { view, arrival, parts, exits, feasible });
    }

    /// What a switch that is out of sync may send.
    pub(super) fn any_exit(&mut self, leaves: Bit) -> Exit {
        Exit {
            leaves,
            port: self.circuit.input_word(PORT_WIDTH),
            packet: world::any_packet(&mut self.circuit, self.window),
        }
    }

    /// The picks of a solution that the tables allow, `Some(None)` if there is none, and `None` if time runs out.
    /// The `watched` bits may have any value, but it has to be one that the tables allow too.
    pub(super) fn solve(
        &mut self,
        members: &mut [Member],
        roots: &[Bit],
        watched: &[Bit],
        deadline: Instant,
    ) -> Option<Option<Vec<Pick>>> {
        if roots.contains(&Bit::FALSE) {
            return Some(None);
        }
        let assumptions = self.sat.literals(&self.circuit, roots.iter().copied());
        while self.sat.solve(assumptions.iter().copied(), deadline)? {
            let (picks, lessons, guesses) = self.examine(members, &[roots, watched].concat());
            self.sat.stop_guessing(&self.circuit, &guesses);
            if lessons.is_empty()
                && guesses.is_empty()
                && let Some(picks) = self.reconciled(picks)
            {
                return Some(Some(picks));
            }
            for (switch, group, view, correction) in lessons {
                let is_changing = members[switch.0].running().is_some_and(|it| !it.mirror.shifts.is_empty());
                for hop in self.hops.iter().filter(|hop| hop.view == view || !is_changing) {
                    let is_here = hop.arrival.at[switch.0];
                    for (lookup, own, _) in hop.parts[group].lookups.iter().filter(|_| is_here != Bit::FALSE) {
                        correction.teach(&mut self.sat, &mut self.circuit, is_here, lookup, own);
                    }
                }
            }
        }
        Some(None)
    }

    /// A switch's choice among results is part of the input: an order of preference. So the views can choose
    /// differently only if one lacks what the other chose. If these picks are no such choice, the solver is told so.
    fn reconciled(&mut self, mut picks: Vec<Pick>) -> Option<Vec<Pick>> {
        let free: Vec<usize> = (0..picks.len()).filter(|&it| picks[it].freedom.is_some()).collect();
        for (a, b) in free.iter().flat_map(|&a| free.iter().map(move |&b| (a, b))).filter(|(a, b)| a < b) {
            let [ours, theirs] = [&picks[a], &picks[b]];
            if (ours.switch, &ours.lookup.site) != (theirs.switch, &theirs.lookup.site)
                || self.hops[ours.hop].view == self.hops[theirs.hop].view
            {
                continue;
            }
            let (here, there) = (ours.freedom.as_ref()?, theirs.freedom.as_ref()?);
            let options = |it: &Freedom| {
                it.candidates.iter().filter(|result| it.wanted.contains(result)).cloned().collect::<Vec<_>>()
            };
            let mut pairs =
                options(here).into_iter().flat_map(|x| options(there).into_iter().map(move |y| (x.clone(), y)));
            if let Some(pair) =
                pairs.find(|(x, y)| x == y || !there.candidates.contains(x) || !here.candidates.contains(y))
            {
                (picks[a].result, picks[b].result) = pair;
                continue;
            }
            let clause = [(ours, here), (theirs, there)].map(|(pick, Freedom { wanted, alike, .. })| {
                let (key, own) = (&pick.lookup.key, &pick.own);
                let (arrival, circuit) = (&self.hops[pick.hop].arrival, &mut self.circuit);
                let mut all =
                    vec![arrival.at[pick.switch.0], !arrival.visits[pick.switch.0][0], alike.0.holds(circuit, key)];
                all.extend(alike.1.iter().map(|exception| !exception.holds(circuit, key)));
                let chooses = circuit.all(all.into_iter().chain(wanted.conditions(own).map(|(_, bit)| bit)));
                self.sat.literal(circuit, !chooses)
            });
            self.sat.add(clause);
            return None;
        }
        Some(picks)
    }

    /// Holds the lookups that a solution depends on against the tables. Also gives the guesses that it depends on.
    fn examine(&self, members: &mut [Member], roots: &[Bit]) -> (Vec<Pick>, Vec<Lesson>, Vec<Bit>) {
        let (mut picks, mut lessons) = (Vec::new(), Vec::new());
        let mut solution = Assignment::new(&self.circuit, Some(&self.sat));
        solution.justify(roots.iter().copied());
        for (position, hop) in self.hops.iter().enumerate().rev() {
            for (group, (Group { switches, fanout }, part)) in self.groups.iter().zip(&hop.parts).enumerate() {
                for (lookup, own, _) in part.lookups.iter().rev() {
                    let needed = solution.needed_mask(own);
                    if needed.is_zero() {
                        continue;
                    }
                    solution.justify(switches.iter().map(|it| hop.arrival.at[it.0]));
                    let Some(&switch) = switches.iter().find(|it| solution.value(hop.arrival.at[it.0])) else {
                        continue;
                    };
                    let Some(mirror) = members[switch.0].running_mut().map(|it| &mut it.mirror) else { continue };
                    mirror.show(hop.view);
                    let (key, wanted) = (solution.word(&lookup.key), Cube::new(&solution.word(own), needed));
                    let matching = mirror.matching(lookup.relation, &key);
                    let candidates = candidates(&matching, fanout);
                    if let Some(result) = candidates.iter().find(|it| wanted.contains(it)).cloned() {
                        let is_free = candidates.len() > 1
                            && !mirror.is_uncertain()
                            && !solution.value(hop.arrival.visits[switch.0][0]);
                        let alike =
                            is_free.then(|| Correction::same_winners(mirror, fanout, lookup.relation, &key)).flatten();
                        let freedom = alike.map(|alike| Freedom { candidates, wanted, alike });
                        let mask = visible(&matching).fold(Bits::ZERO, |mask, it| &mask | &it.region.looked_at());
                        let key = mask.set_positions().map(|bit| lookup.key.bit(bit).is(key.bit(bit))).collect();
                        let (lookup, own) = (lookup.clone(), own.clone());
                        picks.push(Pick { hop: position, switch, lookup, own, result, key, freedom });
                    } else {
                        let fixed = solution.fixed_mask(&lookup.key, 1);
                        let correction =
                            Correction::new(mirror, fanout, (lookup.relation, &key), &matching, &wanted, &fixed);
                        lessons.push((switch, group, hop.view, correction));
                    }
                    let looked_at = mirror.looked_at(lookup.relation).unwrap_or_else(|| Bits::ones(lookup.key.len()));
                    mirror.show(View::After);
                    solution.justify(looked_at.set_positions().map(|bit| lookup.key.bit(bit)));
                }
            }
        }
        (picks, lessons, solution.guesses)
    }
}
