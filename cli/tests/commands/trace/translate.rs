//! `check` and `trace` on a program whose ids and ports are strings.

use crate::{PROGRAM, folder_with, p4gate};
use p4gate_integration_tests::{TestProgram, ipv4_packet};
use tempfile::TempDir;

const PORTS: &str = "port_type: port_t\ntranslate: {port_t: {Ethernet0: 1, Ethernet8: 3}}";
const POLICY: &str =
    r#"{version: 1, assume: [ingress_port != 255], rules: [{name: shut, assert: 'egress_port != "Ethernet8"'}]}"#;
const ENTRIES: &str = "insert ports port=Ethernet0 -> set_vrf vrf=red
    insert nexthops id=uplink -> oneshot output port=Ethernet8 mac=1";
const ROUTE: &str = "insert routes vrf=red dst=10.0.0.0/8 -> set_nexthop id=uplink";

fn folder(more: &[(&str, &str)]) -> TempDir {
    let p4info = p4gate_proto::to_text(&TestProgram::tenants_with_strings(&["vrf", "id", "port"]).p4info);
    let usual =
        [("p4info.txtpb", &*p4info), ("ports", PORTS), ("policy", POLICY), ("entries", ENTRIES), ("route", ROUTE)];
    folder_with("testdata/tenants", &[&usual, more].concat())
}

#[test]
fn check_takes_the_map_of_ports_and_numbers_the_other_strings() {
    let gate = "version: 1\nmodels: [{p4info: a, program: b, translate: {port_t: {Ethernet0: 1, Ethernet8: 4}}}]";
    let folder = folder(&[("gate", gate), ("other", &ROUTE.replace("red", "blue"))]);
    let check = |rest| p4gate(folder.path(), &format!("check {PROGRAM} --policy policy --entries entries {rest}"));
    check("--translate ports --updates route").assert_says(1, "leaves on port 3");
    check("--translate gate --updates route").assert_says(1, "leaves on port 4");
    check("--translate ports --updates other").assert_says(0, "passed");
    check("--updates route").assert_says(2, "Ethernet8");
}

#[test]
fn a_port_that_the_map_lacks_is_named_with_its_line() {
    let folder = folder(&[("entries", &ENTRIES.replace("Ethernet8", "Ethernet4"))]);
    let run = p4gate(folder.path(), &format!("check {PROGRAM} --policy policy --entries entries --translate ports"));
    run.assert_says(2, r#"entries:2: the model's `translate` has no value for "Ethernet4""#);
}

#[test]
fn a_rule_on_a_number_that_p4gate_picked_is_an_error() {
    let folder = folder(&[("policy", "{version: 1, rules: [{name: r, at: routes, assert: 'meta.vrf != 7'}]}")]);
    let run = p4gate(folder.path(), &format!("check {PROGRAM} --policy policy --entries entries --translate ports"));
    run.assert_says(2, "takes a string for a number");
}

#[test]
fn a_trace_takes_the_map_and_shows_the_strings() {
    let (folder, packet) = (folder(&[]), hex::encode(ipv4_packet("10.0.0.1")));
    let args = format!("trace {PROGRAM} --translate ports --port 1 --packet {packet} --entries entries");
    p4gate(folder.path(), &args).assert_says(0, r#"ingress.routes miss vrf="red""#);
    let routed = p4gate(folder.path(), &(args + " --entries route"));
    routed.assert_says(0, r#"set_nexthop id="uplink""#);
    routed.assert_says(0, "out      port 3,");
}
