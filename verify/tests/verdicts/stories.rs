//! One behaviour each.

use crate::gate::{Gate, NOT_TO_4, VIA_HOP_1, read, witness, word};
use p4gate_model::{Interpreter, State};
use p4gate_verify::{Checker, Options, PacketScreen, Refusal, Replacement, Verdict};
use std::time::Duration;

fn cause(verdict: Verdict) -> String {
    let Verdict::Refused(Refusal::Undecided { cause, .. }) = verdict else { panic!("{verdict:?}") };
    cause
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

#[test]
fn a_rule_that_parses_again_and_one_that_does_not_are_both_enforced() {
    let rules = "rules: [{name: parses, well_formed: true}, {name: closed, assert: 'egress_port != 4'}]";
    Gate::new("tenants", &format!("assume: [ingress_port != 255]\n{rules}")).expect(
        "ok insert ports port=1 -> set_vrf vrf=1
         ok insert nexthops id=2 -> oneshot output port=2 mac=2
         ok insert nexthops id=3 -> oneshot output port=3 mac=3
         ok insert tagging port=3 -> push_vlan vid=7 tpid=0x9100
         ok insert routes vrf=1 dst=10.1.0.0/16 -> set_nexthop id=2
         ok insert routes vrf=1 dst=10.2.0.0/16 -> set_nexthop id=2
         parses insert routes vrf=1 dst=10.3.0.0/16 -> set_nexthop id=3
         ok insert tagging port=2 -> push_vlan vid=7 tpid=0x8100
         parses modify tagging port=2 -> push_vlan vid=7 tpid=0x9100
         closed modify nexthops id=2 -> oneshot output port=4 mac=4",
    );
}

#[test]
fn a_doubt_about_a_second_parse_names_the_approximation() {
    let mut gate = Gate::new("parsing", "rules: [{name: parses, well_formed: true}]");
    assert!(cause(gate.write("insert edits port=1 kind=3 -> copy_blob")).contains("over-approximates"));
}
