//! A circuit in SMT-LIB.

use p4gate_model::circuit::{Bit, Circuit, Gate};

fn term(bit: Bit) -> String {
    if bit.is_negated() { format!("(not g{})", bit.gate()) } else { format!("g{}", bit.gate()) }
}

/// Prints each goal's name, and then whether it can be met.
pub(crate) fn script(circuit: &Circuit, goals: &[(&str, Bit)]) -> String {
    let mut lines = vec!["(set-logic QF_UF)".to_owned()];
    let cone = circuit.cone(goals.iter().map(|&(_, goal)| goal));
    for position in (0..circuit.size()).filter(|&position| cone[position]) {
        lines.push(format!("(declare-const g{position} Bool)"));
        let gate = circuit.gate(position);
        let operands = gate.operands().iter().map(|&operand| term(operand)).collect::<Vec<_>>().join(" ");
        let definition = match gate {
            Gate::Input => continue,
            Gate::False => "false".to_owned(),
            Gate::And(_) => format!("(and {operands})"),
            Gate::Xor(_) => format!("(xor {operands})"),
            Gate::Select(_) => format!("(ite {operands})"),
        };
        lines.push(format!("(assert (= g{position} {definition}))"));
    }
    for &(name, goal) in goals {
        lines.push(format!("(echo \"{}\")\n(check-sat-assuming ({}))", name.replace('"', "\"\""), term(goal)));
    }
    lines.join("\n") + "\n"
}
