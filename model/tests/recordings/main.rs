//! The interpreter against what real BMv2 did, and the formula against the interpreter.

mod formula;
mod recording;

use p4gate_model::Interpreter;
use recording::Recording;

const OURS: &str = "../testdata";
const PUBLIC: &str = "../../shared/public";

fn replay(recording: &Recording) {
    let mut interpreter = Interpreter::default();
    for (number, ((port, packet), wanted)) in (1..).zip(&recording.packets) {
        let trace = interpreter.run(&recording.state, *port, packet);
        let mut got: Vec<_> = trace.out.iter().map(|out| (out.port, out.bytes.clone())).collect();
        got.sort();
        assert_eq!(got, *wanted, "{}, packet {number}: {:#?}", recording.name, trace.path());
        assert_eq!(trace.problems, Vec::<String>::new());
    }
}

#[test]
fn our_programs_give_the_bytes_that_bmv2_gave() {
    recording::all(OURS).iter().for_each(replay);
}

#[test]
#[ignore = "needs ../shared"]
fn public_programs_give_the_bytes_that_bmv2_gave() {
    recording::all(PUBLIC).iter().for_each(replay);
}

#[test]
fn the_formulas_of_our_programs_agree_with_the_interpreter() {
    recording::all(OURS).iter().for_each(formula::agrees_with_interpreter);
}

#[test]
#[ignore = "needs ../shared"]
fn the_formulas_of_public_programs_agree_with_the_interpreter() {
    recording::all(PUBLIC).iter().for_each(formula::agrees_with_interpreter);
}
