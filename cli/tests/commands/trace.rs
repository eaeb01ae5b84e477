mod translate;

use crate::{PROGRAM, children, command, folder_with, p4gate, root};
use serde_json::{Value, json};
use std::{fs, process::Stdio};

const ROUTE: &str = "insert ports port=1 -> set_vrf vrf=1
    insert member ecmp 1 -> output port=2 mac=02:00:00:00:00:02
    insert nexthops id=1 -> member 1
    insert routes vrf=1 dst=10.0.0.0/8 -> set_nexthop id=1";
const PACKET: &str = "020000000001020000000009080045000014000000004000000A0A0000010A000002";

#[test]
fn what_leaves_our_programs_is_what_bmv2_sent() {
    assert_recordings_match("testdata");
}

#[test]
#[ignore = "needs ../shared"]
fn what_leaves_public_programs_is_what_bmv2_sent() {
    assert_recordings_match("../shared/public");
}

#[test]
#[ignore = "needs ../shared"]
fn the_tutorials_own_runtime_json_routes_a_packet() {
    let to_second_host = PACKET.replace("0A000002", "0A000202");
    let args = format!("trace {PROGRAM} --entries s1-runtime.json --port 1 --packet {to_second_host}");
    p4gate(&root().join("../shared/public/finsy-basic"), &args).assert_says(0, "out      port 2,");
}

fn assert_recordings_match(parent: &str) {
    let recorded = children(parent).into_iter().filter(|folder| folder.join("packets.jsonl").exists());
    let outs = |lines: &str| -> Vec<Value> {
        lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["out"].take()).collect()
    };
    for folder in recorded {
        let run = p4gate(&folder, &format!("trace {PROGRAM} --entries entries.txtpb --packets packets.jsonl --json"));
        assert!(outs(&run.stdout) == outs(&fs::read_to_string(folder.join("packets.jsonl")).unwrap()), "{folder:?}");
    }
}

#[test]
fn a_trace_has_the_entries_hit_and_the_fields_changed() {
    let folder = folder_with("testdata/tenants", &[("entries", ROUTE)]);
    let args = format!("trace {PROGRAM} --entries entries --port 1 --packet {PACKET}");
    let text = p4gate(folder.path(), &args);
    text.assert_says(0, "ingress.routes hit vrf=1 dst=10.0.0.0/8");
    text.assert_says(0, "(tenants.p4:");
    text.assert_says(0, "ipv4.ttl: 64 -> 63");
    let copy = p4gate(folder.path(), &(args + " --json")).json()["copies"][0].take();
    assert_eq!((&copy["port"], &copy["clone"]), (&json!(2), &json!(false)));
    assert_eq!(copy["changes"][1], json!({"name": "ipv4.ttl", "before": "64", "after": "63"}));
}

#[test]
fn bad_input_exits_with_2_and_names_its_cause() {
    let folder = folder_with("testdata/tenants", &[("entries", &format!("{ROUTE}\ninsert nexthops id=2 -> member 9"))]);
    let trace = |rest: &str| p4gate(folder.path(), &format!("trace {PROGRAM} {rest}"));
    trace("--port 1 --packet 00 --entries entries").assert_says(2, "error: entries:5: ");
    trace("--port 1 --packet 00 --entries absent").assert_says(2, "error: absent: ");
    trace("--port 1 --packet 0x0g").assert_says(2, "--packet: 'g' is not a hex digit");
    trace("--packet 00").assert_says(2, "--port");
}

#[test]
fn a_register_write_is_not_dropped_in_silence() {
    let folder = folder_with("testdata/stateful", &[("entries", "register_write counts 0 7")]);
    p4gate(folder.path(), &format!("trace {PROGRAM} --entries entries --port 1 --packet 00"))
        .assert_says(0, "entries:1: ignored");
}

#[test]
fn a_program_may_have_a_byte_order_mark_and_empty_entries_get_a_warning() {
    let folder = folder_with("testdata/tenants", &[("entries", "")]);
    let program = folder.path().join("bmv2.json");
    fs::write(&program, format!("\u{feff}{}", fs::read_to_string(&program).unwrap())).unwrap();
    let run = p4gate(folder.path(), &format!("trace {PROGRAM} --entries entries --port 1 --packet 00"));
    run.assert_says(0, "warning: entries: it holds no entries or updates");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut trace = command(&root().join("testdata/tenants"), &format!("trace {PROGRAM} --packets packets.jsonl"));
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = trace.stdout(writer).stderr(Stdio::piped()).output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &[][..]));
}
