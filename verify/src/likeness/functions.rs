//! Things that give anything, but equal results for equal arguments.

use p4gate_model::circuit::{Circuit, Word};
use rustc_hash::FxHashMap;
use std::hash::Hash;

/// For each function and width of result, its calls so far: the argument, then the result.
pub(crate) struct Functions<F>(FxHashMap<(F, usize), Vec<(Word, Word)>>);

impl<F> Default for Functions<F> {
    fn default() -> Self {
        Self(FxHashMap::default())
    }
}

impl<F: Eq + Hash> Functions<F> {
    pub(crate) fn call(&mut self, circuit: &mut Circuit, function: F, argument: Word, width: usize) -> Word {
        let earlier = self.0.entry((function, width)).or_default();
        // The very same gates spare the solver a proof that the results are equal.
        if let Some((_, given)) = earlier.iter().find(|(other, _)| *other == argument) {
            return given.clone();
        }
        let mut result = circuit.input_word(width);
        for (other, given) in earlier.iter().rev() {
            let same = circuit.equal(other, &argument);
            result = circuit.select_word(same, given, &result);
        }
        earlier.push((argument, result.clone()));
        result
    }
}
