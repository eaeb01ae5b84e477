//! Woven pipelines against what real BMv2 did with the originals.

use crate::*;
use p4gate_proto::v1::WriteRequest;
use serde_json::{Value, json};

/// Asserts that each recorded packet comes out as before unless a monitor reacts to it. Gives how many one does.
fn replay(path: &str, rules: &[&str]) -> usize {
    let read = |name| std::fs::read_to_string(folder(path).join(name)).unwrap();
    let mut state = switch(&weave(path, rules).unwrap_or_else(|error| panic!("{path}: {error}")), &[]);
    for update in p4gate_proto::from_text::<WriteRequest>(&read("entries.txtpb")).unwrap().updates {
        state.update(&state.program().schema.decode(&update).unwrap()).unwrap();
    }
    let (mut interpreter, mut reactions) = (Interpreter::default(), 0);
    for line in read("packets.jsonl").lines() {
        let record: Value = serde_json::from_str(line).unwrap();
        let packet = hex::decode(record["packet"].as_str().unwrap()).unwrap();
        let mut trace = interpreter.run(&state, record["port"].as_u64().unwrap() as u32, &packet);
        trace.out.sort_by_key(|copy| (copy.port, copy.bytes.clone()));
        let out: Value =
            trace.out.iter().map(|copy| json!({"port": copy.port, "packet": hex::encode(&copy.bytes)})).collect();
        assert_eq!(out == record["out"], hits(&trace).is_empty(), "{path}: {line}");
        reactions += usize::from(out != record["out"]);
    }
    reactions
}

#[test]
fn only_packets_that_a_monitor_counts_come_out_differently() {
    let rules = ["assert: 'if(forward, packet_length % 2 == 0)', monitor: drop", "well_formed: true, monitor: drop"];
    for name in ["cache", "edge_filter", "hop_trace", "matching", "stateful", "tenants"] {
        assert!((1..200).contains(&replay(&format!("../testdata/{name}"), &rules)), "{name}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn fabric_changes_only_for_packets_whose_ttl_wraps() {
    let rule = "assert: 'if(forward && ipv4.ttl == 0, out(ipv4.ttl) != 255)', monitor: drop";
    assert_eq!(replay("../../shared/public/onos-fabric", &[rule]), 16);
}
