//! One edit to a program's source, which either shows in some packet or does not.

use crate::{likeness, root};
use p4gate_model::{Interpreter, Program, Source, State};
use p4gate_verify::{Likeness, Options};
use std::sync::Arc;

const TINY: &str = "testdata/tiny/tiny.p4";
const LANGUAGE: &str = "verify/tests/likeness/language/language.p4";

fn before_and_after(file: &str, from: &str, to: &str) -> [Program; 2] {
    let (path, text) = (root().join(file), std::fs::read_to_string(root().join(file)).unwrap());
    assert!(text.contains(from), "{from}");
    [text.clone(), text.replacen(from, to, 1)].map(|text| Source::new(&path, text.as_bytes()).load(None).unwrap().0)
}

/// The ports and bytes that leave, on a state that is made from the witness's text alone.
fn replayed(program: Program, witness: &p4gate_verify::Witness) -> Vec<(u32, Vec<u8>)> {
    let (schema, mut state) = (program.schema.clone(), State::new(Arc::new(program)));
    for line in &witness.entries {
        state.update(&schema.parse_update(line).unwrap()).unwrap();
    }
    let trace = Interpreter::default().run(&state, witness.port, &witness.packet);
    trace.out.into_iter().map(|copy| (copy.port, copy.bytes)).collect()
}

#[test]
fn an_edit_that_matters_gives_entries_and_a_packet_that_show_it() {
    for (file, from, to) in [
        (TINY, "meta.zone = zone;", "meta.zone = ~zone;"),
        (TINY, "hdr.tag.dst = dst;", "if (dst != 77) hdr.tag.dst = dst;"),
        (TINY, "default_action = drop();", "default_action = set_nexthop(0);"),
        (TINY, "std.mcast_grp = group;", "std.mcast_grp = group & 0x7fff;"),
        (TINY, "clone(CloneType.I2E, session);", ""),
        (TINY, "        acl.apply();", "if (std.ingress_port != 300) acl.apply();"),
        (TINY, "packet.extract(hdr.tag);", "packet.extract(hdr.tag); packet.advance(8);"),
        (LANGUAGE, "target |+| by", "target + by"),
        (LANGUAGE, "offset > floor", "offset >= floor"),
        (LANGUAGE, "Body(-100)", "Body(100)"),
        (LANGUAGE, "known: hop;", "known: accept;"),
        (LANGUAGE, "slack = 5", "slack = 6"),
        (LANGUAGE, "{ return; }\n        value", "{}\n        value"),
    ] {
        let programs = before_and_after(file, from, to);
        let found = likeness(programs.each_ref());
        let Likeness::Different(difference) = &found else { panic!("{to}: {found:?}") };
        let [old, new] = programs.map(|program| replayed(program, &difference.witnesses[0]));
        assert_ne!(old, new, "{to}: {difference:#?}");
    }
}

#[test]
fn an_edit_to_what_a_packet_leaves_behind_is_a_difference() {
    let programs =
        before_and_after(TINY, "action drop() {", "register<bit<1>>(1) seen; action drop() { seen.write(0, 1);");
    let found = likeness(programs.each_ref());
    assert!(matches!(&found, Likeness::Different(difference) if difference.what.contains("seen")), "{found:?}");
}

#[test]
fn a_refactoring_is_proved_alike() {
    for (file, from, to) in [
        (TINY, "hdr.tag.dst = dst;", "hdr.tag.dst[7:4] = dst[7:4]; hdr.tag.dst[3:0] = (bit<4>)dst;"),
        (TINY, "if (!hdr.tag.isValid()) exit;", "if (std.parser_error != error.NoError) return;"),
        (LANGUAGE, "target |+| by", "target > ~by ? 255 : target + by"),
        (LANGUAGE, "1 .. 3: hop;", "0: accept; 0 &&& 0x7c: hop;"),
    ] {
        let found = likeness(before_and_after(file, from, to).each_ref());
        assert!(matches!(found, Likeness::Alike), "{to}: {found:#?}");
    }
}

#[test]
fn tables_that_take_other_entries_cannot_be_compared() {
    let programs = before_and_after(TINY, "hdr.tag.dst: lpm", "hdr.tag.dst[3:0]: lpm");
    let error = Likeness::of(programs.each_ref(), Options::default()).unwrap_err();
    assert!(error.to_string().contains("routes"), "{error}");
}
