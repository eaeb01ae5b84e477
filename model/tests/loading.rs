//! What the loader refuses, and what it says then.

use p4gate_model::Program;
use p4gate_model::program::Node;
use p4gate_p4info::Schema;
use serde_json::{Value, json};
use std::sync::Arc;

fn read(folder: &str, file: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../testdata/{folder}/{file}", env!("CARGO_MANIFEST_DIR"))).expect("a test file")
}

fn load(p4info_of: &str, json: &[u8]) -> Result<Program, String> {
    let schema = Schema::from_file_bytes(&read(p4info_of, "p4info.txtpb")).expect("a P4Info");
    Program::load(Arc::new(schema), json).map_err(|error| error.to_string())
}

fn tenants_with(edit: impl FnOnce(&mut Value)) -> Result<Program, String> {
    let mut json = serde_json::from_slice(&read("tenants", "bmv2.json")).expect("JSON");
    edit(&mut json);
    load("tenants", json.to_string().as_bytes())
}

fn table<'a>(json: &'a mut Value, name: &str) -> &'a mut Value {
    json["pipelines"][0]["tables"]
        .as_array_mut()
        .expect("tables")
        .iter_mut()
        .find(|table| table["name"] == name)
        .expect("a table")
}

#[track_caller]
fn assert_says(loaded: Result<Program, String>, wanted: &str) {
    let message = loaded.map(drop).expect_err("a refusal");
    assert!(message.contains(wanted), "{message}");
}

#[test]
fn another_programs_p4info_is_refused() {
    assert_says(load("cache", &read("tenants", "bmv2.json")), "the P4Info and the program do not match");
}

#[test]
fn keys_in_another_order_are_refused() {
    let swapped = tenants_with(|json| table(json, "ingress.acl")["key"].as_array_mut().expect("keys").swap(1, 2));
    assert_says(swapped, "table `ingress.acl`: key `src` stands at different positions");
}

#[test]
fn a_control_that_loops_is_refused() {
    assert_says(
        tenants_with(|json| table(json, "ingress.acl")["base_default_next"] = json!("ingress.routes")),
        "loops back",
    );
}

#[test]
fn a_missing_field_is_named_with_its_table() {
    let renamed =
        tenants_with(|json| table(json, "ingress.routes")["key"][1]["target"] = json!(["ipv4", "destination"]));
    assert_says(renamed, "table `ingress.routes`: ipv4: there is no field `destination`");
}

#[test]
fn deep_nesting_is_refused_before_it_is_parsed() {
    assert_says(load("tenants", &[b'['; 100_000]), "nests more than 512 levels");
}

#[test]
fn old_files_that_list_actions_only_by_name_load() {
    let mut json: Value = serde_json::from_slice(&read("cache", "bmv2.json")).expect("JSON");
    for table in json["pipelines"][0]["tables"].as_array_mut().expect("tables") {
        table.as_object_mut().expect("a table").remove("action_ids");
    }
    let program = load("cache", json.to_string().as_bytes()).expect("a program");
    assert_eq!(
        program.tables.iter().find(|table| table.name == "ingress.cache").map(|table| table.actions.len()),
        Some(3)
    );
}

#[test]
fn a_condition_that_p4c_misquotes_is_written_from_its_code() {
    let texts = |fragment: Value| {
        let program = tenants_with(|json| {
            for condition in json["pipelines"][0]["conditionals"].as_array_mut().expect("conditions") {
                condition["source_info"]["source_fragment"] = fragment.clone();
                let inner = condition["expression"].take();
                condition["expression"] = json!({"type": "expression", "value": {"op": "not", "right": inner}});
            }
        });
        let program = program.expect("a program");
        let text = |node: &Node| match node {
            Node::Branch { place, .. } => Some(program.place(*place).text.clone()),
            Node::Apply(_) => None,
        };
        program.ingress.nodes.iter().filter_map(text).collect::<Vec<_>>()
    };
    for fragment in [json!("meta.skip"), json!("hdr.ipv4.isValid()"), json!("!a && ..."), Value::Null] {
        assert_eq!(texts(fragment), ["!packet_out.isValid()", "!(!ipv4.isValid() || 1 >= ipv4.ttl)"]);
    }
    assert_eq!(texts(json!("kind != SPECIAL")), ["kind != SPECIAL"; 2]);
}
