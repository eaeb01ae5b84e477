use crate::{PROGRAM, folder_with, p4gate};

const LABELS: &str = "version: 1\nlabels: {order: low < high, fields: {high: local}}";

#[test]
fn a_flow_fails_and_a_warning_does_not() {
    let folder = folder_with("testdata/topology", &[("policy.yaml", LABELS)]);
    let run = p4gate(folder.path(), &format!("lint {PROGRAM} --policy policy.yaml --json"));
    let report = run.json();
    assert_eq!((run.status, &report["errors"]), (1, &1.into()));
    assert_eq!(report["findings"][0]["location"]["line"], 18);
    let folder = folder_with("testdata/hop_trace", &[]);
    p4gate(folder.path(), &format!("lint {PROGRAM}")).assert_says(0, "0 errors, 7 warnings");
}

#[test]
fn a_party_is_named_by_its_label_and_tables() {
    let folder = folder_with("testdata/topology", &[("policy.yaml", LABELS)]);
    let lint = |more| p4gate(folder.path(), &format!("lint {PROGRAM} --policy policy.yaml {more}"));
    lint("--pc high --table forward").assert_says(1, "the party's code (high) flows into where the packet goes");
    lint("--pc hihg").assert_says(2, "the policy has low, high");
    lint("--pc high --table forwad").assert_says(2, "`ingress.forward`");
}

#[test]
fn a_shadowed_entry_is_reported_at_its_line() {
    let entries = "insert acl priority=2 -> drop\ninsert acl protocol=6 priority=1 -> drop\n";
    let folder = folder_with("testdata/tenants", &[("entries.txt", entries)]);
    let run = p4gate(folder.path(), &format!("lint {PROGRAM} --entries entries.txt --solver-seconds 0"));
    run.assert_says(0, "entries.txt:2: warning[shadowed_entry]");
}
