use super::*;
use p4gate_proto::v1::{ReadResponse, WriteRequest};
use prost::Message;

fn schema_of(program: &str) -> Schema {
    let path = format!("{}/../testdata/{program}/p4info.txtpb", env!("CARGO_MANIFEST_DIR"));
    Schema::from_file_bytes(&std::fs::read(path).unwrap()).unwrap()
}

/// The updates in the notation, or the first complaint.
fn read_for(program: &str, content: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
    let schema = schema_of(program);
    let written = Reader::new(&schema).read_bytes("file", content.as_ref()).map_err(|error| error.to_string())?;
    let describe =
        |it: Written| it.update.map(|it| schema.describe(&it)).map_err(|error| format!("{}: {error}", it.origin));
    written.into_iter().map(describe).collect()
}

fn read(content: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
    read_for("tenants", content)
}

#[track_caller]
fn assert_means(content: impl AsRef<[u8]>, notation: &str) {
    assert_eq!(read(content).unwrap(), read(notation).unwrap());
}

const ECMP: &str = "insert member ecmp 1 -> output port=2 mac=00:00:00:00:00:0a
    insert group ecmp 1 -> 1
    insert nexthops id=4 -> group 1";

#[test]
fn requests_and_responses_are_read_as_text_or_binary() {
    let schema = schema_of("tenants");
    let updates: Vec<_> =
        ECMP.lines().map(|line| schema.encode(&schema.parse_update(line).unwrap()).unwrap()).collect();
    let response = ReadResponse { entities: updates.iter().rev().filter_map(|it| it.entity.clone()).collect() };
    let request = WriteRequest { device_id: 1, updates, ..Default::default() };
    assert_means(request.encode_to_vec(), ECMP);
    assert_means(response.encode_to_vec(), ECMP);
    assert_means(p4gate_proto::to_text(&request), ECMP);
    assert_means(p4gate_proto::to_text(&response), ECMP);
}

#[test]
fn a_request_may_be_json() {
    let json = r#"{"updates": [{"type": "DELETE", "entity":
        {"packetReplicationEngineEntry": {"cloneSessionEntry": {"sessionId": 5}}}}]}"#;
    assert_means(json, "delete clone 5");
}

#[test]
fn a_file_from_windows_means_the_same() {
    let saved = format!("\u{feff}# Next hops\n\n{}", ECMP.replace("0a", "0A")).replace('\n', "\r\n");
    assert_means(&saved, ECMP);
    assert_means(saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), ECMP);
}

#[test]
fn runtime_json_has_every_match_kind_and_replication() {
    let json = r#"{"target": "bmv2", "_note": "", "table_entries": [
        {"table": "ingress.routes", "default_action": true, "action_name": "ingress.drop", "action_params": {}},
        {"table": "routes", "match": {"vrf": [1], "dst": ["10.0.0.0", 8]}, "action_name": "flood", "action_params": {"group": 2}},
        {"table": "acl", "match": {"port": 3, "protocol": [6, 255], "dport": [20, 22]}, "priority": 9, "action_name": "drop"}],
        "multicast_group_entries": [{"multicast_group_id": 2, "replicas": [{"egress_port": 3, "instance": 0}]}],
        "clone_session_entries": [{"clone_session_id": 5, "replicas": [{"egress_port": 255, "instance": 1}]}]}"#;
    let notation = "default routes -> drop
        insert routes vrf=1 dst=10.0.0.0/8 -> flood group=2
        insert acl port=3 protocol=6 dport=20..22 priority=9 -> drop
        insert multicast 2 -> 3:0
        insert clone 5 -> 255";
    assert_means(json, notation);
}

#[test]
fn commands_reverse_priorities_and_ignore_masked_bits() {
    let commands = "table_add acl drop 3&&&0x1ff 10.1.2.3&&&255.0.0.0 0&&&0 6&&&0xff 0->65535 => 1
        table_add ingress.acl mirror 0&&&0 0&&&0 0&&&0 0&&&0 20->22 => 7 2  # loses
        table_dump acl
        table_add routes set_nexthop 1 10.1.2.3/0=>4";
    let notation = "insert acl port=3 src=10.0.0.0/8 protocol=6 priority=2147483646 -> drop
        insert acl dport=20..22 priority=2147483645 -> mirror session=7
        insert routes vrf=1 -> set_nexthop id=4";
    assert_means(commands, notation);
}

#[test]
fn an_entrys_handle_changes_when_its_slot_is_used_again() {
    let start = "table_add ports set_vrf 1 => 1\ntable_delete ports 0\ntable_add ports set_vrf 2 => 1\n";
    let updates = read(format!("{start}table_modify ports set_vrf 16777216 => 5\ntable_clear ports")).unwrap();
    assert_eq!(updates[3..], ["MODIFY ingress.ports port=2 -> set_vrf vrf=5", "DELETE ingress.ports port=2"]);
    assert!(read(format!("{start}table_delete ports 0")).unwrap_err().contains("handle 0"));
}

#[test]
fn members_and_groups_go_by_their_handles() {
    let commands = "act_prof_create_member ecmp output 1 1
        table_indirect_create_member nexthops output 2 2
        act_prof_create_group ecmp
        act_prof_add_member_to_group ecmp 1 0
        table_indirect_add_with_group nexthops 7 => 0
        act_prof_delete_member ecmp 0
        act_prof_create_member ecmp output 3 3
        table_indirect_add nexthops 8 => 0";
    let notation = "insert member ecmp 1 -> output port=1 mac=1
        insert member ecmp 2 -> output port=2 mac=2
        insert group ecmp 1 ->
        modify group ecmp 1 -> 2
        insert nexthops id=7 -> group 1
        delete member ecmp 1
        insert member ecmp 1 -> output port=3 mac=3
        insert nexthops id=8 -> member 1";
    assert_means(commands, notation);
}

#[test]
fn a_node_changes_its_group_and_the_sessions_that_follow_it() {
    let commands = "mc_mgrp_create 1\nmc_node_create 0 1 2\nmc_node_create 9 3\nmc_node_associate 1 1
        mirroring_add 5 255\nmirroring_add_mc 5 1\nmc_node_associate 1 0\nmc_node_destroy 1";
    let notation = "insert multicast 1 ->\nmodify multicast 1 -> 3:9\ninsert clone 5 -> 255:0\nmodify clone 5 -> 3:9
        modify multicast 1 -> 1:0 2:0 3:9\nmodify clone 5 -> 1:0 2:0 3:9
        modify multicast 1 -> 1:0 2:0\nmodify clone 5 -> 1:0 2:0";
    assert_means(commands, notation);
    assert_eq!(read("mirroring_add 0 3").unwrap(), ["INSERT clone 0 -> 3:0"]);
}

#[test]
fn a_value_set_is_written_whole_after_each_command() {
    let updates = read_for("parsing", "pvs_add learned_kinds 1\npvs_add learned_kinds 2\npvs_remove learned_kinds 1");
    let members: Vec<_> = updates.unwrap().iter().map(|it| it.split_once("-> ").unwrap().1.to_owned()).collect();
    assert_eq!(members, ["value=1", "value=1 | value=2", "value=2"]);
}

#[test]
fn a_mistake_has_its_line_and_cause() {
    let entry = |rest: &str| {
        format!("{{\"table_entries\": [\n{{\"table\": \"ports\", \"action_name\": \"NoAction\", {rest}}}]}}")
    };
    for (content, message) in [
        ("\nroutes vrf=1", "file:2: no known format starts with `routes`"),
        ("delete clone 1\ndelete prots", "file:2: table `prots` is unknown; the closest name is `ingress.ports`"),
        ("\ndelete ports port=512", "file:2: table ingress.ports: field port: 512 does not fit in 9 bits"),
        ("\nupdates { typo: 1 }", "file:2: "),
        ("device_id: 1\nupdates { type: INSERT }", "file:2: the update has no entity"),
        ("delete clone 1\n\x1b[0m", "file:2: this is not text, for it has a control character"),
        (
            "\ntable_add routes drop 1 =>",
            "file:2: table_add: table ingress.routes takes the fields `vrf dst`, but the line has 1",
        ),
        (
            "table_add routes drop 1 10.0.0.0 =>",
            "file:1: table_add: field dst: `10.0.0.0` is not of the form VALUE/LENGTH",
        ),
        ("table_set_default ports drop", "file:1: table_set_default: action `drop` is unknown"),
        ("mc_node_associate 1 0", "file:1: mc_node_associate: no earlier command made a node with handle 0"),
        ("set_crc16_parameters calc 1 0 0 true true", "file:1: set_crc16_parameters: this command is unknown"),
        (r#"{"table_entrys": []}"#, "file: key `table_entrys` is unknown; the closest name is `table_entries`"),
        (&entry(r#""mach": {}"#), "file:2: ports: key `mach` is unknown; the closest name is `match`"),
        (&entry(r#""match": {"port": "12"}"#), r#"file:2: ports: field port: "12" is ambiguous"#),
        (&entry(r#""match": {"port": 1.5}"#), "file:2: ports: field port: 1.5 is not a whole number"),
    ] {
        let error = read(content).unwrap_err();
        assert!(error.starts_with(message), "{error}");
    }
}
