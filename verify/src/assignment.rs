//! Values for a circuit's inputs, and which of them a result really depends on.

use crate::sat::Sat;
use p4gate_model::circuit::{Bit, Circuit, Gate, Word};
use p4gate_p4info::Bits;
use rustc_hash::FxHashMap;

/// The variables of a word, each negated unless the value has it set.
pub(crate) fn set_to<'a>(word: &'a Word, value: &'a Bits) -> impl Iterator<Item = Bit> + 'a {
    word.iter().enumerate().map(|(position, &bit)| bit.is(value.bit(position)))
}

pub(crate) struct Assignment<'a> {
    circuit: &'a Circuit,
    /// Where values come from that were not set. Failing that, an input is false.
    solver: Option<&'a Sat>,
    values: Vec<Option<bool>>,
    /// For each gate that is needed, by which call of [`Self::justify`], counting from 1.
    needed: Vec<u8>,
    calls: u8,
    needed_inputs: Vec<Bit>,
    /// The needed selections whose clauses the solver lacks.
    pub(crate) guesses: Vec<Bit>,
    open: Vec<usize>,
}

impl<'a> Assignment<'a> {
    pub(crate) fn new(circuit: &'a Circuit, solver: Option<&'a Sat>) -> Self {
        Self {
            circuit,
            solver,
            values: vec![None; circuit.size()],
            needed: vec![0; circuit.size()],
            calls: 0,
            needed_inputs: Vec::new(),
            guesses: Vec::new(),
            open: Vec::new(),
        }
    }

    pub(crate) fn circuit(&self) -> &'a Circuit {
        self.circuit
    }

    /// The assignment in which these inputs are true, and all others false. Of two that contradict, the later counts.
    pub(crate) fn of(circuit: &'a Circuit, inputs: impl IntoIterator<Item = Bit>) -> Self {
        let mut assignment = Self::new(circuit, None);
        assignment.set(inputs);
        assignment
    }

    /// Makes these inputs true. No gate that depends on them may have been evaluated.
    pub(crate) fn set(&mut self, inputs: impl IntoIterator<Item = Bit>) {
        inputs.into_iter().for_each(|input| self.values[input.gate()] = Some(!input.is_negated()));
    }

    fn known(&self, bit: Bit) -> Option<bool> {
        self.values[bit.gate()].map(|value| value != bit.is_negated())
    }

    pub(crate) fn value(&mut self, root: Bit) -> bool {
        loop {
            if let Some(value) = self.known(root) {
                return value;
            }
            let gate = self.open.last().copied().unwrap_or(root.gate());
            let known = self.values[gate].or_else(|| self.solver?.value(gate));
            match known.map_or_else(|| self.compute(gate), Ok) {
                Ok(value) => {
                    self.values[gate] = Some(value);
                    self.open.pop();
                }
                Err(operand) => self.open.push(operand.gate()),
            }
        }
    }

    /// The gate's value, or the operand that has to be evaluated first.
    fn compute(&self, gate: usize) -> Result<bool, Bit> {
        let get = |bit: Bit| self.known(bit).ok_or(bit);
        Ok(match *self.circuit.gate(gate) {
            Gate::False | Gate::Input => false,
            Gate::And([a, b]) => get(a)? && get(b)?,
            Gate::Xor([a, b]) => get(a)? != get(b)?,
            Gate::Select([condition, then, otherwise]) => get(if get(condition)? { then } else { otherwise })?,
        })
    }

    pub(crate) fn word(&mut self, word: &Word) -> Bits {
        word.iter().map(|&bit| self.value(bit)).collect()
    }

    /// Marks inputs that are enough to give these bits their values, whatever all other inputs are.
    pub(crate) fn justify(&mut self, roots: impl IntoIterator<Item = Bit>) {
        let mut open: Vec<Bit> = roots.into_iter().collect();
        self.calls = self.calls.saturating_add(1);
        while let Some(bit) = open.pop() {
            if self.is_needed(bit) {
                continue;
            }
            self.needed[bit.gate()] = self.calls;
            match *self.circuit.gate(bit.gate()) {
                Gate::False => {}
                Gate::Input => self.needed_inputs.push(bit),
                Gate::Xor(operands) => open.extend(operands),
                Gate::And([a, b]) => match (self.value(a), self.value(b)) {
                    (true, true) => open.extend([a, b]),
                    (false, false) if self.is_needed(b) => {}
                    (false, _) => open.push(a),
                    (true, false) => open.push(b),
                },
                Gate::Select([condition, then, otherwise]) => {
                    self.guesses.extend(self.solver.is_some_and(|solver| solver.is_guessed(bit)).then_some(bit));
                    open.extend([condition, if self.value(condition) { then } else { otherwise }])
                }
            }
        }
    }

    pub(crate) fn forget_justification(&mut self) {
        self.needed.fill(0);
        self.calls = 0;
        self.needed_inputs.clear();
    }

    /// Each input that is needed, negated if it is false.
    pub(crate) fn needed_inputs(&self) -> impl Iterator<Item = Bit> {
        self.needed_inputs.iter().map(|&bit| {
            bit.is(self
                .known(bit)
                .or_else(|| Some(self.solver?.value(bit.gate())? != bit.is_negated()))
                .unwrap_or(bit.is_negated()))
        })
    }

    pub(crate) fn is_needed(&self, bit: Bit) -> bool {
        self.needed[bit.gate()] != 0
    }

    pub(crate) fn needed_mask(&self, word: &Word) -> Bits {
        word.iter().map(|&bit| bit.constant().is_none() && self.is_needed(bit)).collect()
    }

    /// The input that a bit copies under this assignment, if it is only a choice among others.
    pub(crate) fn source(&mut self, mut bit: Bit) -> Bit {
        while let Gate::Select([condition, then, otherwise]) = *self.circuit.gate(bit.gate()) {
            bit = if self.value(condition) { then } else { otherwise }.is(!bit.is_negated());
        }
        bit
    }

    /// The bits of a word that the inputs marked by the first `calls` calls of [`Self::justify`] fix.
    pub(crate) fn fixed_mask(&mut self, word: &Word, calls: u8) -> Bits {
        let mut fixed = FxHashMap::default();
        word.iter().map(|&bit| self.is_fixed(bit, calls, &mut fixed, 0)).collect()
    }

    /// Only a hint for choosing lemmas, so it gives up on deep logic.
    fn is_fixed(&mut self, bit: Bit, calls: u8, fixed: &mut FxHashMap<usize, bool>, depth: usize) -> bool {
        const MAX_DEPTH: usize = 100;
        if (1..=calls).contains(&self.needed[bit.gate()]) || depth > MAX_DEPTH {
            return depth <= MAX_DEPTH;
        }
        if let Some(&known) = fixed.get(&bit.gate()) {
            return known;
        }
        let mut inner = |this: &mut Self, bit| this.is_fixed(bit, calls, fixed, depth + 1);
        let answer = match *self.circuit.gate(bit.gate()) {
            Gate::False => true,
            Gate::Input => false,
            Gate::And(operands) if bit.is_negated() == self.value(bit) => {
                operands.iter().any(|&operand| !self.value(operand) && inner(self, operand))
            }
            Gate::And(operands) | Gate::Xor(operands) => operands.iter().all(|&operand| inner(self, operand)),
            Gate::Select([condition, then, otherwise]) => {
                let chosen = if self.value(condition) { then } else { otherwise };
                inner(self, chosen) && inner(self, condition)
            }
        };
        fixed.insert(bit.gate(), answer);
        answer
    }
}
