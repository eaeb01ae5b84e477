//! Commands on P4 source.

use crate::{Run, column, p4gate, root};
use std::fs;
use std::process::Command;
use tempfile::TempDir;

const LANGUAGE: &str = "verify/tests/likeness/language";

fn folder_of(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    folder
}

#[test]
fn p4info_prints_the_text_that_p4c_writes() {
    for (folder, file) in [("testdata/tenants", "tenants.p4"), (LANGUAGE, "language.p4")] {
        let run = p4gate(&root().join(folder), &format!("p4info --program {file}"));
        assert_eq!(run.stdout, fs::read_to_string(root().join(folder).join("p4info.txtpb")).unwrap());
    }
}

#[test]
fn diff_takes_source_and_json_on_either_side() {
    let diff = |args: &str| p4gate(&root().join("examples/cache-hits"), &format!("diff --any-entries {args}"));
    diff("--program program.p4 --new-program leaky/bmv2.json").assert_says(0, "alike");
    diff("--program mended/bmv2.json --new-program program.p4 -DMENDED").assert_says(0, "alike");
    diff("--program program.p4 --new-program program.p4 --new-define MENDED").assert_says(1, "DIFFERENT");
    diff("--program leaky/bmv2.json --new-program mended/bmv2.json").assert_says(2, "--p4info");
    let both = "--p4info leaky/p4info.txtpb --program leaky/bmv2.json --new-p4info mended/p4info.txtpb";
    let report = diff(&format!("{both} --new-program mended/bmv2.json --json")).json();
    assert_eq!(report["result"], "violated");
    assert_eq!(report["witness"]["packet"].as_str().unwrap(), report["new_witness"]["packet"]);
}

#[test]
fn rules_see_an_action_wherever_it_is_called_and_use_the_sources_names() {
    let source = fs::read_to_string(root().join(LANGUAGE).join("language.p4")).unwrap();
    let source =
        source.replace("../../../../testdata/", "").replace("meta_t meta", "meta_t own").replace("meta.", "own.");
    let source = source.replace("action drop()", "@assert(\"ingress_port != 7\") action drop()");
    let policy = "version: 1\nrules:
      - {name: denied, at: deny, assert: 'hit(zones) || ingress_port != 2'}
      - {name: dropped, assert: 'if(ran(deny), ran(drop))'}
      - {name: bounded, at: deny, assert: 'own.range.high == 200'}";
    let folder = folder_of(&[("program.p4", &source), ("policy", policy)]);
    let args = format!("--program program.p4 -I {} --policy policy", root().join("testdata").display());
    let report = p4gate(folder.path(), &format!("check {args} --any-entries --json")).json();
    assert_eq!(column(&report["rules"], "rule"), ["denied", "dropped", "bounded", "ingress.drop"]);
    assert_eq!(column(&report["rules"], "verdict"), ["violated", "holds", "holds", "violated"]);
}

#[test]
fn a_path_returns_to_the_state_that_called_a_parser() {
    let run = p4gate(&root().join(LANGUAGE), "trace --program language.p4 --port 1 --packet 0000");
    run.assert_says(0, "parser start#2");
    assert!(run.stdout.contains("parser body.start") && !run.stdout.contains("body.long"), "{run:?}");
}

#[test]
fn a_p4info_of_another_program_is_an_error() {
    let run = p4gate(root(), "lint --program testdata/tiny/tiny.p4 --p4info testdata/tenants/p4info.txtpb");
    run.assert_says(2, "the P4Info and the program do not match");
}

/// Each line is made of the one before it, twice.
fn doubling(first: &str, next: impl Fn(usize, usize) -> String) -> String {
    (1..64).fold(first.to_owned(), |text, line| format!("{text}\n{}", next(line, line - 1)))
}

#[test]
fn a_program_beyond_the_limits_is_refused_within_a_gigabyte() {
    let nested = |open: &str, core: &str, close: &str| format!("{}{core}{}", open.repeat(50_000), close.repeat(50_000));
    let tiny = fs::read_to_string(root().join("testdata/tiny/tiny.p4")).unwrap().replace("../common", "common");
    let calls = doubling("void f0(inout bit<8> x) { x = x + 1; }", |n, m| {
        format!("void f{n}(inout bit<8> x) {{ f{m}(x); f{m}(x); }}")
    });
    let instances = doubling("control C0() { apply {} }", |n, m| {
        format!("control C{n}() {{ C{m}() a; C{m}() b; apply {{ a.apply(); b.apply(); }} }}")
    });
    for (text, cause) in [
        ("#include \"program.p4\"".into(), "64"),
        (doubling("#define M0 x", |n, m| format!("#define M{n} M{m} M{m}")) + "\nM63", "tokens"),
        (format!("#define J(x) x##x\n#define K(x) J(x)\n{}x{}", "K(".repeat(60), ")".repeat(60)), "32 MiB"),
        (format!("#define F(x) x\n{}", nested("F(", "1", ")")), "tokens"),
        (format!("#if {}\n#endif", nested("(", "1", ")")), "deep"),
        (format!("const int N = {};", nested("(", "1", ")")), "deep"),
        (format!("const int N = {};", nested("1 + ", "1", "")), "deep"),
        (format!("action a() {}", nested("{", "", "}")), "deep"),
        (format!("typedef {} T;", nested("tuple<", "bool", ">")), "deep"),
        (doubling("struct S0 { bool x; }", |n, m| format!("struct S{n} {{ S{m} a; S{m} b; }}")), "65536"),
        (doubling("const int N0 = 3;", |n, m| format!("const int N{n} = N{m} * N{m};")), "65536"),
        ("const bit<99999999999> N = 1;".into(), "65536"),
        (calls + "\n" + &tiny.replace("zones.apply();", "f63(hdr.tag.dst);"), " over "),
        (instances + "\n" + &tiny.replace("zones.apply();", "C63.apply();"), " over "),
    ] {
        let folder = folder_of(&[("program.p4", &text)]);
        let script = "ulimit -d 1048576 && exec \"$0\" trace --program program.p4 -I \"$1\" --port 1 --packet 00";
        let mut command = Command::new("sh");
        command.args(["-c", script, env!("CARGO_BIN_EXE_p4gate")]).arg(root().join("testdata"));
        let output = command.current_dir(&folder).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).lines().take(1).collect();
        Run { status: output.status.code().unwrap_or(-1), stdout: String::new(), stderr }.assert_says(2, cause);
    }
}
