//! One behaviour each.

use crate::gate::{Gate, read, word};
use p4gate_model::{Interpreter, State};
use p4gate_verify::{Checker, Options, PacketScreen, Refusal, Replacement, Verdict, Witness};
use std::time::Duration;

const NOT_TO_4: &str = "rules: [{name: closed, assert: 'egress_port != 4'}]";
const VIA_HOP_1: &str = "
    ok insert routes zone=0 -> set_nexthop id=1
    ok insert member ecmp 1 -> output port=1
    ok insert member ecmp 4 -> output port=4
    ok insert nexthops id=1 -> member 1";

fn witness(verdict: Verdict) -> Witness {
    let Verdict::Refused(Refusal::Violated(violation)) = verdict else { panic!("{verdict:?}") };
    violation.witness.clone().expect("a witness")
}

fn cause(verdict: Verdict) -> String {
    let Verdict::Refused(Refusal::Undecided { cause, .. }) = verdict else { panic!("{verdict:?}") };
    cause
}

#[test]
fn a_witness_is_plain_and_really_leaks() {
    let mut gate = Gate::new("tenants", "rules: [{name: closed, assert: 'if(ingress_port == 1, egress_port != 4)'}]");
    gate.expect("ok insert ports port=1 -> set_vrf vrf=1\nok insert nexthops id=4 -> oneshot output port=4 mac=4");
    let line = "insert routes vrf=1 dst=10.2.0.0/16 -> set_nexthop id=4";
    let witness = witness(gate.write(line));
    let mut unguarded = gate.checker.state().clone();
    unguarded.update(&gate.parse(line)).expect("a valid route");
    let out = Interpreter::default().run(&unguarded, witness.port, &witness.packet).out;
    assert_eq!((out[0].port, &out[0].bytes, witness.packet.len()), (4, &witness.out[0].packet, 60));
    let field = |name: &str| witness.fields.iter().find(|field| field.name == name);
    assert!(field("vlan.vid").is_none() && field("ipv4.dst").is_some_and(|dst| dst.matters));
    assert_eq!(field("ipv4.ttl").map(|ttl| (ttl.value.as_str(), ttl.matters)), Some(("64", false)));
}

#[test]
fn a_witness_says_which_part_of_the_match_is_at_fault() {
    let rules = "rules:
      - {name: closed, assert: 'egress_port != 4'}
      - {name: vault, assert: 'if(ipv4.dst in 10.9.0.0/16, egress_port != 2)'}";
    let mut gate = Gate::new("tenants", rules);
    gate.expect(
        "ok insert ports port=1 -> set_vrf vrf=1
         ok insert nexthops id=2 -> oneshot output port=2 mac=2
         ok insert nexthops id=4 -> oneshot output port=4 mac=4
         ok insert acl dst=172.16.0.0/12 priority=10 -> drop
         ok insert routes vrf=1 dst=172.20.1.0/24 -> set_nexthop id=4",
    );
    for (line, expected) in [
        ("insert routes vrf=1 dst=10.0.0.0/8 -> set_nexthop id=2", Some(("vrf=1 dst=10.9.0.0/16", false))),
        ("insert routes vrf=1 dst=11.2.0.0/16 -> set_nexthop id=4", Some(("vrf=1 dst=11.2.0.0/16", true))),
        ("delete acl dst=172.16.0.0/12 priority=10", Some(("port=1 dst=172.20.1.0/24", false))),
        ("insert acl dst=172.20.0.0/16 priority=20 -> NoAction", Some(("port=1 dst=172.20.1.0/24", false))),
        ("default routes -> set_nexthop id=4", None),
    ] {
        let found = witness(gate.write(line)).at_fault;
        assert_eq!(found.as_ref().map(|it| (it.keys.as_str(), it.is_whole_match)), expected, "{line}");
    }
}

#[test]
fn a_witness_names_the_member_that_has_to_be_picked() {
    let mut gate = Gate::new("tiny", NOT_TO_4);
    gate.expect(&format!("{VIA_HOP_1}\nok insert group ecmp 1 -> 1 4"));
    let unknowns = witness(gate.write("modify nexthops id=1 -> group 1")).unknowns;
    assert_eq!(unknowns, ["of 2 choices, ingress.nexthops picks ingress.output port=4"]);
}

#[test]
fn a_multicast_id_above_32767_reaches_a_clone_session() {
    Gate::new("tiny", NOT_TO_4).expect("ok insert clone 7 -> 4\nclosed insert routes zone=0 -> flood group=32775");
}

#[test]
fn an_update_that_leans_on_a_staged_one_waits_for_the_switch() {
    let mut gate = Gate::new("tiny", NOT_TO_4);
    gate.expect(VIA_HOP_1);
    for (is_applied, then) in [(false, "closed"), (true, "ok")] {
        assert_eq!(word(&gate.stage("insert exits port=4 -> discard")), "ok");
        assert_eq!(word(&gate.stage("modify nexthops id=1 -> member 4")), "wait");
        gate.checker.settle(&[is_applied]);
        assert_eq!(word(&gate.write("modify nexthops id=1 -> member 4")), then);
    }
}

#[test]
fn a_cached_proof_goes_with_the_entry_that_it_rests_on() {
    let mut gate = Gate::new("tiny", NOT_TO_4);
    gate.expect(
        "ok insert exits port=4 -> discard
         ok insert nexthops id=2 -> oneshot output port=4
         ok insert routes zone=0 dst=16/4 -> set_nexthop id=2",
    );
    let calls = gate.checker.statistics().solver_calls;
    gate.expect("ok insert routes zone=0 dst=32/4 -> set_nexthop id=2");
    assert_eq!(gate.checker.statistics().solver_calls, calls);
    gate.expect(
        "ok delete routes zone=0 dst=16/4
         ok delete routes zone=0 dst=32/4
         ok delete exits port=4
         closed insert routes zone=0 dst=32/4 -> set_nexthop id=2",
    );
}

#[test]
fn a_replacement_whose_gap_is_unsafe_becomes_a_modify() {
    let mut gate = Gate::new("tiny", NOT_TO_4);
    gate.expect(
        "ok insert nexthops id=1 -> oneshot output port=4
         ok insert routes zone=0 -> drop
         ok insert routes zone=0 dst=16/4 -> drop
         ok default routes -> set_nexthop id=1",
    );
    for (key, wanted) in [("zone=0 dst=16/4", Replacement::AsSent), ("zone=0", Replacement::AsModify)] {
        let (delete, insert) =
            (gate.parse(&format!("delete routes {key}")), gate.parse(&format!("insert routes {key} -> flood group=1")));
        let (verdict, replacement) = gate.checker.stage_replacement(&delete, &insert, None);
        assert_eq!((word(&verdict).as_str(), replacement), ("ok", wanted));
        gate.checker.settle(&[true; 2]);
    }
}

#[test]
fn replicas_from_before_a_push_may_still_be_there() {
    let mut gate = Gate::new("tiny", NOT_TO_4);
    gate.expect("ok insert clone 1 -> 4");
    let mut pushed = State::new(gate.program.clone());
    pushed.pushed_over(gate.checker.state());
    gate.checker = Checker::new(pushed, gate.policy.clone(), Options::default());
    gate.expect("ok insert clone 1 -> 2");
    let unknowns = witness(gate.write("default acl -> mirror session=1")).unknowns;
    assert_eq!(unknowns, ["the replica on port 4 is left over from before the last pipeline push"]);
}

#[test]
fn a_push_is_judged_against_a_switch_that_drops_everything() {
    let judge = |rule: &str| {
        word(&Gate::new("tenants", &format!("rules: [{{name: rule, assert: '{rule}'}}]")).checker.judge_pipeline())
    };
    assert_eq!(judge("if(ingress_port == 1, forward)"), "ok");
    assert_eq!(judge("egress_port != 4"), "rule", "the CPU port can send anywhere");
}

#[test]
fn a_packet_out_is_judged_by_running_it_and_no_assumption_excuses_it() {
    let options = Options { cpu_port: Some(255), ..Options::default() };
    let mut gate = Gate::with(
        "tenants",
        &read("tenants", "bmv2.json"),
        &format!("assume: [ingress_port != 255]\n{NOT_TO_4}"),
        options,
    );
    assert_eq!(word(&gate.checker.judge_pipeline()), "ok");
    let screen = PacketScreen::new(gate.program.clone(), gate.policy.clone(), options);
    for (port, wanted) in [(2_u16, "ok"), (4, "closed")] {
        let packet = [&(port << 7).to_be_bytes()[..], &[0; 60]].concat();
        assert_eq!(word(&gate.checker.judge_packet_out(255, &packet)), wanted);
        assert_eq!(screen.is_safe_for_any_entries(255, &packet), wanted == "ok");
    }
}

#[test]
fn with_no_budget_a_check_is_undecided() {
    let mut gate = Gate::with(
        "tiny",
        &read("tiny", "bmv2.json"),
        NOT_TO_4,
        Options { budget: Duration::ZERO, ..Options::default() },
    );
    assert!(cause(gate.write("insert routes zone=0 -> set_nexthop id=1")).contains("budget"));
    assert_eq!(gate.checker.state().entry_count(), 0);
}

#[test]
fn a_group_that_packets_reach_cannot_be_emptied() {
    let mut gate = Gate::new("tiny", NOT_TO_4);
    gate.expect(&format!("{VIA_HOP_1}\nok insert group ecmp 1 -> 1\nok modify nexthops id=1 -> group 1"));
    assert!(cause(gate.write("modify group ecmp 1 ->")).contains("empty group in ingress.nexthops"));
}

#[test]
fn an_unknown_primitive_leaves_undecided_only_what_it_can_reach() {
    let json =
        String::from_utf8(read("tiny", "bmv2.json")).expect("text").replace("clone_ingress_pkt_to_egress", "teleport");
    let policy = "rules: [{name: closed, assert: 'if(ingress_port == 1, egress_port != 4)'}]";
    let mut gate = Gate::with("tiny", json.as_bytes(), policy, Options::default());
    gate.expect("ok insert acl port=2 priority=1 -> mirror session=1");
    assert!(
        cause(gate.write("insert acl port=1 priority=1 -> mirror session=1"))
            .starts_with("primitive `teleport` at tiny.p4:")
    );
}

#[test]
fn a_for_loop_is_followed_to_its_end() {
    let mut gate = Gate::new("corners", "rules: [{name: closed, assert: 'egress_port != 12'}]");
    assert_eq!(witness(gate.write("insert steps op=1 -> by_count")).packet[1] & 7, 6);
    Gate::new("corners", "rules: [{name: even, assert: 'if(forward, egress_port & 1 == 0)'}]")
        .expect("ok insert steps op=1 -> by_count");
}

#[test]
fn a_value_set_changes_what_the_parser_finds() {
    Gate::new("corners", NOT_TO_4).expect(
        "ok insert steps op=1 -> by_label
         ok modify value_set labelled -> value=2
         closed modify value_set labelled -> value=2 | value=1",
    );
}

#[test]
fn a_parser_loop_with_no_bound_still_gets_verdicts() {
    let mut gate = Gate::new("corners", "rules: [{name: low, assert: 'if(forward, egress_port < 128)'}]");
    gate.expect("ok modify value_set labelled -> value=1\nok insert steps op=1 -> by_label");
    // A packet that ends inside the loop keeps the last label that it had.
    let mut gate = Gate::new("corners", "rules: [{name: ended, assert: 'if(forward, label.last == 1)'}]");
    gate.expect("ok modify value_set labelled -> value=1\nended insert steps op=1 -> by_label");
}

#[test]
fn recirculation_is_followed_and_past_its_bound_is_undecided() {
    let mut gate = Gate::new("corners", "rules: [{name: closed, assert: 'if(step.op == 1, egress_port != 4)'}]");
    gate.expect(
        "ok insert steps op=1 -> output port=1
         ok insert steps op=2 -> output port=2
         ok insert steps op=3 -> output port=4
         ok insert returns port=1 -> again op=2
         closed insert returns port=2 -> again op=3",
    );
    assert!(cause(gate.write("insert returns port=2 -> again op=1")).contains("more than 6 times"));
    gate.expect("ok insert returns port=2 -> again op=9");
}

#[test]
fn a_formula_that_is_too_large_proves_nothing() {
    let labels =
        "labels: {order: [low < high], fields: {high: [tag.dst]}}\nrules: [{name: secret, noninterference: true}]";
    let mut gate = Gate::new("tiny", labels);
    let mut group = gate.parse("insert multicast 9 -> 1");
    if let p4gate_p4info::Update::Replication { op: p4gate_p4info::Op::Insert(replication), .. } = &mut group {
        let to = |instance| p4gate_p4info::Replica {
            primary: p4gate_p4info::Destination { port: 1, instance },
            backups: Vec::new(),
        };
        replication.replicas = (0..4200).map(to).collect();
    }
    gate.checker.install(&group).expect("a valid group");
    gate.checker.install(&gate.parse("insert nexthops id=1 -> oneshot output port=2")).expect("a valid entry");
    assert_ne!(word(&gate.write("insert routes zone=0 dst=16/4 -> set_nexthop id=1")), "ok");
}

#[test]
fn any_entries_gives_the_entries_that_break_a_rule() {
    let rules = "rules:
      - {name: closed, assert: 'if(!cloned, egress_port != 4)'}
      - {name: filtered, assert: 'if(forward, applied(acl))'}";
    let mut gate = Gate::new("tiny", rules);
    let standing = gate.checker.standing_for_any_entries();
    assert!(standing[1].problem.is_none());
    let witness = witness(Verdict::Refused(standing[0].problem.clone().expect("a violation")));
    let mut state = State::new(gate.program.clone());
    witness.entries.iter().for_each(|entry| state.update(&gate.parse(entry)).expect("a valid entry"));
    assert!(Interpreter::default().run(&state, witness.port, &witness.packet).out.iter().any(|out| out.port == 4));
}

#[test]
fn turning_a_replica_into_a_backup_can_lose_the_packet() {
    Gate::new("tiny", "rules: [{name: delivered, assert: 'if(extract_header(tag), forward)'}]").expect(
        "ok insert multicast 1 -> 2 3
         ok default routes -> flood group=1
         ok insert exits port=3 -> discard
         delivered modify multicast 1 -> 2/3",
    );
}

#[test]
fn recirculation_alone_is_no_leak() {
    let labels =
        "labels: {order: [low < high], fields: {high: [step.count]}}\nrules: [{name: secret, noninterference: true}]";
    Gate::new("corners", labels).expect(
        "ok insert steps op=1 -> output port=1
         ok insert steps op=2 -> output port=2
         ok insert returns port=1 -> again op=2
         secret modify steps op=2 -> by_count",
    );
}
