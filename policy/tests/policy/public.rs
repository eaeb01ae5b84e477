//! Other people's programs, as they ship.

use crate::assertions::field_behind;
use crate::entries::run_references;
use crate::*;

fn sai(name: &str) -> Program {
    Program::schema_only(Arc::new(schema_in(&format!("../shared/public/{name}"))))
}

#[test]
#[ignore = "needs ../shared"]
fn every_sai_restriction_becomes_a_rule() {
    for program in ["sai-middleblock", "sai-tor"].map(sai) {
        let rules = bind(&program, "").entry_rules;
        let tables = program.schema.tables.iter().map(|table| (&table.name, &table.annotations));
        let all = tables.chain(program.schema.actions.iter().map(|action| (&action.name, &action.annotations)));
        let restricted: Vec<_> = all.filter(|(_, all)| all.iter().any(|it| it.contains("_restriction("))).collect();
        assert!(restricted.len() > 20);
        assert!(restricted.iter().all(|(name, _)| rules.names().contains(&name.as_str())));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn sai_restrictions_pass_and_fail_the_right_entries() {
    // The entry, with `@` for what passes and what fails, and the start of the clause that fails.
    let cases = [
        ("vrf_table vrf_id=@ -> no_action", "red", "\"\"", "vrf_id != 0"),
        ("vlan_table vlan_id=@ -> no_action", "7", "4095", "vlan_id != 4095"),
        ("disable_vlan_checks_table @ priority=1 -> disable_vlan_checks", "", "dummy_match=1", "dummy_match::mask"),
        (
            "disable_egress_vlan_checks_table @ -> disable_egress_vlan_checks",
            "",
            "dummy_match=1/1",
            "dummy_match::prefix",
        ),
        (
            "ipv4_multicast_table vrf_id=a ipv4_dst=@ -> set_multicast_group_id multicast_group_id=1",
            "224.0.0.1",
            "240.0.0.1",
            "ipv4_dst::value <=",
        ),
        (
            "ipv6_multicast_table vrf_id=a ipv6_dst=@ -> set_multicast_group_id multicast_group_id=1",
            "ff02::1",
            "fe80::1",
            "ipv6_dst::value >=",
        ),
        (
            "ipv4_multicast_table vrf_id=a ipv4_dst=224.0.0.1 -> set_multicast_group_id multicast_group_id=@",
            "1",
            "0",
            "multicast_group_id != 0",
        ),
        ("acl_pre_ingress_table priority=@ -> set_vrf vrf_id=a", "1", "2147483647", "::priority <"),
        ("acl_pre_ingress_table @ dscp=1 priority=1 -> set_vrf vrf_id=a", "is_ipv6=1", "", "dscp::mask != 0 ->"),
        ("acl_ingress_table ether_type=@ priority=1 -> acl_forward", "0x0806", "0x0800", "ether_type != 0x0800"),
        ("acl_egress_table is_ipv4=@ priority=1 -> acl_drop", "1", "0", "is_ipv4::mask != 0 -> (is_ipv4 == 1)"),
        (
            "ingress_clone_table marked_to_copy=0 marked_to_mirror=1 @ priority=1 -> ingress_clone clone_session=1",
            "mirror_egress_port=p1",
            "",
            "marked_to_mirror == 1 ->",
        ),
        (
            "router_interface_table router_interface_id=a -> set_port_and_src_mac port=1 src_mac=@",
            "2",
            "0",
            "src_mac != 0",
        ),
    ];
    for program in ["sai-middleblock", "sai-tor"].map(sai) {
        let rules = bind(&program, "").entry_rules;
        for (entry, passes, fails, clause) in cases {
            let breaches = |value| {
                let line = format!("insert {}", entry.replace('@', value));
                rules.broken_by(&program.schema.parse_unchecked(&line).unwrap())
            };
            assert_eq!(breaches(passes), [], "{entry}");
            assert!(breaches(fails).first().is_some_and(|breach| breach.clause.starts_with(clause)), "{entry}");
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn sai_references_hold_both_ways() {
    let steps = [
        "vrf_table vrf_id=\"red\", which does not exist: insert ipv4_table vrf_id=red -> drop",
        "ok insert router_interface_table router_interface_id=a -> set_port_and_src_mac port=1 src_mac=1",
        "ok insert router_interface_table router_interface_id=b -> set_port_and_src_mac port=1 src_mac=1",
        "ok insert neighbor_table router_interface_id=a neighbor_id=1 -> set_dst_mac dst_mac=1",
        "ok insert neighbor_table router_interface_id=b neighbor_id=2 -> set_dst_mac dst_mac=1",
        "neighbor_table: insert nexthop_table nexthop_id=n -> set_ip_nexthop router_interface_id=a neighbor_id=2",
        "ok insert nexthop_table nexthop_id=n -> set_ip_nexthop router_interface_id=a neighbor_id=1",
        "still refers: delete neighbor_table router_interface_id=a neighbor_id=1",
        "ok delete neighbor_table router_interface_id=b neighbor_id=2",
        "ok delete router_interface_table router_interface_id=b",
        // The port is the string "1", whose byte is 49.
        "does not exist: insert multicast 1 -> 49:5",
        "ok insert multicast_router_interface_table multicast_replica_port=1 multicast_replica_instance=5 -> l2_multicast_passthrough",
        "ok insert multicast 1 -> 49:5",
        "still refers: delete multicast_router_interface_table multicast_replica_port=1 multicast_replica_instance=5",
    ];
    run_references(&sai("sai-tor"), &steps);
}

#[test]
#[ignore = "needs ../shared"]
fn fabrics_flattened_metadata_goes_by_its_source_name() {
    let fabric = program_in("../shared/public/onos-fabric");
    for name in ["meta.lkp.ipv4_dst", "fabric_metadata.lkp.ipv4_dst", "fabric_md.lkp.ipv4_dst", "lkp.ipv4_dst"] {
        assert_eq!(field_behind(&fabric, name), "scalars.userMetadata._lkp_ipv4_dst2");
    }
    assert_eq!(field_behind(&fabric, "meta.lkp.is_ipv4"), "scalars.userMetadata._lkp_is_ipv40");
    assert_refused(&fabric, "assume: [ipv6.dscp]", "no field `ipv6.dscp`");
}
