//! Our reading of P4 source against p4c's, and the proof of likeness against programs that differ.
#![cfg(test)]

mod differences;

use p4gate_model::{Program, Source};
use p4gate_p4info::{Schema, read_p4info};
use p4gate_verify::{Likeness, Options};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn likeness(programs: [&Program; 2]) -> Likeness {
    Likeness::of(programs, Options { cpu_port: None, budget: Duration::from_secs(600) }).unwrap()
}

fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

/// `json` and the P4Info beside it are what p4c made of the one source in `folder`.
fn assert_as_compiled(folder: &Path, json: &Path, define: Option<&str>) {
    let path = children(folder).find(|path| path.extension().is_some_and(|it| it == "p4")).unwrap();
    let source = Source::new(&path, &fs::read(&path).unwrap()).defining(define.map(String::from));
    let (program, p4info) = source.load(None).unwrap_or_else(|error| panic!("{error}"));
    let theirs = read_p4info(&fs::read(json.with_file_name("p4info.txtpb")).unwrap()).unwrap();
    assert_eq!(p4info, theirs, "{json:?}");
    let compiled = Program::load(Arc::new(Schema::new(&theirs).unwrap()), &fs::read(json).unwrap()).unwrap();
    let found = likeness([&program, &compiled]);
    assert!(matches!(found, Likeness::Alike), "{json:?}: {found:#?}");
}

fn assert_each_as_compiled(parent: &Path) {
    let folders: Vec<_> = children(parent).filter(|path| path.is_dir()).collect();
    assert!(!folders.is_empty());
    for folder in &folders {
        if folder.join("mended").exists() {
            assert_as_compiled(folder, &folder.join("leaky/bmv2.json"), None);
            assert_as_compiled(folder, &folder.join("mended/bmv2.json"), Some("MENDED"));
        } else if folder.join("bmv2.json").exists() {
            assert_as_compiled(folder, &folder.join("bmv2.json"), None);
        } else {
            assert_each_as_compiled(folder);
        }
    }
}

#[test]
fn the_test_programs_are_read_as_p4c_reads_them() {
    assert_each_as_compiled(&root().join("testdata"));
}

#[test]
fn the_examples_are_read_as_p4c_reads_them() {
    assert_each_as_compiled(&root().join("examples"));
}

#[test]
#[ignore = "needs ../shared"]
fn the_shared_programs_are_read_as_p4c_reads_them() {
    assert_each_as_compiled(&root().join("../shared/programs"));
}

#[test]
fn the_programs_of_single_tests_are_read_as_p4c_reads_them() {
    for (folder, json, define) in [
        ("verify/tests/likeness/language", "bmv2.json", None),
        ("verify/tests/network/relay", "plain.json", None),
        ("verify/tests/network/relay", "flipping.json", Some("FLIPPING")),
        ("weave/tests/monitors/detours", "bmv2.json", None),
    ] {
        assert_as_compiled(&root().join(folder), &root().join(folder).join(json), define);
    }
}
