//! A table of both programs: what its entries and its default may be, and what each program makes of them.
//!
//! An entry with an action that one program lacks is installed only in the other.

use super::Incomparable;
use super::pairing::Pairs;
use p4gate_model::Program;
use p4gate_model::circuit::{Bit, Circuit, Word};
use p4gate_model::program::TableAction;
use p4gate_model::state::{Pick, ResultLayout};
use p4gate_p4info::{Bits, Call, TableId};

/// A choice is a word of free bits: whether it is made, whether every member's port is down, a flag for each action,
/// and then their parameters.
const FLAGS: usize = 2;

pub(super) struct SharedTable {
    pub(super) ids: [Option<TableId>; 2],
    /// For each side, the positions of its keys in the shared order.
    keys: [Vec<usize>; 2],
    actions: Vec<SharedAction>,
    pub(super) width: usize,
    pub(super) caveat: Option<String>,
}

struct SharedAction {
    /// Where its parameters start in a choice.
    offset: usize,
    own: [Option<OwnAction>; 2],
}

struct OwnAction {
    /// Whether a controller can use it in an entry, and as the default.
    is_allowed: [bool; 2],
    /// The bits of a result that are set if it runs with arguments of 0.
    flags: Bits,
    /// For each parameter in the shared order, its offset in a result and its width.
    params: Vec<(usize, usize)>,
}

#[derive(Clone, Copy)]
pub(super) enum Use {
    Entry,
    Default,
}

/// Pairs keys or parameters by name, or failing that by position. `None` if their forms then differ.
fn in_shared_order<F: PartialEq>(fields: [Option<Vec<(&str, F)>>; 2]) -> Option<[Vec<usize>; 2]> {
    let plain = fields.each_ref().map(|fields| (0..fields.as_ref().map_or(0, Vec::len)).collect::<Vec<_>>());
    let [Some(old), Some(new)] = &fields else { return Some(plain) };
    let by_name: Option<Vec<_>> = old.iter().map(|(name, _)| new.iter().position(|(other, _)| other == name)).collect();
    let is_each_once = |order: &Vec<usize>| plain[1].iter().all(|position| order.contains(position));
    let order = by_name.filter(is_each_once).unwrap_or(plain[1].clone());
    let agree = old.len() == new.len() && old.iter().zip(&order).all(|((_, form), &at)| *form == new[at].1);
    agree.then(|| [plain[0].clone(), order])
}

fn own_action(program: &Program, id: TableId, action: &TableAction, order: &[usize]) -> OwnAction {
    let (table, declared, layout) = (program.table(id), &program.schema.tables[id.0], program.result_layout(id));
    let with_one_at = |set: Option<usize>| {
        let args = (0..action.params.len()).map(|param| Bits::from(u64::from(Some(param) == set))).collect();
        layout.encode(false, Pick::Call(&Call { action: action.id, args }))
    };
    let (flags, listed) = (with_one_at(None), declared.actions.iter().find(|listed| listed.action == action.id));
    let param =
        |&at: &usize| (with_one_at(Some(at)).without(&flags).trailing_zeros().unwrap_or(0), action.params[at].1);
    // No entry can name a value of type `error`, which has bits in the program and none in the P4Info.
    let has_nameable_keys =
        declared.keys.iter().zip(&table.keys).all(|(key, own)| key.field.translated || key.field.width == own.width);
    let takes_entries = table.entries.is_empty() && !declared.is_const && !table.keys.is_empty() && has_nameable_keys;
    let takes_default = declared.const_default.is_none() && !table.default_is_const && table.profile.is_none();
    let is_allowed = [
        takes_entries && listed.is_some_and(|it| it.in_entries),
        takes_default && listed.is_some_and(|it| it.as_default),
    ];
    OwnAction { is_allowed, params: order.iter().map(param).collect(), flags }
}

impl SharedTable {
    pub(super) fn of(programs: [&Program; 2], ids: [Option<usize>; 2]) -> Result<Self, Incomparable> {
        let (ids, name) =
            (ids.map(|id| id.map(TableId)), (0..2).find_map(|side| Some(&programs[side].tables[ids[side]?].name)));
        let (tables, name) =
            ([0, 1].map(|side| ids[side].map(|id| programs[side].table(id))), name.cloned().unwrap_or_default());
        let differs =
            |what: String| Incomparable(format!("no entry of `{name}` fits both programs, since {what} differ"));
        let keys =
            tables.map(|table| Some(table?.keys.iter().map(|key| (&*key.name, (key.width, key.kind))).collect()));
        let keys = in_shared_order(keys).ok_or_else(|| differs("its keys".into()))?;
        let mut caveat = None;
        if let [Some(old), Some(new)] = tables {
            if (old.profile.is_some(), old.selector.is_some()) != (new.profile.is_some(), new.selector.is_some()) {
                return Err(differs("its action profiles".into()));
            }
            let masks = |side: usize, table: &p4gate_model::program::Table| {
                keys[side]
                    .iter()
                    .map(|&at| table.keys[at].mask.clone().unwrap_or(Bits::ones(table.keys[at].width)))
                    .collect::<Vec<_>>()
            };
            caveat = (masks(0, old) != masks(1, new))
                .then(|| format!("the two mask the keys of `{name}`, and so its entries, differently"));
        }
        let listed = tables.map(|table| table.map_or(&[][..], |table| &table.actions));
        let pairs = Pairs::by_name(
            [0, 1].map(|side| listed[side].iter().map(|it| programs[side].action_name(it.id)).collect()),
        );
        let (mut actions, mut width) = (Vec::new(), FLAGS + pairs.all.len());
        for pair in pairs.all {
            let own = [0, 1].map(|side| pair[side].map(|position| &listed[side][position]));
            let params = own.map(|action| Some(action?.params.iter().map(|(name, width)| (&**name, *width)).collect()));
            let named = || own[0].map_or("", |action| programs[0].action_name(action.id));
            let orders = in_shared_order(params).ok_or_else(|| differs(format!("the parameters of `{}`", named())))?;
            let own = [0, 1].map(|side| Some(own_action(programs[side], ids[side]?, own[side]?, &orders[side])));
            let bits: usize = own.iter().flatten().take(1).flat_map(|own| &own.params).map(|(_, bits)| bits).sum();
            actions.push(SharedAction { offset: width, own });
            width += bits;
        }
        Ok(Self { ids, keys, actions, width, caveat })
    }

    /// Each field of a side's packed key, in the shared order.
    pub(super) fn key_fields(&self, program: &Program, side: usize, key: &Word) -> Vec<Word> {
        let Some(id) = self.ids[side] else { return Vec::new() };
        let spans: Vec<_> = program.key_layout(id).spans().collect();
        self.keys[side].iter().map(|&at| key.slice(spans[at].0, program.table(id).keys[at].width)).collect()
    }

    pub(super) fn packed_key(&self, program: &Program, side: usize, fields: &[Word]) -> Word {
        let Some(layout) = self.ids[side].map(|id| program.key_layout(id)) else { return Word::default() };
        let (spans, mut packed): (Vec<_>, _) = (layout.spans().collect(), vec![Bit::FALSE; layout.width()]);
        for (&at, field) in self.keys[side].iter().zip(fields) {
            packed[spans[at].0..][..field.len()].copy_from_slice(field);
        }
        packed.into_iter().collect()
    }

    /// A side's result for a choice; `otherwise` if none is made, or one that this side does not take.
    pub(super) fn result(
        &self,
        circuit: &mut Circuit,
        (program, side): (&Program, usize),
        choice: &Word,
        usage: Use,
        otherwise: &Word,
    ) -> Word {
        let Some(id) = self.ids[side] else { return otherwise.clone() };
        let is_allowed = |own: &OwnAction| own.is_allowed[usage as usize];
        let offered = self.actions.iter().enumerate().filter(|(_, action)| action.own.iter().flatten().any(is_allowed));
        let (mut result, mut none_yet, mut is_taken) = (vec![Bit::FALSE; otherwise.len()], Bit::TRUE, Bit::FALSE);
        for (position, action) in offered {
            let is_chosen = circuit.and(none_yet, choice.bit(FLAGS + position));
            none_yet = circuit.and(none_yet, !is_chosen);
            let Some(own) = action.own[side].as_ref().filter(|own| is_allowed(own)) else { continue };
            is_taken = circuit.or(is_taken, is_chosen);
            own.flags.set_positions().for_each(|flag| result[flag] = is_chosen);
            own.params.iter().fold(action.offset, |from, &(to, width)| {
                result[to..to + width].copy_from_slice(&choice[from..from + width]);
                from + width
            });
        }
        result[ResultLayout::HIT] = Bit::from(matches!(usage, Use::Entry));
        let mut result = result.into_iter().collect();
        if program.table(id).selector.is_some() {
            let lost = Word::of(&program.result_layout(id).encode(true, Pick::Lost), otherwise.len());
            result = circuit.select_word(choice.bit(1), &lost, &result);
        }
        let is_made = circuit.and(choice.bit(0), is_taken);
        circuit.select_word(is_made, &result, otherwise)
    }
}
