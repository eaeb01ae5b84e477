//! Members of nested structs, by their paths in the source.

use crate::{assert_refused, bind, program};
use p4gate_policy::{Condition, Kind, Number};

fn rule(field: &str) -> String {
    format!("rules: [{{name: r, assert: '{field} == 1'}}]")
}

#[test]
fn a_path_finds_its_field_and_is_printed_back() {
    let names = program("quirks/names");
    for (written, printed) in [
        ("meta.ingress.lkp.next_id", "meta.ingress.lkp.next_id"),
        ("fabric_md.ingress.lkp.next_id", "meta.ingress.lkp.next_id"),
        ("meta.ingress_lkp_next_id", "meta.ingress.lkp.next_id"),
        // Nothing quotes this one.
        ("meta.ingress.lkp.l4_port", "meta.ingress.lkp.l4_port"),
        ("ingress.seen", "meta.ingress.seen"),
        ("hdr.outer.ip4.ttl", "outer.ip4.ttl"),
        ("_outer_ip42.ttl", "outer.ip4.ttl"),
        ("labels[1].value", "labels[1].value"),
        ("meta._ingress_lkp_vlan0", "meta._ingress_lkp_vlan0"),
    ] {
        let Kind::Assert { condition: Condition::Compare { left: Number::Field(field), .. }, .. } =
            bind(&names, &rule(written)).rules.remove(0).kind
        else {
            panic!("{written}")
        };
        assert_eq!(names.field_name(field), printed);
    }
}

#[test]
fn a_path_that_fits_two_fields_is_an_error() {
    let names = program("quirks/names");
    for written in ["meta.ingress.lkp.vlan", "meta.ingress_lkp_vlan"] {
        assert_refused(&names, &rule(written), "is ambiguous");
        assert_refused(&names, &format!("rules: [{{name: r, protect: {written}}}]"), "is ambiguous");
    }
}
