use crate::{column, folder_with, p4gate, root};

const FILES: &str = "--p4info p4info.txtpb --program bmv2.json --policy policy.yaml";
const SHORTCUT: &str = "insert routes dst=10.0.0.0/8 -> translate port=3 dst=10.1.0.1";
const DELIVERY: &str = "insert routes dst=10.1.0.0/16 -> route port=1";

fn ids_with(files: &[(&str, &str)]) -> tempfile::TempDir {
    let policy = std::fs::read_to_string(root().join("examples/network-ids/policy.yaml")).unwrap();
    folder_with("examples/network-ids", &[&[("policy.yaml", policy.as_str())], files].concat())
}

fn packet() -> String {
    format!("{}0800450000000000000040000000c00002010a090909", "00".repeat(12))
}

#[test]
fn a_state_is_judged_and_traced_across_switches() {
    let folder = ids_with(&[("a", SHORTCUT), ("b", DELIVERY)]);
    let given = format!("{FILES} --entries border=a --entries inside=b");
    p4gate(folder.path(), &format!("check {given}")).assert_says(1, "goes border > inside and leaves at inside/1");
    let trace = format!("trace {given} --switch border --port 1 --packet {}", packet());
    p4gate(folder.path(), &trace).assert_says(0, "leaves   inside/1");
    let report = p4gate(folder.path(), &format!("{trace} --json")).json();
    assert_eq!(column(&report["hops"], "switch"), ["border", "inside"]);
    assert!(column(&report["out"], "packet")[0].ends_with("0a010001"), "{report:#}");
}

#[test]
fn switches_may_run_different_programs_and_have_rules_of_their_own() {
    let policy = "
version: 1
network: {links: [[router/3, bridge/2]]}
rules:
  - {name: apart, isolate: {from: router/1, to: bridge/1}, when: ipv4.dst == 10.9.9.9}
  - {name: ttl-falls, switches: router, assert: 'if(forward, out(ipv4.ttl) < ipv4.ttl)'}";
    let updates = format!(
        "router: {SHORTCUT}\nbridge: default forward -> output port=4\nbridge: insert forward dst=7 -> output port=1"
    );
    let folder = ids_with(&[("policy.yaml", policy), ("updates", &updates)]);
    for (file, copy) in [("p4info.txtpb", "bridge.txtpb"), ("bmv2.json", "bridge.json")] {
        std::fs::copy(root().join("examples/network-flood").join(file), folder.path().join(copy)).unwrap();
    }
    let check = format!("check {FILES} --pipeline bridge=bridge.txtpb,bridge.json --updates updates --json");
    let report = p4gate(folder.path(), &check).json();
    assert_eq!(column(&report["updates"], "verdict"), ["accepted", "accepted", "rejected"]);
    assert_eq!(column(&report["rules"], "rule"), ["apart", "ttl-falls"]);
}

#[test]
fn an_update_that_names_no_switch_is_an_error() {
    let folder = ids_with(&[("a", &format!("inside: {DELIVERY}\n{SHORTCUT}"))]);
    p4gate(folder.path(), &format!("check {FILES} --updates a")).assert_says(2, "a:2: begin each line with a switch");
    p4gate(folder.path(), &format!("check {FILES} --updates outside=a")).assert_says(2, "no switch named `outside`");
}
