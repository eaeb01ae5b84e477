use crate::{PROGRAM, Run, folder_with, p4gate};
use tempfile::TempDir;

const TTL_FALLS: &str = "assert: 'if(forward && extract_header(ipv4), out(ipv4.ttl) < ipv4.ttl)'";

fn weave(rule: &str, flags: &str) -> (TempDir, Run) {
    let policy = format!("{{version: 1, rules: [{{name: ttl-falls, {rule}}}]}}");
    let folder = folder_with("testdata/tenants", &[("policy.yaml", &policy)]);
    let run = p4gate(folder.path(), &format!("weave {PROGRAM} --policy policy.yaml --output woven.json {flags}"));
    (folder, run)
}

#[test]
fn the_woven_program_holds_for_any_entries_where_the_original_does_not() {
    let (folder, run) = weave(&format!("{TTL_FALLS}, monitor: drop"), "");
    run.assert_says(0, "drop    ttl-falls, counted in p4gate.hits[0]");
    for (program, status) in [("bmv2.json", 1), ("woven.json", 0)] {
        let check = format!("check --p4info p4info.txtpb --program {program} --policy policy.yaml --any-entries");
        p4gate(folder.path(), &check).assert_says(status, "ttl-falls");
    }
}

#[test]
fn json_says_what_was_added() {
    let added = weave("protect: ipv4.ttl, monitor: restore", "--json").1.json()["added"].take();
    assert_eq!((&added["private_bits"], &added["written_fields"]), (&8.into(), &["ipv4.ttl"].into()));
}

#[test]
fn nothing_is_written_without_a_proof_or_a_monitor() {
    for (rule, status, cause) in
        [("assert: forward, monitor: drop", 1, "breaks ttl-falls"), (TTL_FALLS, 2, "no rule has a `monitor`")]
    {
        let (folder, run) = weave(rule, "");
        run.assert_says(status, cause);
        assert!(!folder.path().join("woven.json").exists());
    }
}

#[test]
fn a_switch_of_a_network_is_named_and_gains_a_tag() {
    let policy = "{version: 1, network: {links: [[a/2, b/2]]}, rules: [{name: local, locality: [a], monitor: drop}]}";
    let folder = folder_with("testdata/edge_filter", &[("policy.yaml", policy)]);
    for (flags, status, text) in
        [("--switch a", 0, "parsed bits   8"), ("--switch c", 2, "no switch `c`"), ("", 2, "--switch")]
    {
        let command = format!("weave {PROGRAM} --policy policy.yaml --output woven.json {flags}");
        p4gate(folder.path(), &command).assert_says(status, text);
    }
}
