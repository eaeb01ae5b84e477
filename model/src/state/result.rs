//! The result of a table lookup as one number, so that formulas and cubes can speak of it.

use crate::circuit::{Bit, Circuit, Word};
use crate::program::Table;
use p4gate_p4info::{ActionId, Bits, Call};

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

/// From bit 0 up: hit, lost, undefined, a flag for each action, then the parameters of each action.
/// Where several flags are set, the first counts, so every number means something.
#[derive(Clone, Debug)]
pub struct ResultLayout {
    /// Each action with the offset and width of each parameter.
    actions: Vec<(ActionId, Vec<(usize, usize)>)>,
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
    const UNDEFINED: usize = 2;
    const FLAGS: usize = 3;

    pub(crate) fn new(table: &Table) -> Self {
        let mut width = Self::FLAGS + table.actions.len();
        let mut span = |&(_, bits): &(String, usize)| {
            width += bits;
            (width - bits, bits)
        };
        let actions =
            table.actions.iter().map(|action| (action.id, action.params.iter().map(&mut span).collect())).collect();
        Self { actions, width, indirect: table.profile.is_some(), may_run_nothing: table.may_run_nothing() }
    }

    pub fn width(&self) -> usize {
        self.width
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
