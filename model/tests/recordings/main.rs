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
fn our_sources_give_the_bytes_that_bmv2_gave() {
    recording::all_from_source(OURS).iter().for_each(replay);
}

#[test]
#[ignore = "needs ../shared"]
fn shared_sources_give_the_bytes_that_bmv2_gave() {
    recording::all_from_source("../../shared/programs").iter().for_each(replay);
}

#[test]
fn the_formulas_of_our_sources_agree_with_the_interpreter() {
    recording::all_from_source(OURS).iter().for_each(formula::agrees_with_interpreter);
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

/// p4c spells these out header by header, so the recordings show what the primitives have to do.
#[test]
fn whole_stacks_and_unions_are_assigned_as_their_headers_are() {
    for (name, action, op, kind, [to, from]) in [
        ("stacks", ".save", "assign_header_stack", "header_stack", ["saved", "items"]),
        ("parsing", ".copy_option", "assign_union", "header_union", ["option_copy", "option"]),
    ] {
        let primitive =
            serde_json::json!({"op": op, "parameters": [{"type": kind, "value": to}, {"type": kind, "value": from}]});
        let recording = recording::with_action(name, action, &primitive);
        replay(&recording);
        formula::agrees_with_interpreter(&recording);
    }
}
