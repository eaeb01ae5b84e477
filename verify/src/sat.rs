//! The SAT solver, and the encoding of gates into it as they are needed.

use cadical::{Solver, Timeout};
use p4gate_model::circuit::{Bit, Circuit, Gate};
use rustc_hash::FxHashSet;
use std::time::Instant;

/// A solver variable, or with a minus sign its negation.
pub(crate) type Literal = i32;

pub(crate) struct Sat {
    solver: Solver,
    /// For each gate its literal, or 0 while it is not encoded.
    literals: Vec<Literal>,
    variables: i32,
    /// The helper variables made since they were last taken.
    helpers: Vec<Literal>,
    retired: usize,
    /// The selections that have a literal but no clauses, if this solver guesses.
    guessed: Option<FxHashSet<usize>>,
}

impl Sat {
    pub(crate) fn new() -> Self {
        // Preprocessing would be undone by the next lemma, and costs more than these queries do.
        let solver = Solver::with_config("plain").unwrap_or_default();
        let mut sat =
            Self { solver, literals: Vec::new(), variables: 0, helpers: Vec::new(), retired: 0, guessed: None };
        let never = sat.fresh();
        sat.literals.push(never);
        sat.add([-never]);
        sat
    }

    /// A solver that leaves the value of each selection open until it is told to [`Self::stop_guessing`] it. A bit of a
    /// packet that has crossed a link is a selection among every place that it can come from, and few of them matter.
    /// What is unsatisfiable stays so, but a solution counts only if it depends on nothing that [`Self::is_guessed`].
    pub(crate) fn guessing() -> Self {
        Self { guessed: Some(FxHashSet::default()), ..Self::new() }
    }

    pub(crate) fn is_guessed(&self, selection: Bit) -> bool {
        self.guessed.as_ref().is_some_and(|it| self.encoded(selection).is_none() || it.contains(&selection.gate()))
    }

    pub(crate) fn stop_guessing(&mut self, circuit: &Circuit, selections: &[Bit]) {
        for &selection in selections {
            self.literal(circuit, selection);
            if self.guessed.as_mut().is_some_and(|guessed| guessed.remove(&selection.gate())) {
                let gate = circuit.gate(selection.gate());
                let operands: Vec<_> = gate.operands().iter().map(|&operand| self.literal(circuit, operand)).collect();
                self.define(self.literals[selection.gate()], gate, &operands);
            }
        }
    }

    /// How many variables are only dead weight.
    pub(crate) fn retired(&self) -> usize {
        self.retired
    }

    /// A variable that switches clauses on, and that can be made false for good once they are done with.
    pub(crate) fn helper(&mut self) -> Literal {
        let helper = self.fresh();
        self.helpers.push(helper);
        helper
    }

    pub(crate) fn take_helpers(&mut self) -> Vec<Literal> {
        std::mem::take(&mut self.helpers)
    }

    /// Fixes helpers as false, so that no later solution has to give them values.
    pub(crate) fn retire(&mut self, helpers: &[Literal]) {
        helpers.iter().for_each(|helper| self.add([-helper]));
        self.retired += helpers.len();
    }

    /// CaDiCaL tries true first, so handing out negations makes everything false unless it has to be true.
    fn fresh(&mut self) -> Literal {
        self.variables += 1;
        -self.variables
    }

    pub(crate) fn add(&mut self, clause: impl IntoIterator<Item = Literal>) {
        self.solver.add_clause(clause);
    }

    /// A literal that can be true only if all of these are.
    pub(crate) fn implying(&mut self, all: &[Literal]) -> Literal {
        if let [only] = all {
            return *only;
        }
        let head = self.helper();
        all.iter().for_each(|&literal| self.add([-head, literal]));
        head
    }

    fn encoded(&self, bit: Bit) -> Option<Literal> {
        let literal = *self.literals.get(bit.gate()).filter(|&&literal| literal != 0)?;
        Some(if bit.is_negated() { -literal } else { literal })
    }

    pub(crate) fn literals(&mut self, circuit: &Circuit, bits: impl IntoIterator<Item = Bit>) -> Vec<Literal> {
        bits.into_iter().filter(|&bit| bit != Bit::TRUE).map(|bit| self.literal(circuit, bit)).collect()
    }

    pub(crate) fn literal(&mut self, circuit: &Circuit, root: Bit) -> Literal {
        self.literals.resize(circuit.size(), 0);
        let mut open = Vec::new();
        loop {
            if let Some(literal) = self.encoded(root) {
                return literal;
            }
            let gate = open.last().copied().unwrap_or(root.gate());
            if self.literals[gate] != 0 {
                open.pop();
                continue;
            }
            if let (Some(guessed), Gate::Select(_)) = (&mut self.guessed, circuit.gate(gate)) {
                guessed.insert(gate);
                self.literals[gate] = self.fresh();
                continue;
            }
            let operands = self.operands(circuit, gate);
            let waiting = open.len();
            open.extend(
                operands.iter().filter(|&&operand| self.encoded(operand).is_none()).map(|operand| operand.gate()),
            );
            if open.len() == waiting {
                let operands: Vec<_> = operands.iter().filter_map(|&operand| self.encoded(operand)).collect();
                self.literals[gate] = self.fresh();
                self.define(self.literals[gate], circuit.gate(gate), &operands);
            }
        }
    }

    /// A tree of conjunctions that nothing else reads becomes one wide conjunction.
    fn operands(&self, circuit: &Circuit, gate: usize) -> Vec<Bit> {
        let mut open = circuit.gate(gate).operands().to_vec();
        if !matches!(circuit.gate(gate), Gate::And(_)) {
            return open;
        }
        let mut leaves = Vec::new();
        while let Some(bit) = open.pop() {
            match circuit.gate(bit.gate()) {
                Gate::And(inner) if !bit.is_negated() && circuit.has_one_reader(bit) && self.encoded(bit).is_none() => {
                    open.extend(inner)
                }
                _ => leaves.push(bit),
            }
        }
        leaves
    }

    fn define(&mut self, out: Literal, gate: &Gate, operands: &[Literal]) {
        match (gate, operands) {
            (Gate::And(_), _) => {
                operands.iter().for_each(|&operand| self.add([-out, operand]));
                self.add(operands.iter().map(|operand| -operand).chain([out]));
            }
            (Gate::Xor(_), &[a, b]) => [[-out, a, b], [-out, -a, -b], [out, -a, b], [out, a, -b]]
                .into_iter()
                .for_each(|clause| self.add(clause)),
            (Gate::Select(_), &[condition, then, otherwise]) => {
                for sign in [1, -1] {
                    self.add([-condition, -sign * then, sign * out]);
                    self.add([condition, -sign * otherwise, sign * out]);
                    self.add([-sign * then, -sign * otherwise, sign * out]);
                }
            }
            _ => {}
        }
    }

    /// Whether the assumptions can all hold; `None` if that is not known by the deadline.
    pub(crate) fn solve(&mut self, assumptions: impl IntoIterator<Item = Literal>, deadline: Instant) -> Option<bool> {
        let left = deadline.checked_duration_since(Instant::now())?;
        self.solver.set_callbacks(Some(Timeout::new(left.as_secs_f32())));
        self.solver.solve_with(assumptions)
    }

    /// After an unsatisfiable answer: whether it rests on this assumption.
    pub(crate) fn was_needed(&self, assumption: Literal) -> bool {
        self.solver.failed(assumption)
    }

    /// After a satisfiable answer: the value of a gate that is encoded.
    pub(crate) fn value(&self, gate: usize) -> Option<bool> {
        let literal = *self.literals.get(gate).filter(|&&literal| literal != 0)?;
        let variable_is_true =
            literal.abs() > self.solver.max_variable() || self.solver.value(literal.abs()) != Some(false);
        Some(variable_is_true == (literal > 0))
    }
}
