//! A solver's solution as a concrete input.

mod complete;
mod tidy;

pub(crate) use complete::completed;
pub(crate) use tidy::{Passage, Tidy, tidied};

use crate::assignment::{Assignment, set_to};
use crate::mirror::Mirror;
use crate::prover::LookupSite;
use crate::question::{Question, Role, Setting, View};
use crate::results::Fanout;
use crate::symbolic::{Posed, Shape};
use p4gate_model::Program;
use p4gate_model::circuit::{Bit, Word};
use p4gate_model::exec::{Gap, Run, Site, What};
use p4gate_model::program::{FieldId, HeaderId};
use p4gate_model::state::{Cube, Relation};
use p4gate_p4info::{Bits, TableId};
use rustc_hash::{FxHashMap, FxHashSet};
use std::io::Write;

/// The shortest Ethernet frame, without its checksum.
pub(crate) const USUAL_LENGTH: usize = 60;

#[derive(Clone, Debug)]
pub(crate) struct Counterexample {
    pub(crate) port: u32,
    /// Packets to try, the tidiest first, unless the prover is hasty.
    /// Each has the bytes of the first input and, for a leak, of its twin.
    pub(crate) packets: Vec<Vec<Vec<u8>>>,
    /// The same at the solver's own length, if that is not among them. The conditions may hold at the usual one only
    /// through lookups that nobody has held against the state. These can be long, and slow to replay.
    pub(crate) last_resorts: Vec<Vec<Vec<u8>>>,
    pub(crate) unknowns: FxHashMap<(Role, Site), Bits>,
    /// The unknowns that the violation depends on.
    pub(crate) needed_unknowns: Vec<(Role, Site)>,
    /// The results of the lookups that it depends on.
    pub(crate) picks: Vec<(Role, Site, Bits)>,
    /// For the first run's picks in the changed table: the keys with which the tidy packet breaks the rule alike.
    pub(crate) keys_alike: Vec<Cube>,
    /// Whether one of those lookups could have given another result.
    pub(crate) has_choices: bool,
    pub(crate) fanout: Fanout,
    pub(crate) fields_that_matter: FxHashSet<FieldId>,
    /// Those of them that can keep their usual value.
    pub(crate) usual_fields: FxHashSet<FieldId>,
    /// The headers that the parser finds.
    pub(crate) headers: Vec<HeaderId>,
    /// Whether it leans on something that the model only approximates.
    pub(crate) is_approximate: bool,
    /// Where its runs are not exact.
    pub(crate) gaps: Vec<Gap>,
    /// The values of the words that [`Posed::watched`] lists: for the tidy packet if there is one, and for the solution's.
    pub(crate) watched: Vec<Vec<Bits>>,
}

/// How much is read out of a solution.
pub(crate) enum Detail<'a> {
    Values,
    Packets(&'a mut Mirror),
}

/// A lookup that a solution depends on.
pub(crate) struct Pick<'a> {
    pub(crate) site: &'a LookupSite,
    /// The bits of the key that the winning rows look at.
    pub(crate) key_mask: Bits,
    pub(crate) result: Bits,
    pub(crate) is_choice: bool,
}

impl Counterexample {
    /// For a solution of the escape goal: where the packet goes that the formula does not follow.
    pub(crate) fn escape(&self) -> Gap {
        self.gaps.iter().find(|gap| !gap.is_covered()).cloned().unwrap_or(Gap::TooManyCopies)
    }

    /// Why a solution that does not replay may still stand for a violation.
    pub(crate) fn doubt(&self, program: &Program) -> String {
        match (self.gaps.first(), self.is_approximate) {
            (Some(gap), _) => gap.describe(program),
            (None, true) => {
                "it fails only where the model over-approximates, as in a second parse through a loop".into()
            }
            (None, false) => does_not_replay(),
        }
    }

    /// `solution` has justified the roots and the keys of the picks, which come latest first.
    pub(crate) fn read(
        setting: &Setting,
        (question, shape, posed): (&Question, &Shape, &Posed),
        mut solution: Assignment,
        roots: &[Bit],
        picks: &[Pick],
        detail: Detail,
    ) -> Self {
        let (program, roles) = (&*setting.program, question.roles());
        let inputs: Vec<&Run> = posed
            .runs
            .iter()
            .zip(&roles)
            .filter(|(_, role)| role.view == roles[0].view)
            .map(|(observed, _)| &observed.run)
            .collect();
        let gaps = posed.runs.iter().flat_map(|observed| observed.run.gaps());
        let gaps: Vec<Gap> = gaps.filter(|&(guard, _)| solution.value(guard)).map(|(_, gap)| gap.clone()).collect();
        let leans_on_guess = posed.approximations.iter().any(|word| !solution.needed_mask(word).is_zero());
        let is_approximate = (leans_on_guess && !solution.value(posed.is_exact))
            || gaps.iter().any(|gap| matches!(gap, Gap::SkippedRounds(_)));

        let needed = needed_unknowns(&roles, posed, &mut solution);
        let headers =
            program.header_ids().filter(|&header| solution.value(inputs[0].parsed.is_valid(header))).collect();
        let watched = vec![posed.watched.iter().map(|word| solution.word(word)).collect()];
        let (port, length) =
            (solution.word(&inputs[0].port).word(0) as u32, solution.word(&inputs[0].length).word(0) as usize);
        let mut found = Self {
            port,
            packets: Vec::new(),
            last_resorts: Vec::new(),
            needed_unknowns: needed.iter().map(|(key, _)| key.clone()).collect(),
            unknowns: needed.into_iter().collect(),
            picks: picks
                .iter()
                .map(|pick| (pick.site.role, pick.site.lookup.site.clone(), pick.result.clone()))
                .collect(),
            keys_alike: Vec::new(),
            has_choices: picks.iter().any(|pick| pick.is_choice),
            fanout: shape.fanout.clone(),
            fields_that_matter: FxHashSet::default(),
            usual_fields: FxHashSet::default(),
            headers,
            is_approximate,
            gaps,
            watched,
        };
        let Detail::Packets(mirror) = detail else { return found };
        let keys: Vec<Bit> =
            picks.iter().flat_map(|pick| pick.site.lookup.key.iter()).map(|&bit| bit.is(solution.value(bit))).collect();
        let lengths = lengths(inputs[0], &mut solution, &[roots, &keys].concat(), length);
        let first_reasons: Vec<Bit> = solution.needed_inputs().collect();
        let mut packets = match &shape.packet {
            Some((_, bytes)) => vec![vec![bytes.clone()]],
            None => sized(&inputs, &mut solution, &lengths),
        };

        let key_bits =
            picks.iter().flat_map(|pick| pick.key_mask.set_positions().map(|bit| pick.site.lookup.key.bit(bit)));
        let key_bits: Vec<Bit> = key_bits.map(|bit| bit.is(solution.value(bit))).collect();
        let mut conditions = [roots, &key_bits].concat();
        let passages: Vec<_> =
            picks.iter().map(|it| Passage::new(&it.site.lookup.key, &it.site.result, &it.result)).collect();
        let separate = |position: usize, key: &Bits, other: &Bits| {
            mirror.show(picks[position].site.view);
            mirror.separating_bits(picks[position].site.lookup.relation, key, other)
        };
        let Tidy { input: mut tidy, values, fields_that_matter, usual_fields } =
            tidied(program, (&inputs, &passages), &mut solution, &mut conditions, separate);
        mirror.show(View::After);
        if !posed.watched.is_empty() {
            let mut replayed = Assignment::of(solution.circuit(), first_reasons.into_iter().chain(values));
            found.watched.insert(0, posed.watched.iter().map(|word| replayed.word(word)).collect());
        }
        if let Some((table, _)) = mirror.changed_entry() {
            let sites = picks.iter().map(|pick| pick.site);
            let own = sites.filter(|site| site.role == roles[0] && site.lookup.relation == Relation::Table(table));
            tidy.justify(program.header_ids().map(|header| inputs[0].parsed.is_valid(header)));
            tidy.justify(conditions);
            found.keys_alike = own.map(|site| keys_alike(program, table, &mut tidy, &site.lookup.key)).collect();
        }
        if shape.packet.is_none() {
            packets.splice(..0, sized(&inputs, &mut tidy, &lengths));
            if !lengths.contains(&length) {
                found.last_resorts = [&mut tidy, &mut solution].map(|input| sized(&inputs, input, &[length])).concat();
            }
        }
        // The packets of a leak may differ in the secret alone, and a checksum would follow it.
        if let ([packet], None) = (&packets[0][..], &shape.packet) {
            let whole = completed(program, (inputs[0], &mut tidy), &fields_that_matter, packet);
            packets.splice(..0, whole.map(|packet| vec![packet]));
        }
        // An unknown that is only part of a key is not worth telling, unless it has an unusual value.
        let shown = needed_unknowns(&roles, posed, &mut solution);
        found.needed_unknowns.retain(|key| !found.unknowns[key].is_zero() || shown.iter().any(|(it, _)| it == key));
        for (key, value) in shown {
            found.unknowns.entry(key).or_default().insert(0, &value);
        }
        Self { packets, fields_that_matter, usual_fields, ..found }
    }
}

/// The cause where a solution leans on no approximation, and yet does not replay. That is a bug. It refuses, and under
/// the tests it ends the process, so that no test can pass over it.
pub(crate) fn does_not_replay() -> String {
    const CAUSE: &str = "a packet that seems to break it does not do so when replayed";
    if cfg!(debug_assertions) && std::env::var_os("P4GATE_STRICT_REPLAY").is_some() {
        let _ = writeln!(std::io::stderr(), "{CAUSE}");
        std::process::abort();
    }
    CAUSE.into()
}

/// The unknowns that the solution has justified a bit of, with their values. Their other bits are 0.
fn needed_unknowns(roles: &[Role], posed: &Posed, solution: &mut Assignment) -> Vec<((Role, Site), Bits)> {
    let mut needed = Vec::new();
    for (&role, drawn) in roles.iter().zip(&posed.unknowns) {
        for (site, word) in drawn {
            if matches!(site.what, What::Bytes(_) | What::Skip(_) | What::Carried(_)) {
                continue;
            }
            let sources: Word = word.iter().map(|&bit| solution.source(bit)).collect();
            let mask: Bits = sources.iter().map(|&source| solution.is_needed(source)).collect();
            if !mask.is_zero() {
                needed.push(((role, site.clone()), &solution.word(word) & &mask));
            }
        }
    }
    needed
}

/// The bits of a key that a violation needs. `input` has justified the headers' validity, and then the violation.
fn keys_alike(program: &Program, table: TableId, input: &mut Assignment, key: &Word) -> Cube {
    let (value, [by_parser, mut mask]) = (input.word(key), [1, 2].map(|calls| input.fixed_mask(key, calls)));
    for (offset, width) in program.key_layout(table).spans() {
        let field = &Bits::ones(width) << offset;
        // Otherwise a field that only the parser fixes just says that some header is absent.
        let names_a_header = field.is_within(&by_parser) && !(&value & &field).is_zero();
        if !names_a_header && (&mask & &field).is_within(&by_parser) {
            mask = mask.without(&field);
        }
    }
    Cube::new(&value, mask)
}

/// A usual length for the packet, and the solver's own too if the conditions do not hold at that.
fn lengths(run: &Run, solution: &mut Assignment, conditions: &[Bit], own: usize) -> Vec<usize> {
    let parsed = own.saturating_sub(solution.word(&run.payload.length).word(0) as usize);
    let usual = USUAL_LENGTH.max(parsed + 8).min(own.max(USUAL_LENGTH));
    let usual_bits = Bits::from(usual as u64);
    let length = set_to(&run.length, &usual_bits).filter(|bit| bit.constant().is_none());
    let mut trial = Assignment::of(solution.circuit(), solution.needed_inputs().chain(length));
    if conditions.iter().all(|&condition| trial.value(condition)) { vec![usual] } else { vec![usual, own] }
}

fn sized(inputs: &[&Run], assignment: &mut Assignment, lengths: &[usize]) -> Vec<Vec<Vec<u8>>> {
    let packets: Vec<Vec<u8>> = inputs.iter().map(|run| lay_out(run, assignment)).collect();
    let at = |&length: &usize| {
        packets.iter().map(|bytes| bytes.iter().copied().chain(std::iter::repeat(0)).take(length).collect()).collect()
    };
    lengths.iter().map(at).collect()
}

pub(crate) fn lay_out(run: &Run, assignment: &mut Assignment) -> Vec<u8> {
    let mut bits = Vec::new();
    for chunk in &run.chunks {
        if assignment.value(chunk.guard) {
            let size = chunk.size.as_ref().map_or(chunk.bits.len(), |size| assignment.word(size).word(0) as usize);
            bits.extend((0..size).map(|at| chunk.bits.get(at).is_some_and(|&bit| assignment.value(bit))));
        }
    }
    bits.chunks(8).map(|byte| byte.iter().fold(0, |byte, &bit| byte << 1 | u8::from(bit))).collect()
}
