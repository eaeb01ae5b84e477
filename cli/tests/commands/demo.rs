use crate::{p4gate, root};
use std::fs;

#[test]
fn the_demo_refuses_three_writes_that_leak_without_the_gate() {
    let run = p4gate(tempfile::tempdir().unwrap().path(), "demo");
    run.assert_says(0, "red-not-to-blue");
    assert_eq!(run.stdout.matches("REFUSED").count(), 3, "{run:?}");
    assert_eq!(run.stdout.matches("without the gate").count(), 3, "{run:?}");
}

/// The crate carries a copy, because a packaged crate cannot reach outside its folder.
#[test]
fn the_demos_program_is_the_one_in_testdata() {
    for name in ["bmv2.json", "p4info.txtpb"] {
        let [copy, original] =
            ["cli/src/demo", "testdata/tenants"].map(|folder| fs::read(root().join(folder).join(name)).unwrap());
        assert!(copy == original, "{name} differs");
    }
}
