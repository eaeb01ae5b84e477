//! Verdicts on the programs of `testdata/quirks`. That BMv2 does these things is on record beside each.

use crate::gate::{Gate, witness, word};
use p4gate_verify::{Refusal, Verdict};

const NOT_TO_9: &str = "rules: [{name: closed, assert: 'egress_port != 9'}]";
const ALL_LEAVE: &str = "rules: [{name: leaves, assert: forward}]";

fn on(program: &str, policy: &str) -> Gate {
    Gate::new(&format!("quirks/{program}"), policy)
}

fn rule(assertion: &str) -> String {
    format!("rules: [{{name: r, assert: '{assertion}'}}]")
}

fn summary(verdict: Verdict) -> String {
    let Verdict::Refused(Refusal::Violated(violation)) = verdict else { panic!("{verdict:?}") };
    violation.summary.clone()
}

/// Whether a packet that meets the condition can have this result in `lengths`.
fn can_give(condition: &str, result: u8) -> bool {
    let mut gate = on("lengths", &rule(&format!("if({condition}, egress_port != 9)")));
    match word(&gate.write(&format!("insert results result={result} -> output port=9"))).as_str() {
        "ok" => false,
        "r" => true,
        other => panic!("{other}"),
    }
}

#[test]
fn a_varbit_length_that_wraps_is_an_invalid_argument() {
    assert_eq!([1, 2, 3].map(|error| can_give("first.kind == 1 && first.len == 4", error)), [false, false, true]);
}

#[test]
fn a_second_extraction_counts_the_first_ones_varbit() {
    let long = |len| format!("first.kind == 2 && first.len == {len} && packet_length > 50");
    assert_eq!([2, 3].map(|len| can_give(&long(len), 2)), [false, true]);
}

#[test]
fn a_lookahead_and_a_literal_keep_their_signs() {
    assert!(can_give("first.kind == 3", 4));
    assert_eq!([5, 6, 7].map(|kind| can_give(&format!("first.kind == {kind}"), 0xff)), [true, false, true]);
}

#[test]
fn an_argument_from_a_controller_has_no_sign() {
    let mut gate = on("lengths", &rule("if(first.kind == 7 && first.len == 1, egress_port != 9)"));
    gate.expect(
        "ok insert defaults len=1 -> widen by=0xfe
         ok insert results result=0xff -> output port=9
         r delete defaults len=1",
    );
}

#[test]
fn the_varbit_of_an_absent_header_holds_anything() {
    assert!(can_give("first.kind == 1", 5));
}

#[test]
fn a_clone_is_parsed_with_other_leftovers() {
    let mut gate = on("leftovers", &rule("if(first.value == 1 && emit_header(tag), extract_header(tag))"));
    gate.expect("ok insert clone 2 -> 3\nr insert clone 1 -> 3");
}

#[test]
fn what_stops_the_switch_counts_as_a_drop() {
    let mut gate = on("stops", ALL_LEAVE);
    gate.expect("ok insert does kind=9 -> fill\nok insert does kind=10 -> log_apart");
    for (action, cause) in [
        ("overfill", "outgrows BMv2's buffer"),
        ("log_first", "log_msg that BMv2 cannot format"),
        ("log_adjacent", "log_msg that BMv2 cannot format"),
        ("draw", "a negative number"),
    ] {
        let told = summary(gate.write(&format!("insert does kind=11 -> {action}")));
        assert!(told.contains("stops the switch") && told.contains(cause), "{told}");
    }
}

#[test]
fn a_parser_that_never_ends_is_no_impossible_input() {
    let standing = on("stops", &rule("if(first.kind == 1, forward)")).checker.standing().remove(0).problem;
    assert!(standing.is_some_and(|problem| problem.to_string().contains("never leaves the parser")));
    // Only a summary of many rounds shows that this one goes on.
    assert!(on("stops", &rule("if(first.kind == 2, forward)")).checker.standing()[0].problem.is_some());
    assert!(on("stops", &rule("if(first.kind == 0, forward)")).checker.standing()[0].problem.is_none());
}

#[test]
fn a_member_of_a_shared_profile_belongs_to_the_last_table() {
    on("stops", ALL_LEAVE).expect(
        "ok insert member shared 1 -> output port=2
         ok insert later len=1 -> member 1
         leaves insert earlier len=1 -> member 1",
    );
    on("stops", NOT_TO_9)
        .expect("ok insert member shared_by_hit 1 -> set port=9\nclosed insert mirrors len=1 -> member 1");
}

#[test]
fn any_entries_include_a_group_whose_ports_are_all_down() {
    let policy = rule("if(first.kind == 6 && hit(spread) && !hit(does) && !ran(output), forward)");
    let problem = on("stops", &policy).checker.standing_for_any_entries().remove(0).problem.expect("a violation");
    assert!(witness(Verdict::Refused(problem)).entries.iter().any(|entry| entry.contains("@1")));
}

#[test]
fn a_register_is_locked_for_one_action() {
    on("names", NOT_TO_9).expect(
        "ok insert acl kind=7 priority=1 -> read_twice
         closed insert second id=1 -> read_again",
    );
    // The second read is in the same pass, on the one thread of ingress.
    let mut gate = on("names", &rule("if(ran(read_once) && ran(read_again), egress_port != 9)"));
    gate.expect("ok insert acl priority=1 -> read_once\nr insert second id=1 -> read_again");
}

#[test]
fn a_header_that_the_parser_invalidates_was_still_extracted() {
    on("names", &rule("if(extract_header(outer.tag), !forward)")).expect("r insert ports in=1 -> output port=2");
}

#[test]
fn only_an_entry_that_looks_at_an_absent_header_is_unsafe() {
    on("names", "rules: [{name: safe, safety: invalid_header_key}]").expect(
        "ok insert acl priority=1 -> drop
         ok insert acl kind=1 priority=2 -> drop
         ok insert acl is_ip=1 dst=0 priority=3 -> drop
         ok insert acl dst=5 priority=3 -> drop
         safe insert acl dst=0&&&0xf0 priority=4 -> drop
         ok insert acl is_ip=0 priority=9 -> drop
         ok insert acl dst=0&&&0xf0 priority=4 -> drop
         safe delete acl is_ip=0 priority=9",
    );
}

#[test]
fn a_stack_overflows_when_it_loses_an_element_or_lacks_one() {
    let steps = |verdict| {
        format!(
            "ok insert acl kind=0 priority=1 -> push
             {verdict} insert acl kind=3 priority=1 -> push
             {verdict} insert acl kind=2 priority=1 -> pop"
        )
    };
    on("names", "rules: [{name: safe, safety: stack_overflow}]").expect(&steps("safe"));
    on("names", "rules: [{name: safe, safety: stack_bounds}]").expect(&steps("ok"));
    let policy = "assume: [packet_length > 9]\nrules: [{name: safe, safety: stack_overflow}]";
    on("names", policy).expect("ok insert acl kind=3 priority=1 -> pop");
}

#[test]
fn a_violation_that_takes_a_short_frame_is_shown_with_one() {
    let mut gate = on("names", &rule("if(forward, extract_header(outer.first))"));
    assert!(witness(gate.write("insert ports in=1 -> output port=2")).packet.len() < 2);
}

#[test]
fn a_refusal_names_the_output_that_is_wrong() {
    for (assertion, action, wanted) in [
        ("if(forward && outer.ip4.ttl == 0, out(outer.ip4.ttl) == 0)", "hop", "on port 2 with outer.ip4.ttl=255"),
        ("constant(outer.ip4.dst)", "untag", "on port 2 without outer.ip4"),
    ] {
        let mut gate = on("names", &rule(assertion));
        gate.expect("ok insert ports in=1 -> output port=2");
        let told = summary(gate.write(&format!("insert acl priority=1 -> {action}")));
        assert!(told.ends_with(wanted), "{told}");
    }
}

#[test]
fn a_refusal_names_what_drops() {
    let mut gate = on("names", &rule("if(ingress_port == 1 && outer.first.id == 1, forward)"));
    gate.expect("ok insert ports in=1 -> output port=2");
    assert!(summary(gate.write("insert acl priority=1 -> deny")).ends_with("is dropped by ingress.acl"));

    let mut gate = on("names", &rule("if(ingress_port == 1 && outer.first.id == 99, forward)"));
    gate.expect("ok insert ports in=1 -> output port=2");
    let problem = gate.checker.standing().remove(0).problem.expect("a violation").to_string();
    assert!(problem.ends_with("is dropped by `drop()` at names.p4:63"), "{problem}");
}
