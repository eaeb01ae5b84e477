use crate::{Run, command, p4gate};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use std::io::{BufRead, BufReader, Write};
use std::{fs, process::Stdio};

/// Three chained lines, each with its line break.
fn log() -> Vec<String> {
    let witness = json!({"port": 1, "packet": "aabb", "out": [{"port": 4, "packet": "aacc"}], "path": ["table routes hit"],
        "fields": [{"name": "ipv4.dst", "value": "10.2.0.1", "matters": true}],
        "at_fault": {"keys": "dst=10.2.0.0/16", "is_whole_match": false}});
    let records = [
        json!({"time": "2026-01-01T00:00:00Z", "event": "policy_loaded"}),
        json!({"time": "2026-01-02T00:00:00Z", "verdict": "rejected", "rule": "apart", "update": "DELETE acl", "witness": witness}),
        json!({"time": "2026-01-03T00:00:00Z", "verdict": "invalid", "controller": "odd\u{1b}[2J"}),
    ];
    let chain = |previous: &mut Option<String>, mut record: Value| {
        record["previous"] = previous.take().into();
        *previous = Some(format!("sha256:{}", hex::encode(Sha256::digest(record.to_string()))));
        Some(format!("{record}\n"))
    };
    records.into_iter().scan(None, chain).collect()
}

fn audit(log: &str, flags: &str) -> Run {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("log"), log).unwrap();
    p4gate(folder.path(), &format!("audit log {flags}"))
}

#[test]
fn filters_keep_the_records_numbers() {
    let log = log();
    assert_eq!(
        audit(&log.concat(), "--rule apart").stdout,
        "    2  2026-01-02T00:00:00Z  rejected  apart  DELETE acl\n"
    );
    assert_eq!(audit(&log.concat(), "--since 2026-01-02T00:00Z --json").stdout, log[1..].concat());
    audit(&log.concat(), "--verdict invalid").assert_says(0, r"odd\u{1b}[2J");
}

#[test]
fn a_record_is_explained() {
    let run = audit(&log().concat(), "--explain 2");
    for text in
        ["ipv4 [dst=10.2.0.1]", "table routes hit", "port 4, 2 bytes: aacc", "part of the match: dst=10.2.0.0/16"]
    {
        run.assert_says(0, text);
    }
    audit(&log().concat(), "--explain 4").assert_says(2, "there is no record 4: the log has 3");
    audit(&log().concat(), "--explain 1 --pcap out").assert_says(2, "record 1 has no packet");
}

#[test]
fn an_edit_or_a_gap_breaks_the_chain_and_a_torn_last_line_does_not() {
    let log = log();
    audit(&(log.concat() + "{\"version\":1,\"ti"), "--verify").assert_says(0, "The chain of 3 records is intact");
    audit(&log[1..].concat(), "--verify").assert_says(0, "It continues from sha256:");
    audit(&log.concat().replace("apart", "other"), "--verify")
        .assert_says(1, "log:3: the record before this one was changed");
    assert_eq!(audit(&format!("{}{}", log[0], log[2]), "--verify --json").json()["intact"], false);
}

#[test]
fn a_damaged_line_hides_no_other() {
    let run = audit(&format!("junk\n{}", log().concat()), "");
    run.assert_says(2, "log:1: this is not an audit record");
    assert_eq!(run.stdout.lines().count(), 3);
}

#[test]
fn following_goes_on_across_a_rotation() {
    let (folder, log) = (tempfile::tempdir().unwrap(), log());
    let path = folder.path().join("log");
    fs::write(&path, &log[0]).unwrap();
    let mut follower = command(folder.path(), "audit log --follow --json").stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(follower.stdout.take().unwrap()).lines().map(|line| line.unwrap() + "\n");
    let mut seen: Vec<_> = lines.next().into_iter().collect();
    fs::File::options().append(true).open(&path).unwrap().write_all(log[1].as_bytes()).unwrap();
    fs::rename(&path, folder.path().join("log.1")).unwrap();
    fs::write(&path, &log[2]).unwrap();
    seen.extend(lines.take(2));
    follower.kill().unwrap();
    follower.wait().unwrap();
    assert_eq!(seen, log);
}
