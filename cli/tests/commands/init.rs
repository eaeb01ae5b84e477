use crate::{PROGRAM, folder_with, p4gate};
use std::fs;

#[test]
fn the_starter_policy_holds_and_its_commented_rules_can_be_turned_on() {
    for program in ["testdata/tenants", "testdata/hop_trace"] {
        let folder = folder_with(program, &[]);
        let starter = p4gate(folder.path(), &format!("init {PROGRAM}"));
        starter.assert_says(0, "mode: audit");
        let check = |policy: &str, flags: &str| {
            fs::write(folder.path().join("policy"), policy).unwrap();
            p4gate(folder.path(), &format!("check {PROGRAM} --policy policy {flags}"))
        };
        check(&starter.stdout, "--any-entries").assert_says(0, "holds");
        let all_on = starter.stdout.replace("  # - ", "  - ").replace("  #   ", "    ");
        check(&all_on, "--any-entries").assert_says(1, "VIOLATED  tenant-stays-on-its-ports");
    }
}

#[test]
fn only_what_no_entry_can_break_is_turned_on() {
    let starter = p4gate(folder_with("testdata/hop_trace", &[]).path(), &format!("init {PROGRAM}"));
    starter.assert_says(0, "\n  - {name: ethernet-unchanged, protect: [ethernet]}");
    starter.assert_says(0, "\n  # - {name: hop-unchanged, protect: [hop]}");
}
