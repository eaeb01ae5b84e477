//! What is refused, and why.

use crate::*;
use p4gate_verify::{MonitorClaim, MonitorProof, Refusal};
use serde_json::{Value, json};

const FILTER: &str = "../testdata/edge_filter";

#[test]
fn a_rule_that_a_drop_cannot_keep_is_refused_with_a_packet() {
    let refused = weave(FILTER, &["assert: 'if(ingress_port == 1, forward)', monitor: drop"]);
    let Err(Error::Unproved(Refusal::Violated(violation))) = refused else { panic!("{refused:?}") };
    assert_eq!((violation.rule.as_str(), violation.witness.as_ref().unwrap().port), ("r0", 1));
}

#[test]
fn what_a_switch_cannot_know_is_named() {
    for (program, rule, cause) in [
        (
            FILTER,
            "assert: 'if(cloned, egress_port != original_port)'",
            "a clone cannot know whether its original leaves",
        ),
        ("../testdata/parsing", "protect: blob_copy", "cannot save or compare the varbit"),
    ] {
        let error = weave(program, &[&format!("{rule}, monitor: drop")]).unwrap_err().to_string();
        assert!(error.starts_with("rule `r0` cannot be monitored") && error.contains(cause), "{error}");
    }
}

type Tamper = fn(&mut Value);

/// What the proof says of a woven pipeline that has been changed.
fn prove_tampered(monitor: &str, tamper: Tamper) -> Result<(), String> {
    let rule = format!("assert: 'if(ipv4.ttl == 0, !forward)', monitor: {monitor}");
    let (original, mut json) =
        (load(FILTER).0, serde_json::from_slice(&weave(FILTER, &[&rule]).unwrap().json).unwrap());
    tamper(&mut json);
    let woven = Arc::new(Program::load(original.schema.clone(), json.to_string().as_bytes()).unwrap());
    let kind = policy(&[&rule]).bind(&original).unwrap().rules.remove(0).kind;
    let alarms = woven.tables.iter().map(|table| table.name.clone()).filter(|name| name.contains("alarm")).collect();
    let claims =
        [MonitorClaim { rule: "r0".into(), prevents: monitor == "drop", alarms, broken: kind.clone(), checked: kind }];
    let proof = MonitorProof { original: &original, woven: &woven, assume: &[], claims: &claims, tag: None };
    proof.check(PATIENT).map_err(|refusal| refusal.to_string())
}

fn added_action<'j>(json: &'j mut Value, purpose: &str) -> &'j mut Vec<Value> {
    let is_it = |action: &&mut Value| action["name"].as_str().unwrap().starts_with(&format!("p4gate_{purpose}"));
    json["actions"].as_array_mut().unwrap().iter_mut().find(is_it).unwrap()["primitives"].as_array_mut().unwrap()
}

fn assign(header: &str, field: &str, value: &str) -> Value {
    let target = json!({"type": "field", "value": [header, field]});
    json!({"op": "assign", "parameters": [target, {"type": "hexstr", "value": value}]})
}

#[test]
fn the_proof_fails_for_each_way_in_which_a_monitor_can_be_wrong() {
    let cases: [(&str, Tamper, &str); 6] = [
        ("drop", |json| added_action(json, "alarm").truncate(1), "breaks r0"),
        ("drop", |json| added_action(json, "code").clear(), "might react to a packet that keeps the rule"),
        (
            "count",
            |json| added_action(json, "code")[0]["parameters"][1] = json!({"type": "hexstr", "value": "0x1"}),
            "might miss",
        ),
        (
            "drop",
            |json| added_action(json, "code").push(assign("ethernet", "src", "0x1")),
            "change the header `ethernet`",
        ),
        (
            "count",
            |json| added_action(json, "alarm").push(json!({"op": "drop", "parameters": []})),
            "which copies leave",
        ),
        ("drop", |json| json["deparsers"][0]["order"].as_array_mut().unwrap().reverse(), "the order of its headers"),
    ];
    assert_eq!(prove_tampered("drop", |_| {}), Ok(()));
    for (monitor, tamper, cause) in cases {
        let refusal = prove_tampered(monitor, tamper).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

/// The proof holds each monitor against the checker's reading of the same expression.
#[test]
fn every_operator_is_compiled_to_what_the_checker_means() {
    for assertion in [
        "i.a + i.b < 7 || i.a - i.b > 200",
        "i.a * i.b != 6",
        "i.a / i.b != 255 && i.a % i.b != 3",
        "(i.a << i.b) >= (i.b >> i.bit3)",
        "(i.a & i.b | ~i.bit3 ^ 3) <= 9",
        "i.s < i.int7 || i.s >> 2 == -1",
        "out(i.a) in [1, 4..7] && packet_length > 20",
    ] {
        let woven = weave("../testdata/arithmetic", &[&format!("assert: 'if(forward, {assertion})', monitor: count")]);
        assert_eq!(
            woven.map(|woven| woven.added.conditions > 0).map_err(|error| error.to_string()),
            Ok(true),
            "{assertion}"
        );
    }
}
