//! Runs a counterexample on the concrete state. Nothing is called a violation until it has been seen here.

use crate::counterexample::Counterexample;
use crate::mirror::{Mirror, candidates};
use crate::question::{Breach, Observed, Question, Role, Setting, View};
use crate::results::Fanout;
use p4gate_model::PORT_WIDTH;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Input, Lookup, Packet, ReplicaSlot, Site, Watch, World};
use p4gate_model::program::RegisterId;
use p4gate_p4info::{Bits, Destination};

/// More than any formula follows.
const REPEATS: usize = 32;
const VARIANTS: usize = 81;

/// A violation that has been seen to happen.
pub(crate) struct Confirmed {
    /// By [`Question::roles`].
    pub(crate) runs: Vec<Observed>,
    pub(crate) packets: Vec<Vec<u8>>,
    pub(crate) breach: Breach,
    /// What the first run chose where the switch is free to choose.
    pub(crate) choices: Vec<String>,
}

pub(crate) fn confirm(
    setting: &Setting,
    mirror: &mut Mirror,
    question: &Question,
    goal: usize,
    counterexample: &Counterexample,
) -> Option<Confirmed> {
    let circuit = &mut Circuit::default();
    let watch = Watch {
        accesses: question.roles().iter().any(|role| role.is_twin),
        bytes: false,
        ..setting.watch(question, REPEATS)
    };
    let port = Word::number(counterexample.port.into(), PORT_WIDTH);
    let mut attempt = |packets: &Vec<Vec<u8>>, mut variant: usize| {
        let (mut runs, mut choices, mut chosen) = (Vec::new(), Vec::new(), Vec::new());
        for role in question.roles() {
            mirror.show(role.view);
            let mut world = Replay {
                mirror,
                counterexample,
                role,
                choices: Vec::new(),
                chosen: &mut chosen,
                variant: &mut variant,
            };
            let input = Input::Given(Packet::of(packets.get(usize::from(role.is_twin))?));
            runs.push(setting.observe(circuit, &mut world, question.subject, &watch, (&port, input), Bit::FALSE));
            if runs.len() == 1 {
                choices = world.choices;
            }
        }
        mirror.show(View::After);
        if runs
            .iter()
            .flat_map(|observed| observed.run.gaps())
            .any(|(_, gap)| counterexample.is_approximate || !gap.is_covered())
        {
            return None;
        }
        let breach =
            setting.violations(circuit, question, goal, &runs).into_iter().find(|breach| breach.when == Bit::TRUE)?;
        Some(Confirmed { runs, packets: packets.clone(), breach, choices })
    };
    // A solution's choices are reconciled two runs at a time, which may not be enough for four.
    let has_choices = question.roles().len() > 2 && counterexample.has_choices;
    let variants = 0..if has_choices { VARIANTS } else { 1 };
    [&counterexample.packets, &counterexample.last_resorts]
        .into_iter()
        .find_map(|all| variants.clone().find_map(|variant| all.iter().find_map(|packets| attempt(packets, variant))))
}

struct Replay<'a> {
    mirror: &'a Mirror,
    counterexample: &'a Counterexample,
    role: Role,
    choices: Vec<String>,
    /// What the runs so far could choose from at each site that had a choice, and what they chose.
    chosen: &'a mut Vec<(Site, Vec<Bits>, Bits)>,
    /// Each choice takes one digit of this number. 0 is what the solution prefers.
    variant: &'a mut usize,
}

impl Replay<'_> {
    /// What the solution chose at this site: in this run first, then in the others, since they are on one input.
    fn preferences(&self, site: &Site) -> Vec<&Bits> {
        let sampled = site.for_any_replica();
        let mut picks: Vec<_> =
            self.counterexample.picks.iter().filter(|(_, other, _)| other == site || *other == sampled).collect();
        picks.sort_by_key(|(role, ..)| (*role != self.role, role.is_twin != self.role.is_twin));
        picks.into_iter().map(|(.., result)| result).collect()
    }

    fn drawn(&self, site: &Site) -> Option<&Bits> {
        let roles = [self.role, Role { view: View::After, ..self.role }];
        let mut keys = roles.into_iter().flat_map(|role| [(role, site.clone()), (role, site.for_any_replica())]);
        keys.find_map(|key| self.counterexample.unknowns.get(&key))
    }
}

impl World for Replay<'_> {
    fn lookup(&mut self, _: &mut Circuit, lookup: Lookup) -> Word {
        let (program, key) = (self.mirror.state().program(), lookup.key.constant().unwrap_or_default());
        let candidates = candidates(&self.mirror.matching(lookup.relation, &key), &Fanout::Sampled);
        // All runs are on one input, which cannot prefer each of two results to the other.
        let earlier = self.chosen.iter().filter(|(site, ..)| *site == lookup.site);
        let is_consistent = |result: &&Bits| {
            earlier.clone().all(|(_, offered, chosen)| {
                chosen == *result || !offered.contains(result) || !candidates.contains(chosen)
            })
        };
        let preferred = self.preferences(&lookup.site).into_iter().filter(|result| candidates.contains(result));
        let mut options: Vec<&Bits> = Vec::new();
        for result in preferred.chain(&candidates).filter(is_consistent) {
            if !options.contains(&result) {
                options.push(result);
            }
        }
        let (variant, count) = (*self.variant, options.len().max(1));
        let result = options.get(variant % count).copied().or(candidates.first()).cloned().unwrap_or_default();
        *self.variant = variant / count;
        if let (p4gate_model::state::Relation::Table(table), 2..) = (lookup.relation, candidates.len()) {
            self.chosen.push((lookup.site, candidates.clone(), result.clone()));
            let call = program.result_layout(table).call(&result).map(|call| program.describe_call(table, &call));
            self.choices.push(format!(
                "of {} choices, {} picks {}",
                candidates.len(),
                program.table(table).name,
                call.as_deref().unwrap_or("none")
            ));
        }
        Word::of(&result, Fanout::Sampled.result_width(program, lookup.relation))
    }

    fn replicas(&mut self, _: &mut Circuit, lookup: Lookup) -> Vec<ReplicaSlot> {
        let preferences = self.preferences(&lookup.site);
        let wanted: Vec<Destination> =
            preferences.first().map(|result| self.counterexample.fanout.destinations(result)).unwrap_or_default();
        let Some(copies) = self.mirror.state().copies(&lookup.key.constant().unwrap_or_default()) else {
            return Vec::new();
        };
        let is_wanted = |to: &Option<Destination>| to.is_some_and(|to| wanted.contains(&to));
        let keeps_leftovers = copies
            .alternatives()
            .any(|alternatives| alternatives.contains(&None) && alternatives.iter().any(is_wanted));
        let mut slots = Vec::new();
        for alternatives in copies.alternatives() {
            let is_leftover = alternatives.contains(&None);
            let chosen = alternatives
                .iter()
                .position(|to| if is_leftover { to.is_some() == keeps_leftovers } else { is_wanted(to) })
                .unwrap_or(0);
            let Some(to) = alternatives[chosen] else { continue };
            if chosen > 0 {
                let why = if is_leftover {
                    "left over from before the last pipeline push"
                } else {
                    "a backup that is in use"
                };
                self.choices.push(format!("the replica on port {} is {why}", to.port));
            }
            slots.push(to.into());
        }
        slots
    }

    fn unknown(&mut self, _: &mut Circuit, site: Site, width: usize) -> Word {
        Word::of(self.drawn(&site).unwrap_or(&Bits::ZERO), width)
    }

    fn approximation(&mut self, _: &mut Circuit, _: &[Bit], width: usize) -> Word {
        Word::zeros(width)
    }

    fn register(&mut self, circuit: &mut Circuit, site: Site, _: RegisterId, _: &Word, width: usize) -> Word {
        self.unknown(circuit, site, width)
    }

    fn argument(&mut self, _: &mut Circuit, site: Site, value: Word) -> Word {
        self.drawn(&site).map_or(value.clone(), |drawn| Word::of(drawn, value.len()))
    }
}
