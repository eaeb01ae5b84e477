use crate::{load, source};
use p4gate_p4info::Schema;
use std::sync::Arc;

fn with_table(key: &str, name: &str) -> p4gate_model::Source {
    source("", &format!("table {name} {{ key = {{ {key} }} actions = {{ NoAction; }} }} apply {{ {name}.apply(); }}"))
}

#[test]
fn a_given_p4info_supplies_the_ids_and_the_order() {
    let source = with_table("h.a: exact; h.b: ternary;", "t");
    let mut p4info = source.p4info().unwrap();
    p4info.tables[0].preamble.as_mut().unwrap().id = 0x0200_0007;
    p4info.tables[0].match_fields.reverse();
    let (program, _) = source.load(Some(Arc::new(Schema::new(&p4info).unwrap()))).unwrap();
    let table = &program.schema.tables[0];
    assert_eq!((table.wire_id, &*table.keys[0].field.name), (0x0200_0007, "h.b"));
}

#[test]
fn a_p4info_of_another_program_is_refused() {
    let schema = load(&with_table("h.a: exact;", "t")).schema;
    for (key, name, cause) in [
        ("h.a: exact;", "u", "table `I.t` is only in the P4Info"),
        ("h.a: exact; h.b: exact;", "t", "key `h.b` is not in the P4Info"),
        ("h.a: lpm;", "t", "its match kind is exact in the P4Info and lpm in the program"),
        ("h.a[3:0]: exact @name(\"h.a\");", "t", "its width is 8 in the P4Info and 4 in the program"),
    ] {
        let error = with_table(key, name).load(Some(schema.clone())).unwrap_err();
        assert!(error.one_line().ends_with(cause), "{error}");
    }
}
