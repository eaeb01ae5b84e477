use crate::{PROGRAM, Run, column, folder_with, p4gate};
use serde_json::json;

const POLICY: &str =
    "version: 1\nrules:\n- {name: one-not-to-three, assert: 'if(ingress_port == 1, egress_port != 3)'}";
const READY: &str = "insert ports port=1 -> set_vrf vrf=1\ninsert multicast 1 -> 3\n";
const LEAK: &str = "insert routes vrf=1 dst=10.0.0.0/8 -> flood group=1\n";
const SAFE: &str = "insert routes vrf=2 dst=10.0.0.0/8 -> flood group=1\n";

fn check(policy: &str, entries: &str, updates: &str, flags: &str) -> Run {
    let folder = folder_with("testdata/tenants", &[("policy", policy), ("entries", entries), ("updates", updates)]);
    p4gate(folder.path(), &format!("check {PROGRAM} --policy policy {flags}"))
}

#[test]
fn a_state_holds_or_is_violated() {
    check(POLICY, READY, "", "--entries entries").assert_says(0, "holds     one-not-to-three");
    check(POLICY, READY, LEAK, "--entries entries --entries updates").assert_says(1, "VIOLATED  one-not-to-three");
}

#[test]
fn updates_are_judged_in_turn_and_a_refused_one_changes_nothing() {
    let updates = format!("{LEAK}delete multicast 1\n{LEAK}{LEAK}delete ports port=999");
    let run = check(POLICY, READY, &updates, "--entries entries --updates updates --json");
    let report = run.json();
    assert_eq!((run.status, &report["result"], &report["version"]), (1, &json!("violated"), &json!(1)));
    assert_eq!(column(&report["updates"], "verdict"), ["rejected", "accepted", "accepted", "invalid", "invalid"]);
    let first = &report["updates"][0];
    assert_eq!(
        [&first["file"], &first["line"], &first["rule"]],
        [&json!("updates"), &json!(1), &json!("one-not-to-three")]
    );
    assert_eq!(first["update"], "INSERT ingress.routes vrf=1 dst=10.0.0.0/8 -> flood group=1");
    assert_eq!((&first["witness"]["port"], &first["witness"]["out"][0]["port"]), (&json!(1), &json!(3)));
}

#[test]
fn a_standing_violation_is_shown_and_does_not_fail_safe_updates() {
    check(POLICY, &format!("{READY}{LEAK}"), SAFE, "--entries entries --updates updates").assert_says(0, "VIOLATED");
}

#[test]
fn a_malformed_update_is_bad_input() {
    check(POLICY, "", "delete ports port=1", "--updates updates").assert_says(2, "INVALID");
}

#[test]
fn in_audit_mode_the_update_is_applied_and_the_check_still_fails() {
    let run = check(&format!("mode: audit\n{POLICY}"), READY, LEAK, "--entries entries --updates updates --json");
    let report = run.json();
    assert_eq!(run.status, 1);
    assert_eq!([&report["updates"][0]["verdict"], &report["rules"][0]["verdict"]], ["would_reject", "violated"]);
}

#[test]
fn any_entries_gives_the_entries_that_break_a_rule() {
    let report = check(POLICY, "", "", "--any-entries --json").json();
    assert!(report["rules"][0]["witness"]["entries"][0].is_string(), "{report:#}");
    let untouched = "version: 1\nrules: [{name: source-kept, protect: [ipv4.src]}]";
    check(untouched, "", "", "--any-entries").assert_says(0, "holds     source-kept");
}

#[test]
fn the_cpu_port_is_left_out_of_the_inputs() {
    let policy = "version: 1\nrules: [{name: closed, assert: '!forward'}]";
    check(policy, "", "", "").assert_says(1, "port 255");
    check(policy, "", "", "--cpu-port 255").assert_says(0, "holds");
}

#[test]
fn no_budget_is_undecided() {
    check(POLICY, READY, LEAK, "--entries entries --updates updates --budget 0").assert_says(3, "UNDECIDED");
}

#[test]
fn a_controller_is_held_to_its_tables() {
    let policy = "version: 1\ncontrollers: [{name: app, identity: app.test, tables: [acl]}]";
    check(policy, "", SAFE, "--updates updates --controller app").assert_says(1, "rule     app");
    check(policy, "", SAFE, "--updates updates --controller ap").assert_says(2, "the closest name is `app`");
}

#[test]
fn entry_rules_need_no_program_and_bind_only_entries_that_remain() {
    let policy = "version: 1\nrules: [{name: narrow, entry: {table: routes, require: 'dst::prefix_length >= 16'}}]";
    let entries = format!("{LEAK}{SAFE}delete routes vrf=1 dst=10.0.0.0/8");
    let folder = folder_with("testdata/tenants", &[("policy", policy), ("entries", &entries)]);
    let run = p4gate(folder.path(), "check --p4info p4info.txtpb --policy policy --entries entries");
    run.assert_says(1, "INSERT ingress.routes vrf=2 dst=10.0.0.0/8 -> flood group=1: dst::prefix_length >= 16");
    assert!(!run.stdout.contains("vrf=1"), "{run:?}");
}

#[test]
fn the_witness_in_a_pcap_leaks_when_it_is_traced() {
    let folder = folder_with("testdata/tenants", &[("policy", POLICY), ("entries", &format!("{READY}{LEAK}"))]);
    p4gate(folder.path(), &format!("check {PROGRAM} --policy policy --entries entries --pcap out.pcap"))
        .assert_says(1, "VIOLATED");
    let trace = p4gate(folder.path(), &format!("trace {PROGRAM} --entries entries --port 1 --packets out.pcap --json"));
    assert_eq!(trace.json()["out"][0]["port"], 3);
}

#[test]
fn the_last_updates_question_is_exported() {
    let folder = folder_with("testdata/tenants", &[("policy", POLICY), ("updates", &format!("{READY}{LEAK}"))]);
    p4gate(folder.path(), &format!("check {PROGRAM} --policy policy --updates updates --smtlib out"))
        .assert_says(1, "REFUSED");
    let script = std::fs::read_to_string(folder.path().join("out")).unwrap();
    assert!(script.contains("one-not-to-three") && script.contains("(check-sat"));
}

#[test]
fn a_rule_that_cannot_fail_draws_a_warning() {
    let policy = |assertion| format!("version: 1\nrules: [{{name: r, assert: '{assertion}'}}]");
    let run = check(&policy("standard_metadata.egress_port != 3"), "", "", "--json");
    run.assert_says(0, "warning: policy: the rule `r` reads standard_metadata.egress_port as the parser left it");
    assert_eq!(column(&run.json()["warnings"], "code"), ["rule_misreads"]);
    assert_eq!(check(POLICY, "", "", "").stderr, "");
}

#[test]
fn every_witness_for_any_entries_pastes_into_trace() {
    let rules = ["!cloned", "egress_port != 3", "forward", "!forward", "if(forward, egress_port == original_port)"];
    let rules: String =
        (0..).zip(rules).map(|(name, rule)| format!("- {{name: r{name}, assert: '{rule}'}}\n")).collect();
    for program in ["tenants", "tiny", "matching", "replication", "failover", "quirks/stops", "quirks/names"] {
        let folder =
            folder_with(&format!("testdata/{program}"), &[("policy", &format!("version: 1\nrules:\n{rules}"))]);
        let report =
            p4gate(folder.path(), &format!("check {PROGRAM} --policy policy --any-entries --json --budget 2")).json();
        let witnesses: Vec<_> =
            report["rules"].as_array().unwrap().iter().filter_map(|rule| rule.get("witness")).collect();
        assert!(witnesses.len() >= 2, "{program}");
        for witness in witnesses {
            let entries: Vec<_> =
                witness["entries"].as_array().into_iter().flatten().filter_map(|it| it.as_str()).collect();
            std::fs::write(folder.path().join("entries"), entries.join("\n")).unwrap();
            let (port, packet) = (&witness["port"], witness["packet"].as_str().unwrap());
            let traced = p4gate(
                folder.path(),
                &format!("trace {PROGRAM} --entries entries --port {port} --packet=0x{packet} --json"),
            );
            let sorted = |out: &serde_json::Value| {
                std::collections::BTreeSet::from_iter(out.as_array().unwrap().iter().map(ToString::to_string))
            };
            if witness.get("unknowns").is_none() {
                assert_eq!(sorted(&traced.json()["out"]), sorted(&witness["out"]), "{program}: {witness}");
            }
            assert_eq!(traced.status, 0, "{program}: {traced:?}");
        }
    }
}

#[test]
fn a_table_that_the_compiler_left_only_in_the_p4info_does_nothing_and_takes_no_entries() {
    let policy = "version: 1\nrules: [{name: r, assert: '!applied(tagging) && !ran(push_vlan)'}]";
    let files = [("policy", policy), ("updates", "insert tagging port=1 -> push_vlan vid=1 tpid=1")];
    let folder = folder_with("testdata/tenants", &files);
    let run = |args: &str| p4gate(folder.path(), &format!("{args} {PROGRAM}"));
    run("check --policy policy --any-entries").assert_says(1, "VIOLATED");
    let path = folder.path().join("bmv2.json");
    let mut program: serde_json::Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    program["pipelines"][1] = json!({"name": "egress", "init_table": null, "tables": [], "conditionals": []});
    std::fs::write(&path, program.to_string()).unwrap();
    let checked = run("check --policy policy --any-entries");
    checked.assert_says(0, "holds");
    checked.assert_says(0, "warning: egress.tagging: the program lacks this");
    run("check --policy policy --updates updates").assert_says(2, "INVALID");
}
