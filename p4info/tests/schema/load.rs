use crate::{P4INFO, schema};
use p4gate_p4info::{Schema, read_p4info};
use prost::Message;

#[test]
fn text_binary_and_utf16_are_the_same_p4info() {
    let p4info = read_p4info(P4INFO.as_bytes()).unwrap();
    let windows: Vec<u8> =
        format!("\u{feff}{P4INFO}").replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(read_p4info(&windows).unwrap(), p4info);
    assert_eq!(read_p4info(&p4info.encode_to_vec()).unwrap(), p4info);
}

#[test]
fn json_is_read() {
    let json =
        br#"{"actions": [{"preamble": {"id": 1, "name": "a"}, "params": [{"id": 1, "name": "p", "bitwidth": 9}]}]}"#;
    assert_eq!(Schema::from_file_bytes(json).unwrap().actions[0].params[0].width, 9);
}

#[test]
fn a_translated_type_has_the_controllers_width() {
    let key = |table: usize| schema().tables[table].keys[0].field.clone();
    assert_eq!([0, 2, 3].map(key).map(|it| (it.width, it.translated)), [(12, false), (0, true), (32, true)]);
}

#[test]
fn a_p4info_that_contradicts_itself_is_refused() {
    for (good, bad, message) in [
        ("id: 14 name", "id: 13 name", "`ingress.drop` and `egress.drop` both have id 13"),
        ("id: 14 name", "name", "`egress.drop` has no id"),
        ("egress.drop", "ingress.drop", "action `ingress.drop`: its name is used twice"),
        ("id: 7 name", "id: 3 name", "table `ingress.routes`: `vrf` and `hdr.ipv4.dst` both have id 3"),
        ("default_action_id: 13", "default_action_id: 1", "table `ingress.acl`: no action has id 1"),
        ("implementation_id: 21", "implementation_id: 22", "table `ingress.nexthops`: no action profile has id 22"),
        ("resource_ids: 44", "resource_ids: 45", "table `ingress.routes`: no direct resource has id 45"),
        ("table_ids: 3", "", "of table `ingress.nexthops` and profile `ingress.ecmp`, only one lists the other"),
        ("bitwidth: 12", "bitwidth: -1", "table `ingress.routes`: `vrf` is -1 bits wide"),
    ] {
        let error = Schema::from_file_bytes(P4INFO.replacen(good, bad, 1).as_bytes()).unwrap_err();
        assert_eq!(error.to_string(), message);
    }
}

#[test]
fn a_key_without_a_width_takes_only_zero() {
    let schema = Schema::from_file_bytes(P4INFO.replacen("bitwidth: 12", "", 1).as_bytes()).unwrap();
    assert!(schema.parse_update("delete routes vrf=0").is_ok());
    assert!(schema.parse_update("delete routes vrf=1").unwrap_err().message.contains("does not fit in 0 bits"));
}

#[test]
fn the_wrong_file_is_named_as_such() {
    let message = |bytes: &[u8]| Schema::from_file_bytes(bytes).unwrap_err().to_string();
    assert_eq!(message(b" \n"), "the file is empty");
    assert_eq!(message(br#"{"header_types": []}"#), "this is a compiled program, not its P4Info");
    assert!(message(b"\x7fELF\x02\x01").starts_with("neither text nor a binary P4Info"));
    assert!(message(b"\ntabels {}").starts_with("line 2, column 1"));
}
