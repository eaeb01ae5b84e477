use crate::{output, refusal, source, text};
use p4gate_model::Source;
use std::fs;

#[track_caller]
fn value_of(declarations: &str, expression: &str) -> u8 {
    output(&source(declarations, &format!("apply {{ h.a = {expression}; }}")))[0]
}

#[test]
fn macros_take_arguments_and_paste_them() {
    assert_eq!(value_of("#define ADD(x, y) ((x) + \\\n (y))", "ADD(ADD(h.b, h.c), (1))"), 6);
    assert_eq!(value_of("#define JOIN(x, y) x##y\n#define ONE_TWO 12", "JOIN(ONE, _TWO) + JOIN(1, 0)"), 22);
    assert_eq!(value_of("#define REST(x, ...) sum(__VA_ARGS__)\n#define sum(x, y) x + y", "REST(1, 2, 3)"), 5);
}

#[test]
fn a_backslash_joins_lines_in_the_middle_of_a_token() {
    assert_eq!(value_of("#define LONG_\\\nNAME 1\\\r\n0", "LONG_NAME <\\\n< 1"), 20);
}

#[test]
fn a_macro_does_not_expand_inside_itself() {
    assert_eq!(value_of("const bit<8> N = 3;\n#define N (N + 1)", "N"), 4);
}

#[test]
fn conditions_pick_one_branch() {
    let choice = "#if defined(A) && A > 2\n#define N 1\n#elif !defined B\n#define N 2\n#else\n#define N B\n#endif";
    for (defines, wanted) in [(&["A=3"][..], 1), (&["A"], 2), (&["B=9"], 9)] {
        let source = source(choice, "apply { h.a = N; }").defining(defines.iter().map(ToString::to_string));
        assert_eq!(output(&source)[0], wanted);
    }
    assert_eq!(value_of("#if 0\n it's not P4\n#error no\n#endif", "5"), 5);
}

#[test]
fn includes_are_found_beside_the_file_then_in_the_users_folders_then_built_in() {
    let folder = tempfile::tempdir().unwrap();
    let (path, library) = (folder.path().join("main.p4"), folder.path().join("library"));
    fs::create_dir(&library).unwrap();
    fs::write(folder.path().join("n.p4"), "#define N 1").unwrap();
    fs::write(library.join("n.p4"), "#define N 2").unwrap();
    let with = |line| Source::new(&path, text(line, "apply { h.a = N; }").as_bytes()).including([library.clone()]);
    assert_eq!([output(&with("#include \"n.p4\""))[0], output(&with("#include <n.p4>"))[0]], [1, 2]);
    assert!(refusal(&with("#include <n.p4>").sealed()).one_line().contains("n.p4"));
    fs::write(library.join("v1model.p4"), "#error the user's own").unwrap();
    assert!(refusal(&with("")).one_line().contains("the user's own"));
}

#[test]
fn the_line_markers_of_a_preprocessed_file_count() {
    let error = refusal(&source("# 70 \"original.p4\" 2\n\nconst bit<8> N = M;", "apply {}"));
    assert!(error.one_line().starts_with("original.p4:71: "), "{error}");
}
