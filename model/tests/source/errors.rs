use crate::{refusal, source, text};
use p4gate_model::Source;
use rand::{prelude::*, rngs::Xoshiro256PlusPlus};
use std::fs;

#[test]
fn an_error_shows_the_users_line_through_includes_and_macros() {
    let folder = tempfile::tempdir().unwrap();
    let lines = "const bit<8> LIMIT = 1;\n#define NEXT (LIMT + 1)\nconst bit<8> N = NEXT;";
    fs::write(folder.path().join("limits.p4"), lines).unwrap();
    let source = Source::new(&folder.path().join("main.p4"), text("#include \"limits.p4\"", "apply {}").as_bytes());
    let shown = refusal(&source).to_string();
    for part in ["limits.p4:3:18", "^^^^", "from this macro", "main.p4:2", "the closest name is `LIMIT`"] {
        assert!(shown.contains(part), "no `{part}` in\n{shown}");
    }
}

#[test]
fn invalid_programs_are_refused_at_the_faulty_line() {
    for ingress in [
        "apply { h.a = 16w1; }",
        "apply { h.e = 1; }",
        "apply { if (h.a) {} }",
        "apply { h.a = h.b[8:1]; }",
        "apply { h.a = 1 / 0; }",
        "apply { h.a = h.b + (int<8>)h.c; }",
        "apply { break; }",
        "apply { h.a = 1 }",
        "const bit<8> N = h.a; apply {}",
        "action a(in bit<8> x) { x = 1; } apply {}",
        "action a(out bit<8> x) {} apply { a(1); }",
        "action a(bit<8> x) {} apply { a(); }",
        "action a() { a(); } apply {}",
        "bit<8> x; bit<8> x; apply {}",
        "action a() {} table t { actions = { a; } } action b() { t.apply(); } apply {}",
        "action a() {} table t { actions = { NoAction; } default_action = a(); } apply { t.apply(); }",
        "table t { key = { h.a: nearly; } actions = { NoAction; } } apply { t.apply(); }",
        "apply { switch (h.a) { 1: {} 1: {} } }",
    ] {
        let line = refusal(&source("", ingress)).one_line().to_owned();
        assert!(line.starts_with("test.p4:12: ") && !line.contains("not modelled"), "{ingress}: {line}");
    }
}

#[test]
fn what_is_valid_and_has_no_model_is_refused_by_name() {
    let looped = "table t { actions = { NoAction; } } apply { for (bit<8> i = 0; i < h.a; i = i + 1) { t.apply(); } }";
    for (source, name) in [
        (source("", "h_t[0] none; apply {}"), "a stack of no elements"),
        (source("", looped), "a table that is applied in a loop"),
        (Source::new("other.p4".as_ref(), b"package Other(); Other() main;"), "the architecture of `Other`"),
    ] {
        let error = refusal(&source);
        assert!(error.one_line().contains(&format!("not modelled: {name}")), "{error}");
    }
}

#[test]
fn a_program_with_words_moved_about_is_read_or_refused() {
    let read = |name: &str| fs::read_to_string(format!("{}/../testdata/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let (mut random, mut loaded) = (Xoshiro256PlusPlus::seed_from_u64(1), 0);
    const ROUNDS: usize = 60;
    for name in ["parsing", "stacks", "matching", "arithmetic", "stateful"] {
        let whole = read(&format!("{name}/{name}.p4")).replace("#include \"../common.p4\"", &read("common.p4"));
        let words: Vec<_> =
            whole.as_bytes().chunk_by(|a, b| a.is_ascii_alphanumeric() && b.is_ascii_alphanumeric()).collect();
        let named: Vec<_> = (0..words.len()).filter(|&at| words[at][0].is_ascii_alphanumeric()).collect();
        for _ in 0..ROUNDS {
            let (mut words, [to, from]) = (words.clone(), [(); 2].map(|()| *named.choose(&mut random).unwrap()));
            words[to] = words[from];
            match Source::new("moved.p4".as_ref(), &words.concat()).sealed().load(None) {
                Ok(_) => loaded += 1,
                Err(error) => assert!(error.one_line().contains(".p4"), "{error}"),
            }
        }
    }
    assert!((1..5 * ROUNDS).contains(&loaded));
}
