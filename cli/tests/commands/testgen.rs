use crate::{PROGRAM, Run, children, folder_with, p4gate, root};
use serde_json::{Value, json};
use std::fs;

fn lines(run: &Run) -> Vec<Value> {
    assert_eq!(run.status, 0, "{run:?}");
    run.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn observe(program: &str, lines: &[Value], flags: &str) -> Run {
    let text: String = lines.iter().map(|line| format!("{line}\n")).collect();
    p4gate(folder_with(program, &[("seen", &text)]).path(), &format!("testgen {PROGRAM} --observed seen {flags}"))
}

#[test]
fn the_model_allows_what_bmv2_did() {
    for folder in children("testdata/quirks") {
        p4gate(&folder, &format!("testgen {PROGRAM} --observed observed.jsonl"))
            .assert_says(0, "fared as the model says");
    }
    for name in ["parsing", "replication", "stateful"] {
        let args = format!("testgen {PROGRAM} --entries entries.txtpb --observed packets.jsonl");
        p4gate(&root().join("testdata").join(name), &args).assert_says(0, "200 of 200");
    }
}

#[test]
fn with_given_entries_each_is_reached_and_the_copies_are_those_of_trace() {
    let entries = "insert ports port=1 -> set_vrf vrf=1
        insert routes vrf=1 dst=10.0.0.0/8 -> flood group=1
        insert routes vrf=2 dst=11.0.0.0/8 -> drop
        insert multicast 1 -> 2 3
        insert acl dport=20..22 priority=1 -> drop";
    let folder = folder_with("testdata/tenants", &[("entries", entries)]);
    let made = p4gate(folder.path(), &format!("testgen {PROGRAM} --entries entries --ports 1,2,3 --pcap captures"));
    let tests = lines(&made);
    for aim in
        ["routes vrf=1 dst=10.0.0.0/8", "a multicast replica", "just above a range", "PacketTooShort in extract(ipv4)"]
    {
        assert!(made.stdout.contains(aim), "{aim}");
    }
    made.assert_says(0, "not reached: the entry ingress.routes vrf=2 dst=11.0.0.0/8: no packet gets there");
    assert!(tests.iter().all(|test| (1..=3).contains(&test["port"].as_u64().unwrap())));

    fs::write(folder.path().join("tests"), &made.stdout).unwrap();
    let trace =
        |flags: &str| lines(&p4gate(folder.path(), &format!("trace {PROGRAM} --entries entries --json {flags}")));
    let outs = |all: &[Value]| Vec::from_iter(all.iter().map(|line| line["out"].clone()));
    assert_eq!(outs(&trace("--packets tests")), outs(&tests));
    let from_1: Vec<_> = tests.iter().filter(|test| test["port"] == 1).cloned().collect();
    assert_eq!(outs(&trace("--packets captures/1_in.pcap --port 1")), outs(&from_1));
}

#[test]
fn without_entries_each_test_brings_its_own() {
    let made = p4gate(&root().join("testdata/replication"), &format!("testgen {PROGRAM}"));
    for aim in ["a clone from ingress", "a clone from egress", "a resubmitted copy", "a recirculated copy", "a drop"] {
        assert!(made.stdout.contains(aim), "{aim}");
    }
    observe("testdata/replication", &lines(&made), "").assert_says(0, "fared as the model says");
}

#[test]
fn a_packet_that_stops_the_switch_is_made_only_on_request() {
    let stops = |flags| {
        let tests = lines(&p4gate(&root().join("testdata/quirks/stops"), &format!("testgen {PROGRAM} {flags}")));
        tests.iter().filter(|test| test["stops"].is_string()).count()
    };
    assert_eq!((stops(""), stops("--with-stops") >= 6), (0, true));
}

#[test]
fn what_is_unknown_is_masked_and_may_be_anything() {
    let tests = lines(&p4gate(&root().join("testdata/stateful"), &format!("testgen {PROGRAM}")));
    let masked = tests.iter().find(|test| test["certain"] == true && test["out"][0]["mask"].is_string()).unwrap();
    let [packet, mask] = ["packet", "mask"].map(|key| hex::decode(masked["out"][0][key].as_str().unwrap()).unwrap());
    let with_flip = |at: usize, bit: u8| {
        let (mut test, mut packet) = (masked.clone(), packet.clone());
        packet[at] ^= bit;
        test["out"][0]["packet"] = hex::encode(packet).into();
        observe("testdata/stateful", &[test], "").status
    };
    let [known, unknown] =
        [true, false].map(|is_known| mask.iter().rposition(|byte| (byte & 1 == 1) == is_known).unwrap());
    assert_eq!((with_flip(known, 1), with_flip(unknown, 1)), (1, 0));
}

#[test]
fn a_copy_too_many_or_too_few_differs() {
    let copy = json!({"port": 1, "packet": "0000"});
    let seen = |out: Value| json!({"port": 1, "packet": "0000", "out": out});
    let lines = [
        seen(json!([copy])),
        seen(json!([])),
        seen(json!([copy, copy])),
        json!({"port": 1, "packet": "0000", "stopped": true}),
    ];
    let run = observe("testdata/quirks/stops", &lines, "--json");
    let differing: Vec<_> =
        run.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["line"].clone()).collect();
    assert_eq!((run.status, differing), (1, vec![json!(2), json!(3), json!(4)]));
    observe("testdata/quirks/stops", &lines, "").assert_says(1, "1 of 4 packets");
    observe("testdata/quirks/stops", &[json!({"port": 1, "packet": "00"})], "")
        .assert_says(2, "seen:1: it has no `out`");
}
