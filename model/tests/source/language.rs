//! What the specification says that a construct does.

use crate::{output, source};

#[track_caller]
fn assert_gives(declarations: &str, ingress: &str, wanted: [u8; 4]) {
    assert_eq!(output(&source(declarations, ingress)), wanted);
}

#[test]
fn arguments_are_copied_in_and_out() {
    let twice = "void twice(inout bit<8> x, in bit<8> y) { x = x + y; x = x + y; }";
    assert_gives(twice, "apply { twice(h.b, h.b); }", [1, 6, 3, 4]);
    let both = "void both(out bit<8> x, out bit<8> y) { y = 8; x = 9; }";
    assert_gives(both, "apply { both(h.a, h.a); }", [8, 2, 3, 4]);
    assert_gives("", "action a(inout bit<8> x) { x = 7; h.b = h.a; } apply { a(h.a); }", [7, 1, 3, 4]);
}

#[test]
fn an_element_that_nothing_uses_is_not_read() {
    assert_gives("", "action idle(inout bit<8> x) {} h_t[2] stack; apply { idle(stack[h.d].a); }", [1, 2, 3, 4]);
}

#[test]
fn a_whole_header_fills_one_placeholder_of_a_log() {
    assert_gives("", "apply { log_msg(\"{} and {}, {}\", { h, h.a, std }); }", [1, 2, 3, 4]);
}

#[test]
fn exit_still_copies_out() {
    assert_gives("", "action a(inout bit<8> x) { x = 7; exit; } apply { a(h.a); h.b = 0; }", [7, 2, 3, 4]);
}

#[test]
fn operands_are_evaluated_from_left_to_right_and_only_if_needed() {
    let bump = "bit<8> bump(inout bit<8> x) { x = x + 10; return x; }";
    assert_gives(bump, "apply { h.d = h.a + bump(h.a) + h.a; }", [11, 2, 3, 23]);
    assert_gives(bump, "apply { if (h.a == 0 && bump(h.b) > 0) { h.c = 0; } }", [1, 2, 3, 4]);
    assert_gives(bump, "apply { h.d = h.a == 1 ? bump(h.b) : bump(h.c); }", [1, 12, 3, 12]);
}

#[test]
fn loops_run_every_round() {
    let skipping =
        "for (bit<8> i = 0; i < 9; i = i + 1) { if (i == h.b) continue; if (i > h.d) break; h.a = h.a + i; }";
    assert_gives("", &format!("apply {{ {skipping} }}"), [9, 2, 3, 4]);
    assert_gives("", &format!("action a() {{ {skipping} }} apply {{ a(); }}"), [9, 2, 3, 4]);
    assert_gives("", "apply { for (bit<8> i in 253 .. 255) { h.c = h.c + 1; } }", [1, 2, 6, 4]);
}

#[test]
fn constants_have_any_precision() {
    assert_gives("const int BIG = 1 << 200;", "apply { h.a = (BIG + 5 * (BIG >> 1)) >> 199; }", [7, 2, 3, 4]);
    assert_gives(
        "",
        "apply { h.a = 8w250 |+| 8w10; h.b = (bit<8>)(-8s128 >> 2); h.c = 4w1 ++ 4w2; }",
        [255, 224, 18, 4],
    );
}

#[test]
fn each_instance_has_its_own_arguments_and_state() {
    let adder = "control Add(inout bit<8> x)(bit<8> step) {
        register<bit<8>>(1) sum;
        apply { bit<8> old; sum.read(old, 0); x = old + step; sum.write(0, x); }
    }";
    let ingress = "Add(5) five; Add(7) seven; apply { five.apply(h.a); seven.apply(h.b); five.apply(h.c); }";
    assert_gives(adder, ingress, [5, 7, 10, 4]);
}

#[test]
fn type_arguments_are_inferred() {
    let declarations = "struct pair<T> { T first; T second; }
        T pick<T>(in bool is_first, in pair<T> both) { if (is_first) { return both.first; } return both.second; }";
    let ingress = "apply { pair<bit<8>> p = { second = h.c, first = h.d }; h.a = pick(h.a == 1, p); }";
    assert_gives(declarations, ingress, [4, 2, 3, 4]);
}
