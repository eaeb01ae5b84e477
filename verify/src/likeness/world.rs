//! Everything that the two programs do not decide, given to both alike.

use super::arriving::Arriving;
use super::entries::Use;
use super::functions::Functions;
use super::miter::Solver;
use super::pairing::Pairing;
use crate::installable::Installable;
use crate::question::{Role, View};
use crate::results::Fanout;
use crate::symbolic::Tables;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::exec::{Lookup, Pass, Reading, ReplicaSlot, Site, What, World};
use p4gate_model::program::{FieldId, RegisterId};
use p4gate_model::state::{Relation, ResultLayout};
use p4gate_p4info::TableId;
use rustc_hash::FxHashMap;

/// The numbers are positions among the pairs.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Function {
    /// A selector may pick another member in each pass.
    Entry(usize, Option<Pass>),
    Default(usize),
    ValueSet(usize),
    Replicas(Pass),
    Register(usize),
    /// Of this many bits.
    Approximation(usize),
    /// Takes no argument.
    Unknown(Pass, String),
}

/// A lookup of either program, and what it takes in each for an entry to give its result.
pub(super) struct Wish {
    pub(super) guard: Bit,
    pub(super) site: Site,
    pub(super) side: usize,
    /// For each side: the relation, the key and the result.
    pub(super) rows: [Option<(Relation, Word, Word)>; 2],
    /// Each is true if the result is one that needs no update.
    pub(super) untouched: Vec<Bit>,
}

pub(super) struct Shared<'a> {
    pub(super) pairing: &'a Pairing,
    pub(super) solver: Solver,
    functions: Functions<Function>,
    /// The first program's lookups: where, on what condition, and with which fields as the key.
    keys: FxHashMap<Function, Vec<(Pass, Bit, Vec<Word>)>>,
    /// Gives each program's own entries.
    own: [Installable<'a>; 2],
    pub(super) arriving: Arriving,
    pub(super) wishes: Vec<Wish>,
    /// For each side, its unknowns.
    pub(super) drawn: [Vec<(Site, Word)>; 2],
    /// What each register held before the packet: the pair, the index and the value.
    pub(super) cells: Vec<(usize, Word, Word)>,
    /// For each side, what the summaries of its parser loops skipped over, and when.
    pub(super) forgotten: [Vec<(Bit, Word)>; 2],
}

pub(super) struct Side<'s, 'a> {
    pub(super) shared: &'s mut Shared<'a>,
    pub(super) side: usize,
}

impl<'a> Shared<'a> {
    pub(super) fn new(pairing: &'a Pairing, solver: Solver) -> Self {
        let (functions, keys, arriving, wishes, drawn, cells, forgotten) = Default::default();
        let own = pairing.programs.each_ref().map(Installable::new);
        Self { pairing, solver, functions, keys, own, arriving, wishes, drawn, cells, forgotten }
    }

    pub(super) fn named(&mut self, circuit: &mut Circuit, pass: &Pass, name: String, width: usize) -> Word {
        self.functions.call(circuit, Function::Unknown(pass.clone(), name), Word::default(), width)
    }
}

impl Side<'_, '_> {
    /// The first program's key in the place of the second's, where they are equal. That is the cut that keeps a proof
    /// local: from here on both programs have the same gates for the result.
    fn common_key(&mut self, circuit: &mut Circuit, function: &Function, lookup: &Lookup, key: Vec<Word>) -> Vec<Word> {
        let Shared { keys, solver, .. } = &mut *self.shared;
        let known = keys.entry(function.clone()).or_default();
        if self.side == 0 {
            known.push((lookup.site.pass.clone(), lookup.guard, key.clone()));
            return key;
        }
        for (_, guard, first) in known.iter().filter(|(pass, ..)| *pass == lookup.site.pass) {
            let mut is_refuted = |circuit: &mut Circuit, a: &Word, b: &Word, matters: Bit| {
                let same = circuit.equal(a, b);
                let differs = circuit.and(matters, !same);
                solver.refutes(circuit, differs)
            };
            is_refuted(circuit, &Word::from(*guard), &lookup.guard.into(), Bit::TRUE);
            if first.len() == key.len() && first.iter().zip(&key).all(|(a, b)| is_refuted(circuit, a, b, lookup.guard))
            {
                return first.clone();
            }
        }
        key
    }

    fn table(&mut self, circuit: &mut Circuit, id: TableId, mut lookup: Lookup) -> Word {
        let (pairing, side) = (self.shared.pairing, self.side);
        let role = Role { view: View::After, is_twin: false };
        let Some(&pair) = pairing.tables.of[side].get(id.0) else {
            return self.shared.own[side].result(circuit, role, lookup, 0);
        };
        let (table, program) = (&pairing.shared_tables[pair], &*pairing.programs[side]);
        let function = Function::Entry(pair, program.table(id).selector.map(|_| lookup.site.pass.clone()));
        let key = self.common_key(circuit, &function, &lookup, table.key_fields(program, side, &lookup.key));
        let argument = key.iter().flat_map(|field| field.iter().copied()).collect();
        let entry = self.shared.functions.call(circuit, function, argument, table.width);
        let default = self.shared.functions.call(circuit, Function::Default(pair), Word::default(), table.width);
        let rows = [0, 1].map(|side| {
            let (id, program) = (table.ids[side]?, &*pairing.programs[side]);
            let layout = program.result_layout(id);
            let own_default =
                Word::of(&layout.encode(false, program.table(id).default.as_ref().into()), layout.width());
            let miss = table.result(circuit, (program, side), &default, Use::Default, &own_default);
            let result = table.result(circuit, (program, side), &entry, Use::Entry, &miss);
            Some((Relation::Table(id), table.packed_key(program, side, &key), result))
        });
        let mut result = rows[side].as_ref().map(|(.., result)| result.clone()).unwrap_or_default();
        let (guard, site, untouched) =
            (lookup.guard, lookup.site.clone(), vec![!default.bit(0), !entry.bit(0), !entry.bit(1)]);
        self.shared.wishes.push(Wish { guard, site, side, rows, untouched });
        if !program.table(id).entries.is_empty() {
            lookup.key = table.packed_key(program, side, &key);
            let own = self.shared.own[side].result(circuit, role, lookup, 0);
            result = circuit.select_word(own.bit(ResultLayout::HIT), &own, &result);
        }
        result
    }

    /// A value set, or the groups and sessions.
    fn other_relation(
        &mut self,
        circuit: &mut Circuit,
        function: Function,
        relations: [Option<Relation>; 2],
        lookup: Lookup,
    ) -> Word {
        let program = &self.shared.pairing.programs[self.side];
        let key = self.common_key(circuit, &function, &lookup, vec![lookup.key.clone()]).swap_remove(0);
        let mut result = self.shared.functions.call(
            circuit,
            function,
            key.clone(),
            Fanout::Sampled.result_width(program, lookup.relation),
        );
        if lookup.relation == Relation::Replicas {
            // Groups and sessions are numbered from 1.
            let can_exist = circuit.non_zero(&key.resized(program.session_bit()));
            result = [circuit.and(can_exist, result.bit(0))].iter().chain(&result[1..]).copied().collect();
        }
        let rows = relations.map(|relation| Some((relation?, key.clone(), result.clone())));
        self.shared.wishes.push(Wish {
            guard: lookup.guard,
            site: lookup.site,
            side: self.side,
            rows,
            untouched: vec![!result.bit(0)],
        });
        result
    }
}

impl World for Side<'_, '_> {
    fn lookup(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Word {
        let sets = &self.shared.pairing.value_sets;
        match lookup.relation {
            Relation::Table(table) => self.table(circuit, table, lookup),
            Relation::ValueSet(set) => {
                let Some(&pair) = sets.of[self.side].get(set.0) else { return Word::zeros(1) };
                let relations = sets.all[pair].map(|set| Some(Relation::ValueSet(p4gate_p4info::ValueSetId(set?))));
                self.other_relation(circuit, Function::ValueSet(pair), relations, lookup)
            }
            Relation::Replicas => self.other_relation(
                circuit,
                Function::Replicas(lookup.site.pass.clone()),
                [Some(Relation::Replicas); 2],
                lookup,
            ),
        }
    }

    fn replicas(&mut self, circuit: &mut Circuit, lookup: Lookup) -> Vec<ReplicaSlot> {
        Fanout::Sampled.slots(&self.lookup(circuit, lookup))
    }

    fn unknown(&mut self, circuit: &mut Circuit, site: Site, width: usize) -> Word {
        let (pairing, side) = (self.shared.pairing, self.side);
        let program = &pairing.programs[side];
        let table =
            |id: TableId| pairing.tables.of[side].get(id.0).map_or(format!("{} of {side}", id.0), usize::to_string);
        let in_loops = |(other, _): &&(Site, Word)| matches!(other.what, What::Skip(_) | What::Carried(_));
        let name = match site.what {
            What::Stale(header) if program.header(header).is_metadata => None,
            What::Stale(header) => Some(format!("stale {}", pairing.headers.of[side][header.0])),
            What::Field(field) => Some(pairing.metadata_name(side, field)),
            What::Colour(id) => Some(format!("colour {}", table(id))),
            What::Statement { place, visit } => Some(match pairing.draws[side].get(&place) {
                Some(number) => format!("draw {number}, visit {visit}"),
                None => format!("default of {}", program.place(place).owner),
            }),
            What::Skip(_) | What::Carried(_) => {
                Some(format!("loop {}", self.shared.drawn[side].iter().filter(in_loops).count()))
            }
            What::TopPriority => Some("priorities".into()),
            own @ (What::Table(_) | What::Replicas | What::Argument { .. } | What::Bytes(_)) => {
                Some(format!("{own:?} of {side}"))
            }
        };
        let value = match (name, site.what) {
            (None, What::Stale(header)) => {
                let stale = |field: FieldId| {
                    let (name, declared) =
                        (format!("stale {}", pairing.metadata_name(side, field)), program.field(field));
                    self.shared.named(circuit, &site.pass, name, declared.width + usize::from(declared.signed)).to_vec()
                };
                program.fields_of(header).flat_map(stale).collect()
            }
            (name, _) => self.shared.named(circuit, &site.pass, name.unwrap_or_default(), width),
        };
        self.shared.drawn[side].push((site, value.clone()));
        value
    }

    /// What depends on nothing known is not shared: the two programs may mean different things by it.
    fn approximation(&mut self, circuit: &mut Circuit, inputs: &[Bit], width: usize) -> Word {
        match inputs.len() {
            0 => circuit.input_word(width),
            count => self.shared.functions.call(
                circuit,
                Function::Approximation(count),
                inputs.iter().copied().collect(),
                width,
            ),
        }
    }

    fn register(&mut self, circuit: &mut Circuit, _: Site, register: RegisterId, index: &Word, width: usize) -> Word {
        let pair = self.shared.pairing.registers.of[self.side][register.0];
        let value = self.shared.functions.call(circuit, Function::Register(pair), index.clone(), width);
        self.shared.cells.push((pair, index.clone(), value.clone()));
        value
    }

    fn runs_alone(&self) -> bool {
        true
    }

    fn arriving(&mut self, circuit: &mut Circuit, reading: Reading) -> Option<Word> {
        Some(self.shared.arriving.read(circuit, &mut self.shared.solver, self.side, reading))
    }

    fn forgets(&mut self, guard: Bit, value: &Word) {
        self.shared.forgotten[self.side].push((guard, value.clone()));
    }
}
