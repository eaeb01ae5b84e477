//! A graph of Boolean gates in which equal gates are shared and constants fold.

mod word;

pub use word::Word;

use rustc_hash::FxHashMap;
use std::ops::Not;

/// The output of a gate, or its negation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Bit(u32);

impl Bit {
    pub const FALSE: Self = Self(0);
    pub const TRUE: Self = Self(1);

    /// The gate's position in its circuit. A gate comes after its operands.
    #[inline]
    pub fn gate(self) -> usize {
        (self.0 >> 1) as usize
    }

    #[inline]
    pub fn is_negated(self) -> bool {
        self.0 & 1 == 1
    }

    #[inline]
    pub fn constant(self) -> Option<bool> {
        (self.0 <= 1).then_some(self.0 == 1)
    }

    /// The bit that is true when this one has the given value.
    #[inline]
    pub fn is(self, value: bool) -> Self {
        Self(self.0 ^ u32::from(!value))
    }

    fn positive(self) -> Self {
        Self(self.0 & !1)
    }
}

impl From<bool> for Bit {
    #[inline]
    fn from(value: bool) -> Self {
        Self(u32::from(value))
    }
}

impl Not for Bit {
    type Output = Self;
    #[inline]
    fn not(self) -> Self {
        Self(self.0 ^ 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Gate {
    False,
    Input,
    And([Bit; 2]),
    Xor([Bit; 2]),
    /// Condition, then, else.
    Select([Bit; 3]),
}

impl Gate {
    pub fn operands(&self) -> &[Bit] {
        match self {
            Self::False | Self::Input => &[],
            Self::And(operands) | Self::Xor(operands) => operands,
            Self::Select(operands) => operands,
        }
    }
}

#[derive(Debug)]
pub struct Circuit {
    gates: Vec<Gate>,
    /// How many gates read each gate, up to 255.
    readers: Vec<u8>,
    known: FxHashMap<Gate, Bit>,
}

impl Default for Circuit {
    fn default() -> Self {
        Self { gates: vec![Gate::False], readers: vec![0], known: FxHashMap::default() }
    }
}

impl Circuit {
    pub fn size(&self) -> usize {
        self.gates.len()
    }

    #[inline]
    pub fn gate(&self, position: usize) -> &Gate {
        &self.gates[position]
    }

    /// The output of each gate.
    pub fn bits(&self) -> impl Iterator<Item = Bit> + use<> {
        (0..self.size() as u32).map(|gate| Bit(gate << 1))
    }

    pub fn has_one_reader(&self, bit: Bit) -> bool {
        self.readers[bit.gate()] == 1
    }

    fn push(&mut self, gate: Gate) -> Bit {
        for operand in gate.operands() {
            self.readers[operand.gate()] = self.readers[operand.gate()].saturating_add(1);
        }
        self.gates.push(gate);
        self.readers.push(0);
        Bit((self.gates.len() as u32 - 1) << 1)
    }

    fn share(&mut self, gate: Gate) -> Bit {
        if let Some(&bit) = self.known.get(&gate) {
            return bit;
        }
        let bit = self.push(gate);
        self.known.insert(gate, bit);
        bit
    }

    pub fn input(&mut self) -> Bit {
        self.push(Gate::Input)
    }

    #[inline]
    pub fn and(&mut self, a: Bit, b: Bit) -> Bit {
        let (a, b) = (a.min(b), a.max(b));
        match a {
            Bit::FALSE => a,
            Bit::TRUE => b,
            _ => self.and_of_variables(a, b),
        }
    }

    fn and_of_variables(&mut self, a: Bit, b: Bit) -> Bit {
        if a.gate() == b.gate() {
            return if a == b { a } else { Bit::FALSE };
        }
        if let Gate::And(inner) = self.gates[b.gate()] {
            if inner.contains(&!a) {
                return if b.is_negated() { a } else { Bit::FALSE };
            }
            if inner.contains(&a) && !b.is_negated() {
                return b;
            }
            // The two arms of a branch, joined again, are the condition before it.
            if let (Gate::And(other), true, true) = (self.gates[a.gate()], a.is_negated(), b.is_negated()) {
                for (common, split) in [(inner[0], inner[1]), (inner[1], inner[0])] {
                    if other.contains(&common) && other.contains(&!split) {
                        return !common;
                    }
                }
            }
        }
        self.share(Gate::And([a, b]))
    }

    #[inline]
    pub fn or(&mut self, a: Bit, b: Bit) -> Bit {
        !self.and(!a, !b)
    }

    pub fn implies(&mut self, a: Bit, b: Bit) -> Bit {
        self.or(!a, b)
    }

    #[inline]
    pub fn xor(&mut self, a: Bit, b: Bit) -> Bit {
        let same_sign = a.is_negated() == b.is_negated();
        let (a, b) = (a.min(b).positive(), a.max(b).positive());
        match a {
            _ if a == b => Bit::FALSE,
            Bit::FALSE => b,
            _ => self.share(Gate::Xor([a, b])),
        }
        .is(same_sign)
    }

    #[inline]
    pub fn select(&mut self, condition: Bit, then: Bit, otherwise: Bit) -> Bit {
        match condition {
            Bit::FALSE => otherwise,
            Bit::TRUE => then,
            _ if then == otherwise => then,
            _ if condition.is_negated() => self.select_on_variable(!condition, otherwise, then),
            _ => self.select_on_variable(condition, then, otherwise),
        }
    }

    fn select_on_variable(&mut self, condition: Bit, then: Bit, otherwise: Bit) -> Bit {
        let given = |bit: Bit, value: bool| match self.gates[bit.gate()] {
            _ if bit.gate() == condition.gate() => Bit::from(value != bit.is_negated()),
            Gate::Select([inner, yes, no]) if inner == condition => if value { yes } else { no }.is(!bit.is_negated()),
            _ => bit,
        };
        match (given(then, true), given(otherwise, false)) {
            (then, otherwise) if then == otherwise => then,
            (Bit::TRUE, otherwise) => self.or(condition, otherwise),
            (Bit::FALSE, otherwise) => self.and(!condition, otherwise),
            (then, Bit::TRUE) => self.or(!condition, then),
            (then, Bit::FALSE) => self.and(condition, then),
            (then, otherwise) if then == !otherwise => self.xor(condition, otherwise),
            (then, otherwise) if then.is_negated() => !self.share(Gate::Select([condition, !then, !otherwise])),
            (then, otherwise) => self.share(Gate::Select([condition, then, otherwise])),
        }
    }

    pub fn all(&mut self, bits: impl IntoIterator<Item = Bit>) -> Bit {
        bits.into_iter().fold(Bit::TRUE, |all, bit| self.and(all, bit))
    }

    pub fn any(&mut self, bits: impl IntoIterator<Item = Bit>) -> Bit {
        bits.into_iter().fold(Bit::FALSE, |any, bit| self.or(any, bit))
    }

    /// For each gate, whether one of `roots` depends on it.
    pub fn cone(&self, roots: impl IntoIterator<Item = Bit>) -> Vec<bool> {
        let mut inside = vec![false; self.size()];
        self.widen_cone(&mut inside, roots);
        inside
    }

    pub fn widen_cone(&self, inside: &mut Vec<bool>, roots: impl IntoIterator<Item = Bit>) {
        inside.resize(self.size(), false);
        let mut open: Vec<Bit> = roots.into_iter().collect();
        while let Some(bit) = open.pop() {
            if !std::mem::replace(&mut inside[bit.gate()], true) {
                open.extend(self.gates[bit.gate()].operands());
            }
        }
    }
}
