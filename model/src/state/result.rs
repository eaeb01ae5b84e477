//! The result of a table lookup as one number, so that formulas and cubes can speak of it.

use super::KeyLayout;
use crate::Program;
use crate::circuit::{Bit, Circuit, Word};
use crate::program::{FieldId, HeaderId, KeySource, Table};
use p4gate_p4info::{ActionId, Bits, Call};
use std::collections::BTreeMap;

/// What a lookup leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pick<'a> {
    Call(&'a Call),
    /// A miss in a table that has no default.
    Nothing,
    /// Every member watches a port, and all those ports are down.
    Lost,
    /// An empty group, after which BMv2 follows an unset pointer.
    Undefined,
}

impl<'a> From<Option<&'a Call>> for Pick<'a> {
    fn from(default: Option<&'a Call>) -> Self {
        default.map_or(Self::Nothing, Self::Call)
    }
}

/// From bit 0 up: hit, lost, undefined, a flag for each action, the parameters of each action, then the
/// [key flags](Self::key_flags).
/// Where several flags are set, the first counts, so every number means something.
#[derive(Clone, Debug)]
pub struct ResultLayout {
    /// Each action with the offset and width of each parameter.
    actions: Vec<(ActionId, Vec<(usize, usize)>)>,
    /// Each header that the key reads, with the bits of the key that come from it.
    keyed: Vec<(HeaderId, Bits)>,
    width: usize,
    indirect: bool,
    may_run_nothing: bool,
}

/// A result, read out. Exactly one of `actions` and `nothing` is true.
pub struct Decoded {
    pub hit: Bit,
    pub lost: Bit,
    pub undefined: Bit,
    pub actions: Vec<Bit>,
    pub nothing: Bit,
}

impl ResultLayout {
    pub const HIT: usize = 0;
    const LOST: usize = 1;
    pub(crate) const UNDEFINED: usize = 2;
    const FLAGS: usize = 3;

    pub(crate) fn new(program: &Program, table: &Table, key: &KeyLayout) -> Self {
        let mut keyed = BTreeMap::<HeaderId, Bits>::new();
        for (field, (offset, _)) in table.keys.iter().zip(key.spans()) {
            if let KeySource::Field(FieldId { header, .. }) = field.source
                && program.headers.get(header.0).is_some_and(|header| !header.is_metadata)
            {
                let read = field.mask.clone().unwrap_or(Bits::ones(field.width));
                keyed.entry(header).or_default().insert(offset, &read);
            }
        }
        let mut width = Self::FLAGS + table.actions.len();
        let mut span = |&(_, bits): &(String, usize)| {
            width += bits;
            (width - bits, bits)
        };
        let actions =
            table.actions.iter().map(|action| (action.id, action.params.iter().map(&mut span).collect())).collect();
        let (width, keyed) = (width + keyed.len(), keyed.into_iter().collect());
        Self { actions, keyed, width, indirect: table.profile.is_some(), may_run_nothing: table.may_run_nothing() }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// Each header that the key reads, and the bit that says whether the entry which hits looks at it.
    /// [`Self::encode`] leaves these bits clear.
    #[doc(hidden)]
    pub fn key_flags(&self) -> impl Iterator<Item = (HeaderId, usize)> {
        self.keyed.iter().map(|&(header, _)| header).zip(self.width - self.keyed.len()..)
    }

    /// The key flags of an entry that looks at these bits of the key.
    #[doc(hidden)]
    pub fn key_flags_for(&self, looked_at: &Bits) -> Bits {
        let flags: Bits = self.keyed.iter().map(|(_, bits)| !(bits & looked_at).is_zero()).collect();
        &flags << (self.width - self.keyed.len())
    }

    pub fn encode(&self, hit: bool, pick: Pick) -> Bits {
        let mut flags = u64::from(hit) << Self::HIT;
        let mut result = Bits::ZERO;
        match pick {
            Pick::Nothing => {}
            Pick::Lost => flags |= 1 << Self::LOST,
            Pick::Undefined => flags |= 1 << Self::UNDEFINED,
            Pick::Call(call) => match self.actions.iter().position(|(id, _)| *id == call.action) {
                None => flags |= 1 << Self::UNDEFINED,
                Some(position) => {
                    result.insert(Self::FLAGS + position, &Bits::from(1));
                    for (&(offset, _), arg) in self.actions[position].1.iter().zip(&call.args) {
                        result.insert(offset, arg);
                    }
                }
            },
        }
        result.insert(0, &Bits::from(flags));
        result
    }

    pub fn decode(&self, circuit: &mut Circuit, result: &Word) -> Decoded {
        let mut nothing = Bit::TRUE;
        let mut chosen = |position| {
            let is_last = position + 1 == self.actions.len() && !self.may_run_nothing;
            let flag = if is_last { Bit::TRUE } else { result.bit(Self::FLAGS + position) };
            let chosen = circuit.and(nothing, flag);
            nothing = circuit.and(nothing, !flag);
            chosen
        };
        let actions = (0..self.actions.len()).map(&mut chosen).collect();
        let [lost, undefined] =
            [Self::LOST, Self::UNDEFINED].map(|flag| if self.indirect { result.bit(flag) } else { Bit::FALSE });
        Decoded { hit: result.bit(Self::HIT), lost, undefined, actions, nothing }
    }

    /// Variables that stand for any call of one of the allowed actions; `None` if there is none.
    pub fn any_call(&self, circuit: &mut Circuit, hit: bool, allowed: impl Fn(ActionId) -> bool) -> Option<Word> {
        let last = self.actions.iter().rposition(|&(action, _)| allowed(action))?;
        let (mut result, mut none_yet) = (vec![Bit::FALSE; self.width], Bit::TRUE);
        result[Self::HIT] = Bit::from(hit);
        self.key_flags().for_each(|(_, flag)| result[flag] = Bit::from(hit));
        for (position, (_, params)) in self.actions.iter().enumerate().filter(|(_, (action, _))| allowed(*action)) {
            let flag = if position == last { Bit::TRUE } else { circuit.input() };
            let chosen = circuit.and(none_yet, flag);
            none_yet = circuit.and(none_yet, !flag);
            result[Self::FLAGS + position] = chosen;
            for bit in params.iter().flat_map(|&(offset, width)| offset..offset + width) {
                let value = circuit.input();
                result[bit] = circuit.and(chosen, value);
            }
        }
        Some(result.into_iter().collect())
    }

    pub(crate) fn args(&self, action: usize, result: &Word) -> Vec<Word> {
        self.actions[action].1.iter().map(|&(offset, width)| result.slice(offset, width)).collect()
    }

    /// The call that a result stands for, if any.
    pub fn call(&self, result: &Bits) -> Option<Call> {
        let decoded = self.decode(&mut Circuit::default(), &Word::of(result, self.width));
        let (action, params) = &self.actions[decoded.actions.iter().position(|&chosen| chosen == Bit::TRUE)?];
        Some(Call {
            action: *action,
            args: params.iter().map(|&(offset, width)| result.slice(offset, width)).collect(),
        })
    }
}
