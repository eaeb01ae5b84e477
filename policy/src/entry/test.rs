//! Compiled constraints, which run without allocating.

use crate::rule::Comparison;
use p4gate_p4info::{ActionId, Bits, Call, EntryKey, Match};
use std::borrow::Cow;
use std::cmp::Ordering;

#[derive(Clone, Debug)]
pub(super) enum Test {
    Const(bool),
    Not(Box<Test>),
    All(Vec<Test>),
    Any(Vec<Test>),
    Same(Box<[Test; 2]>),
    Bits(Comparison, Box<[Unsigned; 2]>),
    Integers(Comparison, [Integer; 2]),
    Runs(ActionId),
}

#[derive(Clone, Debug)]
pub(super) enum Unsigned {
    Const(Bits),
    /// A match's value or low end; `if_absent` stands for that of a key that was left out.
    Value {
        key: usize,
        if_absent: Bits,
    },
    High {
        key: usize,
        ones: Bits,
    },
    Mask {
        key: usize,
        ones: Bits,
    },
    /// Its position in each action that has it.
    Param(Vec<(ActionId, usize)>),
    /// An integer, wrapped into this many bits.
    Wrapped(Integer, usize),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Integer {
    Const(i128),
    Priority { sign: i128 },
    PrefixLength { key: usize, sign: i128 },
}

/// What is known of the thing that is written.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub(super) key: Option<&'a EntryKey>,
    pub(super) call: Option<&'a Call>,
}

enum NoValue {
    Unknown,
    /// A parameter of an action that the entry does not run. A comparison that reads one is false.
    OtherAction,
}

pub(super) fn satisfies(op: Comparison, ordering: Ordering) -> bool {
    match op {
        Comparison::Equal => ordering.is_eq(),
        Comparison::NotEqual => ordering.is_ne(),
        Comparison::Less => ordering.is_lt(),
        Comparison::LessOrEqual => ordering.is_le(),
        Comparison::Greater => ordering.is_gt(),
        Comparison::GreaterOrEqual => ordering.is_ge(),
    }
}

/// A signed magnitude modulo 2 to the `width`.
pub(super) fn wrap(negative: bool, magnitude: &Bits, width: usize) -> Bits {
    let low = magnitude.slice(0, width);
    // Negation keeps the lowest set bit and flips all above it.
    match low.set_positions().next().filter(|_| negative) {
        Some(lowest) => &low ^ &Bits::ones(width).without(&Bits::ones(lowest + 1)),
        None => low.clone(),
    }
}

impl Test {
    /// `None` if the answer depends on a part of the subject that is not known.
    pub(super) fn holds(&self, subject: Subject) -> Option<bool> {
        match self {
            Self::Const(truth) => Some(*truth),
            Self::Not(inner) => inner.holds(subject).map(|truth| !truth),
            Self::All(parts) => Self::fold(parts, false, subject),
            Self::Any(parts) => Self::fold(parts, true, subject),
            Self::Same(sides) => Some(sides[0].holds(subject)? == sides[1].holds(subject)?),
            Self::Bits(op, sides) => match (sides[0].value(subject), sides[1].value(subject)) {
                (Ok(left), Ok(right)) => Some(satisfies(*op, left.cmp(&right))),
                (Err(NoValue::OtherAction), _) | (_, Err(NoValue::OtherAction)) => Some(false),
                _ => None,
            },
            Self::Integers(op, [left, right]) => Some(satisfies(*op, left.value(subject)?.cmp(&right.value(subject)?))),
            Self::Runs(action) => Some(subject.call?.action == *action),
        }
    }

    /// One part that is `decisive` settles it.
    fn fold(parts: &[Self], decisive: bool, subject: Subject) -> Option<bool> {
        let mut result = Some(!decisive);
        for part in parts {
            match part.holds(subject) {
                Some(truth) if truth == decisive => return Some(decisive),
                Some(_) => {}
                None => result = None,
            }
        }
        result
    }
}

impl Unsigned {
    #[inline]
    fn value<'a>(&'a self, subject: Subject<'a>) -> Result<Cow<'a, Bits>, NoValue> {
        static ZERO: Bits = Bits::ZERO;
        let matched = |key: &usize| subject.key.and_then(|entry| entry.matches.get(*key)).ok_or(NoValue::Unknown);
        Ok(Cow::Borrowed(match self {
            Self::Const(value) => value,
            Self::Value { key, if_absent } => match matched(key)? {
                Match::Any => if_absent,
                Match::Exact(value) | Match::Prefix { value, .. } | Match::Ternary { value, .. } => value,
                Match::Range { low, .. } => low,
            },
            Self::High { key, ones } => match matched(key)? {
                Match::Range { high, .. } | Match::Exact(high) => high,
                _ => ones,
            },
            Self::Mask { key, ones } => match matched(key)? {
                Match::Any => &ZERO,
                Match::Ternary { mask, .. } => mask,
                _ => ones,
            },
            Self::Param(positions) => {
                let call = subject.call.ok_or(NoValue::Unknown)?;
                let position = positions.iter().find(|(action, _)| *action == call.action);
                position.and_then(|&(_, index)| call.args.get(index)).ok_or(NoValue::OtherAction)?
            }
            Self::Wrapped(integer, width) => {
                let value = integer.value(subject).ok_or(NoValue::Unknown)?;
                return Ok(Cow::Owned(wrap(
                    value < 0,
                    &Bits::from_be_bytes(&value.unsigned_abs().to_be_bytes()),
                    *width,
                )));
            }
        }))
    }
}

impl Integer {
    #[inline]
    fn value(self, subject: Subject) -> Option<i128> {
        Some(match self {
            Self::Const(value) => value,
            Self::Priority { sign } => sign * i128::from(subject.key?.priority),
            Self::PrefixLength { key, sign } => match subject.key?.matches.get(key)? {
                Match::Prefix { len, .. } => sign * *len as i128,
                _ => 0,
            },
        })
    }
}
