//! The shortcut for usual updates, against the full decoder.

use crate::schema;
use p4gate_proto::wire::{Encoding, Shape, inspect};
use p4gate_proto::{from_text, v1};
use prost::Message;

#[test]
fn whichever_byte_is_changed_or_added_the_shortcut_agrees_or_gives_up() {
    let (schema, shape) = (schema(), Shape::of::<v1::Update>());
    let is_taken = |bytes: &[u8]| {
        let Some(update) = schema.decode_usual(bytes) else { return false };
        assert_eq!(inspect(shape, bytes), Ok(Encoding::Plain), "{bytes:?}");
        assert_eq!(schema.decode(&v1::Update::decode(bytes).unwrap()), Ok(update), "{bytes:?}");
        true
    };
    let lines = [
        "insert routes vrf=1 dst=10.2.0.0/16 -> output port=4 mac=10",
        "delete routes vrf=1 dst=10.2.0.1/32",
        r#"modify acl protocol=0x4&&&0xf dport=20..22 "priority"=3 priority=2147483647 -> drop"#,
        r#"insert nexthops name="a" -> group 1"#,
        r#"insert nexthops name="a" -> member 4294967295"#,
    ];
    let as_onos_deletes = r#"type: DELETE entity { table_entry { table_id: 1 match { field_id: 7 exact { value: "a" } }
        action { action { action_id: 13 } } controller_metadata: 7 metadata: "m" } }"#;
    let updates = lines.map(|line| schema.encode(&schema.parse_update(line).unwrap()).unwrap());
    for sample in updates.into_iter().chain([from_text(as_onos_deletes).unwrap()]).map(|it| it.encode_to_vec()) {
        assert!(is_taken(&sample) && !is_taken(&sample.repeat(2)), "{sample:?}");
        for (position, byte) in (0..sample.len()).flat_map(|position| (0..=255).map(move |byte| (position, byte))) {
            let (before, after) = sample.split_at(position);
            is_taken(&[before, &[byte], &after[1..]].concat());
            is_taken(&[before, &[byte], after].concat());
        }
    }
}

#[test]
fn the_shortcut_leaves_what_it_does_not_check_to_the_full_decoder() {
    let entry = r#"match { field_id: 7 exact { value: "a" } } action { action { action_id: 13 } }"#;
    let extras =
        ["is_default_action: true", "is_const: true", "idle_timeout_ns: -1", "meter_config {}", "priority: -1"];
    for extra in extras {
        let text = format!("type: INSERT entity {{ table_entry {{ table_id: 1 {entry} {extra} }} }}");
        assert_eq!(schema().decode_usual(&from_text::<v1::Update>(&text).unwrap().encode_to_vec()), None, "{extra}");
    }
}
