//! The benchmark checks each verdict that it times, so a short run tests its scenarios.

use std::process::Command;

#[test]
#[ignore = "takes long"]
fn the_hard_wire_compare_and_labels_sections_run_on_a_small_table() {
    let arguments = ["hard", "wire", "compare", "labels", "--routes", "5000"];
    let output = Command::new(env!("CARGO_BIN_EXE_p4gate-bench")).args(arguments).output().expect("it starts");
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && stdout.contains("route refused, with its witness"), "{stdout}{stderr}");
}
