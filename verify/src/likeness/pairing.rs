//! Which table, header or unknown of one program stands for which of the other.
//!
//! For an unknown, any pairing of one with one gives a sound proof, and a poor one only fails to find it.

use super::Incomparable;
use super::entries::SharedTable;
use p4gate_model::Program;
use p4gate_model::program::{Effect, ExtractInto, FieldId, HeaderId, ParserStep, PlaceId};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::sync::Arc;

/// Items of two lists, each with its partner if it has one.
#[derive(Clone)]
pub(super) struct Pairs {
    pub(super) all: Vec<[Option<usize>; 2]>,
    /// For each side and item, its position in `all`.
    pub(super) of: [Vec<usize>; 2],
}

/// Gives a side's item a key, or keeps it out of this round.
pub(super) type Key<'a> = &'a dyn Fn(usize, usize) -> Option<String>;

impl Pairs {
    /// Each round pairs, in order, the items left over that have the same key.
    pub(super) fn by(counts: [usize; 2], rounds: &[Key]) -> Self {
        let mut pairs = Self { all: Vec::new(), of: counts.map(|count| vec![usize::MAX; count]) };
        for key in rounds {
            let mut waiting = FxHashMap::<String, VecDeque<usize>>::default();
            for item in (0..counts[1]).filter(|&item| pairs.of[1][item] == usize::MAX) {
                key(1, item).into_iter().for_each(|key| waiting.entry(key).or_default().push_back(item));
            }
            for item in 0..counts[0] {
                let key = key(0, item).filter(|_| pairs.of[0][item] == usize::MAX);
                if let Some(partner) = key.and_then(|key| waiting.get_mut(&key)?.pop_front()) {
                    pairs.add([Some(item), Some(partner)]);
                }
            }
        }
        for (side, item) in (0..2).flat_map(|side| (0..counts[side]).map(move |item| (side, item))) {
            if pairs.of[side][item] == usize::MAX {
                pairs.add([0, 1].map(|own| (own == side).then_some(item)));
            }
        }
        pairs
    }

    /// By the whole name, and then by its last part, which survives a move into another control.
    pub(super) fn by_name(names: [Vec<&str>; 2]) -> Self {
        let last = |name: &str| name.rsplit('.').next().map(String::from);
        let whole: Key = &|side, item| Some(names[side][item].into());
        Self::by(names.each_ref().map(Vec::len), &[whole, &|side, item| last(names[side][item])])
    }

    fn add(&mut self, pair: [Option<usize>; 2]) {
        for (side, item) in pair.into_iter().enumerate() {
            item.into_iter().for_each(|item| self.of[side][item] = self.all.len());
        }
        self.all.push(pair);
    }
}

pub(super) struct Pairing {
    pub(super) programs: [Arc<Program>; 2],
    pub(super) tables: Pairs,
    /// By the positions of `tables.all`.
    pub(super) shared_tables: Vec<SharedTable>,
    pub(super) value_sets: Pairs,
    pub(super) registers: Pairs,
    pub(super) headers: Pairs,
    /// The headers of both deparsers, in order.
    pub(super) order: Vec<[Option<HeaderId>; 2]>,
    /// For each side, the statements that draw a random number or a colour, with the number that both know them by.
    pub(super) draws: [FxHashMap<PlaceId, usize>; 2],
}

impl Pairing {
    pub(super) fn of(programs: [Arc<Program>; 2]) -> Result<Self, Incomparable> {
        let both = programs.each_ref().map(|program| &**program);
        let tables = Pairs::by_name(both.map(|it| it.schema.tables.iter().map(|table| &*table.name).collect()));
        let shared_tables = tables.all.iter().map(|&ids| SharedTable::of(both, ids)).collect::<Result<_, _>>()?;
        let value_sets = Pairs::by_name(both.map(|it| it.schema.value_sets.iter().map(|set| &*set.name).collect()));
        let registers = Pairs::by_name(both.map(|it| it.registers.iter().map(|register| &*register.name).collect()));
        let headers = headers(both);
        let (order, draws) = (aligned(both, &headers), draws(both));
        Ok(Self { programs, tables, shared_tables, value_sets, registers, headers, order, draws })
    }

    /// Why a proof would not count.
    pub(super) fn caveat(&self) -> Option<String> {
        self.shared_tables.iter().find_map(|table| table.caveat.clone())
    }

    pub(super) fn register_names(&self) -> [Vec<&str>; 2] {
        let name = |&pair: &usize| {
            (0..2).find_map(|side| Some(&*self.programs[side].registers[self.registers.all[pair][side]?].name))
        };
        self.registers.of.each_ref().map(|pairs| pairs.iter().filter_map(name).collect())
    }

    /// What both programs know a field of metadata by. A compiler may have put underscores for the dots.
    pub(super) fn metadata_name(&self, side: usize, field: FieldId) -> String {
        self.programs[side].field_name(field).replace('.', "_")
    }

    /// Whether a header comes from a packet or goes into one, and so is no mere variable of one control.
    pub(super) fn is_on_the_wire(&self, side: usize, header: HeaderId) -> bool {
        let program = &self.programs[side];
        let extracts = |step: &ParserStep| match *step {
            ParserStep::Extract { into: ExtractInto::Header(into), .. } => into == header,
            ParserStep::Extract { into: ExtractInto::Next { stack, .. }, .. } => {
                program.stacks[stack.0].elements.concat().contains(&header)
            }
            _ => false,
        };
        program.deparser.order.contains(&header)
            || program.parser.states.iter().flat_map(|state| &state.steps).any(extracts)
    }
}

/// A header's name as it is once p4c has flattened the structs around it, without the number that p4c adds.
pub(super) fn flattened_name(program: &Program, header: HeaderId) -> String {
    let name = program.header_name(header);
    let path = ["meta.", "userMetadata."].iter().find_map(|root| name.strip_prefix(root)).unwrap_or(name);
    path.replace('.', "_").trim_start_matches('_').trim_end_matches(|c: char| c.is_ascii_digit()).into()
}

fn headers(programs: [&Program; 2]) -> Pairs {
    let shape = |side: usize, header: usize| {
        let header = Some(&programs[side].headers[header]).filter(|header| !header.is_metadata)?;
        Some(format!("{:?}", header.fields.iter().map(|it| (it.width, it.signed, it.varbit)).collect::<Vec<_>>()))
    };
    let name = |side: usize, header| programs[side].header_name(HeaderId(header));
    let emitted = |side: usize, header| programs[side].deparser.order.iter().position(|it| it.0 == header);
    // p4c numbers its copies of a variable, and the front end puts the owner's name in front.
    let stem = |side, header| {
        let last = name(side, header).rsplit('.').next().unwrap_or_default();
        last.trim_matches(|c: char| c.is_ascii_digit() || "_#".contains(c))
    };
    Pairs::by(
        programs.map(|program| program.headers.len()),
        &[
            &|side, header| Some(format!("{} {}", name(side, header), shape(side, header)?)),
            &|side, header| {
                Some(format!("{} {}", flattened_name(programs[side], HeaderId(header)), shape(side, header)?))
            },
            &|side, header| Some(format!("{} {}", emitted(side, header)?, shape(side, header)?)),
            &|side, header| emitted(side, header).and(shape(side, header)),
            &|side, header| Some(format!("{} {}", stem(side, header), shape(side, header)?)),
            &shape,
        ],
    )
}

/// Merges the two deparsers' orders. Partners stand together as long as their order agrees.
fn aligned(programs: [&Program; 2], headers: &Pairs) -> Vec<[Option<HeaderId>; 2]> {
    let (mut rest, mut order) = (&programs[1].deparser.order[..], Vec::new());
    for &old in &programs[0].deparser.order {
        let partner = rest.iter().position(|new| headers.of[1][new.0] == headers.of[0][old.0]);
        order.extend(rest[..partner.unwrap_or(0)].iter().map(|&new| [None, Some(new)]));
        order.push([Some(old), partner.map(|partner| rest[partner])]);
        rest = &rest[partner.map_or(0, |partner| partner + 1)..];
    }
    order.extend(rest.iter().map(|&new| [None, Some(new)]));
    order
}

/// By kind, and in the order of the source.
fn draws(programs: [&Program; 2]) -> [FxHashMap<PlaceId, usize>; 2] {
    let lists = programs.map(|program| {
        let kind = |effect: &Effect| match effect {
            Effect::Random { .. } => Some("random".to_owned()),
            Effect::Meter { size, .. } => Some(format!("meter {size}")),
            _ => None,
        };
        let mut list: Vec<_> = program.statements().filter_map(|it| Some((it.place, kind(&it.effect)?))).collect();
        list.sort_by_key(|&(id, _)| {
            (program.place(id).file.as_deref().and_then(|file| file.rsplit('/').next()), program.place(id).line)
        });
        list
    });
    let pairs = Pairs::by(lists.each_ref().map(Vec::len), &[&|side, item| Some(lists[side][item].1.clone())]);
    [0, 1].map(|side| lists[side].iter().map(|(place, _)| *place).zip(pairs.of[side].iter().copied()).collect())
}
