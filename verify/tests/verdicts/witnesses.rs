//! What a refusal tells.

use crate::gate::{Gate, NOT_TO_4, VIA_HOP_1, witness};
use p4gate_model::Interpreter;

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
    // The router drops a packet whose TTL has run out, so the usual one decides too.
    assert_eq!(field("ipv4.ttl").map(|ttl| (ttl.value.as_str(), ttl.matters)), Some(("64", true)));
    assert!(field("ethernet.src").is_some_and(|src| !src.matters));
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
fn a_witness_has_the_types_lengths_and_checksum_of_a_real_packet() {
    let mut gate = Gate::new("../examples/ttl-zero", "rules: [{name: alive, assert: 'if(forward, ipv4.ttl > 0)'}]");
    let found = witness(gate.write("insert routes dst=10.0.0.0/8 -> route port=1"));
    assert_eq!(hex::encode(&found.packet[12..34]), "08004500002e0000000000fdebd0c00002010a000202");

    // A field that breaks the rule keeps the value with which it does.
    let mut gate = Gate::new("../examples/ttl-zero", "rules: [{name: sized, assert: 'if(forward, ipv4.length != 7)'}]");
    let found = witness(gate.write("insert routes dst=10.0.0.0/8 -> route port=1"));
    assert_eq!(hex::encode(&found.packet[12..34]), "0800450000070000000040fdabf7c00002010a000202");
}

#[test]
fn a_field_that_decides_matters_even_with_its_usual_value() {
    let mut gate =
        Gate::new("tenants", "rules: [{name: l4, assert: 'if(ingress_port == 1 && forward, extract_header(l4))'}]");
    gate.expect("ok insert ports port=1 -> set_vrf vrf=1\nok insert nexthops id=2 -> oneshot output port=2 mac=2");
    let found = witness(gate.write("insert routes vrf=1 dst=10.2.0.0/16 -> set_nexthop id=2"));
    let mattering: Vec<_> = found.fields.iter().filter(|field| field.matters).map(|field| &field.name).collect();
    assert_eq!(mattering, ["ethernet.type", "ipv4.ttl", "ipv4.protocol", "ipv4.dst"]);
}

#[test]
fn a_witness_lists_the_entries_that_it_leans_on() {
    let mut gate = Gate::new("tiny", NOT_TO_4);
    gate.expect(&format!("{VIA_HOP_1}\nok insert group ecmp 1 -> 1 4\nok insert multicast 7 -> 2 4"));
    let route = "ingress.routes zone=0 -> set_nexthop id=1";
    assert_eq!(
        witness(gate.write("modify nexthops id=1 -> group 1")).leans_on,
        [
            route,
            "ingress.nexthops id=1 -> group 1",
            "group ingress.ecmp 1 -> 1 4",
            "member ingress.ecmp 4 -> output port=4"
        ]
    );
    gate.expect("ok delete routes zone=0");
    assert_eq!(
        witness(gate.write("default routes -> flood group=7")).leans_on,
        ["DEFAULT ingress.routes -> flood group=7", "multicast 7 -> 2 4"]
    );
}

#[test]
fn of_two_entries_of_equal_priority_the_path_shows_the_one_that_ran() {
    let mut gate = Gate::new("tiny", NOT_TO_4);
    gate.expect("ok insert clone 1 -> 4\nok insert acl priority=5 -> NoAction");
    let found = witness(gate.write("insert acl port=1 priority=5 -> mirror session=1"));
    assert!(found.path.iter().any(|step| step.contains("acl hit port=1 priority=5 -> ingress.mirror")), "{found:#?}");
    assert_eq!(found.leans_on, ["ingress.acl port=1 priority=5 -> mirror session=1", "clone 1 -> 4"]);
}

#[test]
#[ignore = "needs ../shared"]
fn on_fabric_a_witness_asks_for_no_unknown_that_it_can_do_without() {
    let policy = "rules: [{name: closed, assert: 'if(ingress_port == 1, egress_port != 8)'}]";
    let mut gate = Gate::new("../../shared/public/onos-fabric", policy);
    gate.expect(
        "ok insert egress_vlan vlan_id=100 eg_port=8 -> pop_vlan
         ok insert ingress_port_vlan ig_port=1 vlan_is_valid=0 priority=10 -> permit_with_internal_vlan vlan_id=100 port_type=1
         ok insert hashed next_id=1 -> oneshot output_hashed port_num=8",
    );
    let found = witness(gate.write("insert bridging vlan_id=100 priority=1 -> set_next_id_bridging next_id=1"));
    assert_eq!(found.unknowns, [""; 0]);
    assert!(found.path.iter().any(|step| step.starts_with("if !meta.skip_forwarding is true")), "{found:#?}");
}

#[test]
fn a_field_that_gets_the_packet_past_an_entry_matters_and_the_rest_stays_usual() {
    let mut gate = Gate::new("tenants", "rules: [{name: closed, assert: 'if(ingress_port == 1, egress_port != 4)'}]");
    gate.expect(
        "ok insert ports port=1 -> set_vrf vrf=1
         ok insert nexthops id=4 -> oneshot output port=4 mac=4
         ok insert acl src=128.0.0.0/1 priority=1 -> drop",
    );
    let found = witness(gate.write("insert routes vrf=1 dst=10.2.0.0/16 -> set_nexthop id=4"));
    let field = |name: &str| found.fields.iter().find(|it| it.name == name).map(|it| (it.value.as_str(), it.matters));
    assert_eq!((field("ipv4.src"), field("ipv4.ttl")), (Some(("64.0.2.1", true)), Some(("64", true))));
}
