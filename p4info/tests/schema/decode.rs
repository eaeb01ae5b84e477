use crate::schema;
use p4gate_p4info::{Code, Code::*, Invalid, Update};
use p4gate_proto::{from_text, v1};

const VRF: &str = r#"match { field_id: 7 exact { value: "\1" } }"#;
const DROP: &str = "action { action { action_id: 13 } }";

fn decode(verb: &str, entity: &str) -> Result<Update, Invalid> {
    schema().decode(&from_text(&format!("type: {verb} entity {{ {entity} }}")).unwrap())
}

fn route(verb: &str, rest: &str) -> Result<Update, Invalid> {
    decode(verb, &format!("table_entry {{ table_id: 1 {rest} }}"))
}

#[track_caller]
fn assert_refused(result: Result<Update, Invalid>, code: Code, cause: &str) {
    let refusal = result.unwrap_err();
    assert!(refusal.code == code && refusal.message.contains(cause), "wanted {code:?} `{cause}`, got {refusal:?}");
}

#[test]
fn padding_and_order_do_not_matter() {
    let padded = r#"match { field_id: 3 lpm { value: "\0\0\n\0\0\0" prefix_len: 8 } } match { field_id: 7 exact { value: "\0\0\0\1" } }
        action { action { action_id: 11 params { param_id: 1 value: "\5" } params { param_id: 2 value: "\0\4" } } }"#;
    assert_eq!(
        route("INSERT", padded),
        schema().parse_update("insert routes vrf=1 dst=10.0.0.0/8 -> output port=4 mac=5")
    );
}

#[test]
fn a_delete_reads_only_the_key() {
    let nonsense = format!("{VRF} action {{ action {{ action_id: 99 }} }} meter_config {{}}");
    assert_eq!(route("DELETE", &nonsense), schema().parse_update("delete routes vrf=1"));
}

#[test]
fn matches_that_switches_read_differently_are_refused() {
    let lpm = |fields: &str| format!("{VRF} match {{ field_id: 3 lpm {{ {fields} }} }}");
    for (matches, cause) in [
        (String::new(), "table ingress.routes: field vrf: an exact field cannot be left out"),
        (format!("{VRF} {VRF}"), "field vrf: it is given twice"),
        (VRF.replace('7', "8"), "no field has id 8"),
        (VRF.replace("\\1", ""), "field vrf: the value is empty"),
        (VRF.replace("\\1", "\\20\\0"), "field vrf: 4096 does not fit in 12 bits"),
        (VRF.replace("exact", "optional"), "field vrf: its match kind is exact"),
        (lpm(r#"value: "\0""#), "a prefix length of 0 matches anything"),
        (lpm(r#"value: "\0" prefix_len: 33"#), "prefix length 33 is not between 1 and 32"),
        (lpm(r#"value: "\0" prefix_len: -1"#), "prefix length -1"),
        (lpm(r#"value: "\n\200\0\0" prefix_len: 8"#), "10.128.0.0 has bits set outside its prefix of 8"),
        (format!("{VRF} priority: 1"), "its entries take no priority"),
    ] {
        assert_refused(route("INSERT", &format!("{matches} {DROP}")), InvalidArgument, cause);
    }
    for (rest, cause) in [
        ("", "need a priority above 0"),
        ("priority: -5", "need a priority above 0"),
        (r#"match { field_id: 1 ternary { value: "\0" mask: "\0" } }"#, "a mask of 0 matches anything"),
        (r#"match { field_id: 1 ternary { value: "\3" mask: "\1" } }"#, "3 has bits set outside its mask 0x1"),
        (r#"match { field_id: 2 range { low: "\0" high: "\377\377" } }"#, "the full range matches anything"),
        (r#"match { field_id: 2 range { low: "\2" high: "\1" } }"#, "the range 2..1 is empty"),
    ] {
        assert_refused(
            decode("INSERT", &format!("table_entry {{ table_id: 2 {rest} {DROP} }}")),
            InvalidArgument,
            cause,
        );
    }
}

#[test]
fn actions_are_held_to_their_table() {
    let port = r#"params { param_id: 2 value: "\1" }"#;
    for (action, code, cause) in [
        (String::new(), InvalidArgument, "the entry has no action"),
        ("action { action_id: 14 }".into(), InvalidArgument, "egress.drop: it is not an action of ingress.routes"),
        ("action { action_id: 12 }".into(), PermissionDenied, "it can only be the default action"),
        (format!("action {{ action_id: 11 {port} }}"), InvalidArgument, "parameter mac: it is missing"),
        (format!("action {{ action_id: 11 {port} {port} }}"), InvalidArgument, "parameter port: it is given twice"),
        (format!("action {{ action_id: 13 {port} }}"), InvalidArgument, "no parameter has id 2"),
        ("action_profile_member_id: 1".into(), InvalidArgument, "it has no action profile"),
    ] {
        assert_refused(route("MODIFY", &format!("{VRF} action {{ {action} }}")), code, cause);
    }
}

#[test]
fn a_default_entry_takes_only_a_bare_modify() {
    assert_eq!(route("MODIFY", "is_default_action: true"), schema().parse_update("default routes"));
    assert_refused(route("DELETE", "is_default_action: true"), InvalidArgument, "only MODIFY");
    assert_refused(route("MODIFY", &format!("is_default_action: true {VRF}")), InvalidArgument, "no match");
}

#[test]
fn what_the_program_fixes_or_forbids_is_refused() {
    for (line, code, cause) in [
        ("default routes -> drop", PermissionDenied, "it cannot be the default action"),
        ("default acl", PermissionDenied, "its default action is constant"),
        ("default nexthops -> NoAction", PermissionDenied, "its default action is constant"),
        ("delete fixed port=1", PermissionDenied, "its entries are constant"),
        ("insert keyless -> drop", InvalidArgument, "it has no key"),
        ("insert exotic x=1 -> drop", Unavailable, "the match kind `fuzzy`"),
        ("insert nexthops name=a -> output port=1 mac=1", InvalidArgument, "name a member, a group or a one-shot set"),
        ("insert nexthops name=a -> oneshot output port=1 mac=1 *9", InvalidArgument, "size 9 exceeds the limit of 8"),
        ("insert member ecmp 1 -> NoAction", PermissionDenied, "it can only be the default action"),
        ("insert member ecmp 0 -> output port=1 mac=1", InvalidArgument, "the id must be above 0"),
        ("insert group ecmp 1 -> 1 2 1", InvalidArgument, "group 1 of ingress.ecmp: member 1 is listed twice"),
        ("insert group ecmp 1 -> 1*0", InvalidArgument, "a weight must be above 0"),
        ("insert multicast 0 -> 1", InvalidArgument, "the id must be above 0"),
        ("insert multicast 1 -> 1 2/1", InvalidArgument, "port 1, instance 1 is listed twice"),
        ("insert clone 1 -> 1/1:2", InvalidArgument, "port 1 is its own backup"),
        ("modify value_set kinds -> value=1 | value=1", AlreadyExists, "listed twice"),
        ("modify value_set kinds -> value=1 | value=2 | value=3", ResourceExhausted, "its size of 2"),
    ] {
        assert_refused(schema().parse_update(line), code, cause);
    }
}

#[test]
fn both_forms_of_a_replicas_port_are_read() {
    let group = |replicas: &str| {
        let entry = format!("multicast_group_entry {{ multicast_group_id: 1 {replicas} }}");
        decode("INSERT", &format!("packet_replication_engine_entry {{ {entry} }}"))
    };
    let mixed = r#"replicas { port: "\0\1\1" } replicas { egress_port: 2 } replicas {}"#;
    assert_eq!(group(mixed), schema().parse_update("insert multicast 1 -> 0:0 2:0 257:0"));
    assert_refused(group(r#"replicas { port: "\1\0\0\0\2" }"#), InvalidArgument, "does not fit in 32 bits");
}

#[test]
fn a_mix_of_both_forms_is_refused_where_bmv2_loses_a_replica() {
    let group = |old_instance: u32| {
        let replicas = format!(r#"replicas {{ egress_port: 5 instance: {old_instance} }} replicas {{ port: "\2" }}"#);
        decode(
            "INSERT",
            &format!(
                "packet_replication_engine_entry {{ multicast_group_entry {{ multicast_group_id: 1 {replicas} }} }}"
            ),
        )
    };
    assert_refused(group(0), Unavailable, "would lose the replica on port 5");
    assert_eq!(group(1), schema().parse_update("insert multicast 1 -> 2:0 5:1"));
}

#[test]
fn zero_is_no_port_only_in_the_older_watch_field() {
    for (watch, marks) in [("watch: 0", ""), ("watch: 3", "@3"), (r#"watch_port: "\0""#, "@0")] {
        let group = format!(
            "action_profile_group {{ action_profile_id: 21 group_id: 1 members {{ member_id: 2 weight: 1 {watch} }} }}"
        );
        assert_eq!(decode("INSERT", &group), schema().parse_update(&format!("insert group ecmp 1 -> 2{marks}")));
    }
}

#[test]
fn resources_are_checked_and_described() {
    let described = |verb, entity: &str| decode(verb, entity).map(|update| schema().describe(&update));
    assert_eq!(
        described("MODIFY", "counter_entry { counter_id: 41 index { index: 3 } }").unwrap(),
        "MODIFY counter seen[3]"
    );
    assert_eq!(described("DELETE", "digest_entry { digest_id: 43 }").unwrap(), "DELETE digest learn");
    let direct = format!("direct_counter_entry {{ table_entry {{ table_id: 1 {VRF} }} }}");
    assert_eq!(described("MODIFY", &direct).unwrap(), "MODIFY direct counter of ingress.routes vrf=1");
    assert!(matches!(
        route("MODIFY", &format!("{VRF} counter_data {{}} idle_timeout_ns: 5")),
        Ok(Update::Resource { .. })
    ));
    assert_refused(route("MODIFY", &format!("{VRF} meter_config {{}}")), InvalidArgument, "no direct meter");
    assert_refused(decode("INSERT", "counter_entry { counter_id: 41 }"), InvalidArgument, "only MODIFY");
    assert_refused(decode("MODIFY", "counter_entry { counter_id: 41 index { index: 4 } }"), OutOfRange, "index 4");
    assert_refused(decode("MODIFY", "meter_entry { meter_id: 41 }"), InvalidArgument, "no meter has id 41");
}

#[test]
fn what_is_not_modelled_is_undecided() {
    assert_refused(decode("INSERT", "extern_entry { extern_type_id: 129 }"), Unavailable, "extern entry of type 129");
    assert_refused(decode("INSERT", ""), Unavailable, "this kind of entity");
    assert_refused(route("INSERT", "match { field_id: 7 other {} }"), Unavailable, "`other`");
}

#[test]
fn a_read_installs_all_but_what_is_constant() {
    let read = |entry: &str| schema().decode_entity(&from_text(&format!("table_entry {{ {entry} {DROP} }}")).unwrap());
    assert_eq!(read(&format!("table_id: 1 {VRF}")), schema().parse_update("insert routes vrf=1 -> drop"));
    assert_eq!(read("table_id: 5 is_default_action: true"), schema().parse_update("default keyless -> drop"));
    assert!(matches!(read("table_id: 2 is_default_action: true"), Ok(Update::Resource { .. })));
    let spelt_out = r#"table_id: 2 priority: 1 match { field_id: 2 range { low: "\0" high: "\377\377" } }
        match { field_id: 1 ternary { value: "\0" mask: "\0" } }"#;
    assert_eq!(read(spelt_out), schema().parse_update("insert acl priority=1 -> drop"));
    assert!(matches!(read("table_id: 4"), Ok(Update::Resource { .. })));
}

#[test]
fn controller_headers_are_packed_from_the_top_bit() {
    let out = |text: &str| schema().packet_out_bytes(&from_text(text).unwrap());
    assert_eq!(out(r#"payload: "\252" metadata { metadata_id: 1 value: "\3" }"#).unwrap(), [0x01, 0x80, 0xaa]);
    assert!(
        out(r#"metadata { metadata_id: 2 value: "\200" }"#).unwrap_err().message.contains("flags: 128 does not fit")
    );
    let split = r#"payload: "\252" metadata { metadata_id: 1 value: "\3" } metadata { metadata_id: 2 value: "\5" }"#;
    assert_eq!(schema().packet_in(&[0x01, 0xd0, 0xaa]), from_text::<v1::PacketIn>(split).unwrap());
    assert_eq!(schema().packet_in(&[0x01]).payload[..], [0x01]);
}
