//! Turns a solution into entries and a packet, and runs both programs on them. Only what is seen here is a difference.

use super::Difference;
use super::miter::{Miter, OutOfTime, Solver};
use super::outcomes::SELECTOR;
use super::pairing::Pairing;
use crate::assignment::Assignment;
use crate::installable::{Wanted, install};
use crate::verdict::{FieldValue, Output, Witness};
use crate::witness::describe_unknown;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{self, Event, Input, Lookup, Packet, ReplicaSlot, Run, Site, Watch, What, World};
use p4gate_model::program::RegisterId;
use p4gate_model::state::{Content, Relation};
use p4gate_model::{PORT_WIDTH, State, Trace};
use p4gate_p4info::Bits;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// More than any formula follows.
const REPEATS: usize = 32;

/// A solution, as numbers.
#[derive(Default)]
struct Case {
    port: u32,
    packet: Vec<u8>,
    wanted: [Wanted; 2],
    /// For each side, the result of each lookup and the value of each unknown.
    values: [FxHashMap<Site, Bits>; 2],
    /// By register and index.
    cells: BTreeMap<(usize, Bits), Bits>,
}

/// The inner error says why the solution shows nothing.
pub(super) fn confirm(
    miter: &mut Miter,
    runs: &[Run; 2],
    input: (&Word, &Word),
    difference: Bit,
    what: &str,
) -> Result<Result<Box<Difference>, String>, OutOfTime> {
    tidy(miter, runs, input.1, difference)?;
    let (pairing, mut solution) =
        (miter.shared.pairing, Assignment::new(&miter.circuit, Some(&miter.shared.solver.sat)));
    let case = Case::of(miter, &mut solution, input);
    let [old, new] = [0, 1].map(|side| Replayed::of(pairing, side, &case));
    let gaps = runs.iter().zip(&pairing.programs).flat_map(|(run, program)| run.gaps().map(move |gap| (gap, program)));
    let gap =
        gaps.filter(|((guard, _), _)| solution.value(*guard)).map(|((_, gap), program)| gap.describe(program)).next();
    let Some(seen) = old.differs_from(&new).filter(|_| old.trace.is_exact && new.trace.is_exact) else {
        return Ok(
            Err(gap.unwrap_or(format!("the two might differ in {what}, but no packet was found that shows it"))),
        );
    };
    let what = seen.unwrap_or(what).into();
    let mut entries = old.entries.clone();
    entries.extend(new.entries.iter().filter(|entry| !old.entries.contains(entry)).cloned());
    let mut witnesses = [(0, old), (1, new)].map(|(side, replayed)| replayed.witness(pairing, side, &case));
    witnesses[0].entries = entries;
    Ok(Ok(Box::new(Difference { what, witnesses })))
}

/// Leaves a solution in the solver that needs few entries, few unknowns and a short packet.
fn tidy(miter: &mut Miter, runs: &[Run; 2], length: &Word, difference: Bit) -> Result<(), OutOfTime> {
    let Miter { circuit, shared, .. } = miter;
    let mut is_zero = |word: &Word| !circuit.non_zero(word);
    let unknowns =
        shared.drawn.iter().flatten().map(|(_, value)| value).chain(shared.cells.iter().map(|(.., value)| value));
    let mut wishes: Vec<Bit> = runs.iter().flat_map(Run::gaps).map(|(guard, _)| !guard).collect();
    wishes.extend(unknowns.map(&mut is_zero));
    wishes.extend([8, 7, 6].map(|bits| is_zero(&length.slice(bits, length.len()))));
    wishes.push(!runs[0].parser_failed);
    wishes.extend(shared.wishes.iter().flat_map(|wish| &wish.untouched));
    let Solver { sat, deadline } = &mut shared.solver;
    let (goal, mut wishes) = (sat.literal(circuit, difference), sat.literals(circuit, wishes));
    while !sat.solve([goal].into_iter().chain(wishes.iter().copied()), *deadline).ok_or(OutOfTime)? {
        // The later a wish, the less it matters.
        let in_the_way = wishes.iter().rfind(|&&wish| sat.was_needed(wish)).copied().ok_or(OutOfTime)?;
        wishes.retain(|&wish| wish != in_the_way);
    }
    Ok(())
}

impl Case {
    fn of(miter: &Miter, solution: &mut Assignment, (port, length): (&Word, &Word)) -> Self {
        let (shared, length) = (&miter.shared, solution.word(length).word(0) as usize);
        let mut case = Self { port: solution.word(port).word(0) as u32, ..Self::default() };
        case.packet = shared.arriving.packet(&mut |bit| solution.value(bit), length);
        for (byte, bits) in case.packet.iter_mut().zip(miter.packet.iter().flat_map(|packet| packet.chunks(8))) {
            *byte = solution.word(&Word::from_wire(bits)).word(0) as u8;
        }
        for (wish, side) in shared.wishes.iter().flat_map(|wish| [(wish, 0), (wish, 1)]) {
            if let Some((relation, key, result)) = wish.rows[side].as_ref().filter(|_| solution.value(wish.guard)) {
                let result = solution.word(result);
                case.wanted[side].add(*relation, &solution.word(key), &result);
                case.values[side].extend((side == wish.side).then(|| (wish.site.clone(), result)));
            }
        }
        for (values, drawn) in case.values.iter_mut().zip(&shared.drawn) {
            values.extend(drawn.iter().map(|(site, value)| (site.clone(), solution.word(value))));
        }
        case.cells = shared
            .cells
            .iter()
            .map(|(pair, index, value)| ((*pair, solution.word(index)), solution.word(value)))
            .collect();
        case
    }
}

struct Replayed {
    entries: Vec<String>,
    trace: Trace,
    unknowns: Vec<String>,
    written: BTreeMap<(usize, Bits), Bits>,
}

impl Replayed {
    fn of(pairing: &Pairing, side: usize, case: &Case) -> Self {
        let program = &pairing.programs[side];
        let (state, updates) = install(program, &case.wanted[side]);
        let mut world =
            Concrete { state: &state, case, side, registers: &pairing.registers.of[side], used: Vec::new() };
        let (watch, port) = (
            Watch { repeats: REPEATS, extractions: true, ..Watch::default() },
            Word::number(case.port.into(), PORT_WIDTH),
        );
        let run = exec::run(
            program,
            &mut Circuit::default(),
            &mut world,
            &watch,
            &port,
            Input::Given(Packet::of(&case.packet)),
        );
        let write = |event: &Event| match event {
            Event::RegisterWrite { register, index, value } => {
                Some(((pairing.registers.of[side][register.0], index.constant()?), value.constant()?))
            }
            _ => None,
        };
        let mut trace = Trace::of(&state, &run);
        trace.out.sort_by(|a, b| (a.port, &a.bytes).cmp(&(b.port, &b.bytes)));
        let written = run.steps.iter().filter_map(|step| write(&step.event)).collect();
        Self {
            entries: updates.iter().map(|update| program.schema.describe(update)).collect(),
            trace,
            unknowns: world.used,
            written,
        }
    }

    /// If they differ: in what, unless it is in bytes or values that the formula has a better name for.
    fn differs_from(&self, other: &Self) -> Option<Option<&'static str>> {
        let both = [self, other];
        let [ports, other_ports] = both.map(|it| it.trace.out.iter().map(|copy| copy.port).collect::<Vec<_>>());
        let [bytes, other_bytes] = both.map(|it| it.trace.out.iter().map(|copy| &copy.bytes).collect::<Vec<_>>());
        let [digests, other_digests] =
            both.map(|it| it.trace.digests.iter().map(|it| (&it.name, &it.values)).collect::<BTreeSet<_>>());
        match () {
            () if ports.len() != other_ports.len() => Some(Some("which copies leave")),
            () if ports != other_ports => Some(Some("its port")),
            () if bytes != other_bytes || self.written != other.written => Some(None),
            () if digests != other_digests || self.trace.digests.len() != other.trace.digests.len() => Some(None),
            () => None,
        }
    }

    fn witness(self, pairing: &Pairing, side: usize, case: &Case) -> Witness {
        let (program, names) = (&pairing.programs[side], pairing.register_names());
        let field = |(id, value): &(_, String)| FieldValue {
            name: program.field_name(*id),
            value: value.clone(),
            matters: false,
        };
        let mut path = self.trace.path();
        for digest in &self.trace.digests {
            let label = if digest.name.starts_with(SELECTOR) { "" } else { "digest " };
            path.push(
                digest
                    .values
                    .iter()
                    .fold(format!("{label}{}", digest.name), |text, value| format!("{text} {value:#x}")),
            );
        }
        for ((pair, index), value) in &self.written {
            let name = pairing.registers.all[*pair][side].map_or("", |register| names[side][register]);
            path.push(format!("register {name}[{index}] is left at {value}"));
        }
        Witness {
            port: case.port,
            packet: case.packet.clone(),
            path,
            fields: self.trace.parsed.iter().map(field).collect(),
            out: self.trace.out.into_iter().map(|out| Output { port: out.port, packet: out.bytes }).collect(),
            unknowns: self.unknowns,
            leans_on: Vec::new(),
            at_fault: None,
            entries: Vec::new(),
            second: None,
            flow: Vec::new(),
            hops: Vec::new(),
        }
    }
}

struct Concrete<'a> {
    state: &'a State,
    case: &'a Case,
    side: usize,
    registers: &'a [usize],
    /// The unknowns that are not 0, told for people.
    used: Vec<String>,
}

impl Concrete<'_> {
    fn solved(&self, site: &Site) -> Option<&Bits> {
        self.case.values[self.side].get(&site.for_any_replica())
    }

    fn note(&mut self, line: Option<String>) {
        self.used.extend(line.filter(|line| !self.used.contains(line)));
    }
}

impl World for Concrete<'_> {
    fn lookup(&mut self, _: &mut Circuit, lookup: Lookup) -> Word {
        let rows = self.state.rows(lookup.relation);
        let winner =
            rows.winners(&lookup.key.constant().unwrap_or_default()).first().map(|&row| rows.content(row).as_ref());
        let Relation::Table(table) = lookup.relation else { return Bit::from(winner.is_some()).into() };
        let layout = self.state.program().result_layout(table);
        let Some(Content::Target(target)) = winner else {
            return Word::of(&layout.encode(false, self.state.default_pick(table)), layout.width());
        };
        let results: Vec<_> =
            self.state.picks(table, target).into_iter().map(|pick| layout.encode(true, pick)).collect();
        let solved = self.solved(&lookup.site).map(|result| layout.call(result));
        let picked = results.iter().find(|result| Some(layout.call(result)) == solved).or(results.first());
        Word::of(picked.unwrap_or(&Bits::ZERO), layout.width())
    }

    fn replicas(&mut self, _: &mut Circuit, lookup: Lookup) -> Vec<ReplicaSlot> {
        let copies = self.state.copies(&lookup.key.constant().unwrap_or_default());
        copies
            .into_iter()
            .flat_map(|copies| copies.alternatives())
            .filter_map(|it| *it.first()?)
            .map(ReplicaSlot::from)
            .collect()
    }

    fn unknown(&mut self, _: &mut Circuit, site: Site, width: usize) -> Word {
        let value = self.solved(&site).cloned().unwrap_or_default();
        if !value.is_zero() || matches!(site.what, What::Statement { .. }) {
            self.note(describe_unknown(self.state.program(), &site, &value));
        }
        Word::of(&value, width)
    }

    fn approximation(&mut self, _: &mut Circuit, _: &[Bit], width: usize) -> Word {
        Word::zeros(width)
    }

    fn register(&mut self, _: &mut Circuit, _: Site, register: RegisterId, index: &Word, width: usize) -> Word {
        let index = index.constant().unwrap_or_default();
        let value = self.case.cells.get(&(self.registers[register.0], index.clone())).cloned().unwrap_or_default();
        let name = &self.state.program().registers[register.0].name;
        self.note((!value.is_zero()).then(|| format!("register {name}[{index}] holds {value}")));
        Word::of(&value, width)
    }

    fn runs_alone(&self) -> bool {
        true
    }
}
