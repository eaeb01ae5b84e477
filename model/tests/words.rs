//! Arithmetic on variables against the processor's own.

use p4gate_model::circuit::{Bit, Circuit, Gate, Word};
use p4gate_p4info::Bits;

const WIDTH: usize = 5;
const MASK: u64 = (1 << WIDTH) - 1;

fn value(circuit: &Circuit, inputs: u64, word: &Word) -> u64 {
    let mut values = Vec::<bool>::new();
    for gate in 0..circuit.size() {
        let get = |bit: Bit| values[bit.gate()] != bit.is_negated();
        values.push(match *circuit.gate(gate) {
            Gate::False => false,
            Gate::Input => inputs >> (gate - 1) & 1 == 1,
            Gate::And([a, b]) => get(a) && get(b),
            Gate::Xor([a, b]) => get(a) != get(b),
            Gate::Select([condition, then, otherwise]) => get(if get(condition) { then } else { otherwise }),
        });
    }
    word.iter().map(|bit| values[bit.gate()] != bit.is_negated()).collect::<Bits>().word(0)
}

fn signed(number: u64) -> i64 {
    (number as i64) << (64 - WIDTH) >> (64 - WIDTH)
}

#[track_caller]
fn agrees(build: impl Fn(&mut Circuit, &Word, &Word) -> Word, wanted: impl Fn(u64, u64) -> u64) {
    for b in 0..=MASK {
        let circuit = &mut Circuit::default();
        let (x, y) = (circuit.input_word(WIDTH), circuit.input_word(WIDTH));
        // A constant operand takes other ways through the simplifier.
        let results = [y, Word::number(b, WIDTH)].map(|y| build(circuit, &x, &y));
        for (a, result) in (0..=MASK).flat_map(|a| results.iter().map(move |result| (a, result))) {
            assert_eq!(value(circuit, b << WIDTH | a, result), wanted(a, b) & MASK, "{a} and {b}");
        }
    }
}

#[test]
fn every_operation_is_right_for_every_operand() {
    agrees(Circuit::add, |a, b| a + b);
    agrees(Circuit::subtract, u64::wrapping_sub);
    agrees(Circuit::multiply, |a, b| a * b);
    agrees(Circuit::minimum, u64::min);
    agrees(Circuit::shift_left, |a, b| a << b);
    agrees(|circuit, a, b| circuit.shift_right(a, b, a.sign()), |a, b| (signed(a) >> b) as u64);
    agrees(|circuit, a, b| circuit.divide(a, b).0, |a, b| a.checked_div(b).unwrap_or(MASK));
    agrees(|circuit, a, b| circuit.divide(a, b).1, |a, b| a.checked_rem(b).unwrap_or(a));
    agrees(|circuit, a, b| circuit.equal(a, b).into(), |a, b| (a == b).into());
    agrees(|circuit, a, b| circuit.signed_less(a, b).into(), |a, b| (signed(a) < signed(b)).into());
    agrees(
        |circuit, a, _| circuit.in_range(a, &Bits::from(9), &Bits::from(14)).into(),
        |a, _| (9..=14).contains(&a).into(),
    );
}
