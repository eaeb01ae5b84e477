//! The assertion language.

use crate::*;
use p4gate_p4info::Bits;
use p4gate_policy::{At, Condition, Kind, Number};

fn rule(assertion: &str) -> String {
    format!("sets: {{red-ports: [1, 2], all: [red-ports, 2..4]}}\nrules: [{{name: r, assert: \"{assertion}\"}}]")
}

fn condition_of(bound: Bound) -> Condition {
    let Kind::Assert { condition, .. } = &bound.rules[0].kind else { panic!("not an assertion") };
    condition.clone()
}

fn lower(program: &Program, assertion: &str) -> Condition {
    condition_of(bind(program, &rule(assertion)))
}

/// The compiled name of the field that `name` finds.
pub(crate) fn field_behind(program: &Program, name: &str) -> String {
    let Condition::Compare { left: Number::Field(field), .. } = lower(program, name) else { panic!("not a field") };
    format!("{}.{}", program.header(field.header).name, program.field(field).name)
}

#[test]
fn spellings_of_one_meaning_lower_alike() {
    let tenants = program("tenants");
    let alike = [
        ("ipv4.ttl & 3 == 1", "(ipv4.ttl & 3) == 1"),
        ("ipv4.ttl | 1 ^ 2 & 3 << 4 + 5 * 6 > 7", "(ipv4.ttl | (1 ^ (2 & (3 << (4 + (5 * 6)))))) > 7"),
        ("ipv4.ttl - 1 - 2 == 0", "(ipv4.ttl - 1) - 2 == 0"),
        ("forward || cloned && !hit(acl)", "forward || (cloned && (!hit(ingress.acl)))"),
        ("hdr.ipv4.ttl", "ipv4.ttl != 0"),
        ("if(forward, cloned)", "if(forward, cloned, true)"),
        ("forward == cloned", "if(forward, cloned, !cloned)"),
        ("ethernet.dst == ff:00:00:00:00:01", "ethernet.dst == 0xff0000000001"),
        ("ipv4.dst in 10.0.0.0/8", "ipv4.dst in [10.0.0.0..10.255.255.255]"),
        ("ingress_port in all", "ingress_port in [2..4, 1]"),
        ("std.parser_error == error.PacketTooShort", "standard_metadata.parser_error == 1"),
        ("~ipv4.ttl == 1", "ipv4.ttl ^ 255 == 1"),
    ];
    for (short, long) in alike {
        assert_eq!(lower(&tenants, short), lower(&tenants, long), "{short}");
    }
}

#[test]
fn a_comparison_is_as_wide_as_its_widest_field() {
    let Condition::Compare { arithmetic, .. } = lower(&program("tenants"), "ipv4.ttl + 300 < ipv4.length") else {
        panic!()
    };
    assert_eq!(arithmetic.width, 16);
}

#[test]
fn mistakes_in_an_assertion_are_named() {
    let tenants = program("tenants");
    let mistakes = [
        ("ipv4.ttl == 256", "does not fit in bit<8>"),
        ("ipv4.ttl == -1", "does not fit in bit<8>"),
        ("ingress_port in [1, 512]", "does not fit in the 9 bits"),
        ("ipv4.dst in 2001:db8::/32", "128-bit addresses"),
        ("ipv4.dst in 10.0.0.1/8", "bits set after its first 8"),
        ("ipv4.dst in 10.0.0.0/33", "longer than"),
        ("ipv4.dst == 10.0.0.0/8", "test for it with `in`"),
        ("ingress_port == all", "is a set"),
        ("ingress_port in red_ports", "the closest name is `red-ports`"),
        ("ingress_port in [4..1]", "ends before it begins"),
        ("ingress_port = 1", "equality is `==`"),
        ("!ingress_port in all", "`!` binds tightest"),
        ("forwards", "the closest name is `forward`"),
        ("ipv4", "is a header, not a field"),
        ("hdr.ipv4.isValid()", "extract_header(hdr.ipv4)"),
        ("hit(route)", "the closest name is `ingress.routes`"),
        ("traverse_path", "needs the rule to have an `at`"),
        ("if(forward)", "two or three"),
        ("ipv4.vrf", "no field"),
        ("std.parser_error == error.NoErrors", "`error.NoError`"),
    ];
    for (assertion, expected) in mistakes {
        assert_refused(&tenants, &rule(assertion), expected);
    }
    for outcome in ["forward", "egress_port == 1", "out(ipv4.ttl) == 1", "hit(acl)", "constant(ipv4.ttl)"] {
        assert_refused(&tenants, &format!("assume: ['{outcome}']"), "describe arriving packets");
    }
}

#[test]
fn elements_of_stacks_and_unions_and_metadata_have_names() {
    let parsing = program("parsing");
    let first_field = |header: &str| {
        format!("{header}.{}", parsing.headers.iter().find(|it| it.name == header).unwrap().fields[0].name)
    };
    for name in ["labels[2]", "option.long", "options[1].short"].map(first_field) {
        assert_eq!(field_behind(&parsing, &format!("hdr.{name}")), name);
    }
    for name in ["meta.rounds", "user_metadata.rounds", "rounds"] {
        assert_eq!(field_behind(&parsing, name), "scalars.meta_t.rounds");
    }
}

#[test]
fn headers_in_nested_structs_go_by_their_source_names() {
    let mut nested = program("hop_trace");
    for header in &mut nested.headers {
        header.name = header.name.replace("hop", "_path_hop2").replace("trace", "_path_trace1");
        header
            .fields
            .iter_mut()
            .filter(|field| field.name == "flags")
            .for_each(|field| field.name = "_bits_flags0".into());
    }
    let trace = nested.headers.iter_mut().find(|header| header.name == "_path_trace1").unwrap();
    trace.fields.sort_by_key(|field| field.name != "_bits_flags0");
    assert_eq!(field_behind(&nested, "hdr.path.hop[1].last"), "_path_hop2[1].last");
    assert_eq!(field_behind(&nested, "path.trace.bits.flags"), "_path_trace1._bits_flags0");
}

#[test]
fn protect_covers_each_field_and_allows_the_values_named() {
    let parts = |program: &Program, list: &str| {
        let Condition::All(parts) = condition_of(bind(program, &format!("rules: [{{name: r, protect: {list}}}]")))
        else {
            panic!()
        };
        parts
    };
    let (tenants, hop_trace) = (program("tenants"), program("hop_trace"));
    assert_eq!(parts(&tenants, "[vlan, ipv4.src]").len(), 5);
    assert_eq!(parts(&hop_trace, "hop.switch_id").len(), hop_trace.stacks[0].elements.len());
    let Condition::Any(either) = &parts(&tenants, "{field: ipv4.dscp, may_become: [46]}")[0] else { panic!() };
    let [Condition::Constant(kept), Condition::In { value: Number::Out(left), ranges, .. }] = &either[..] else {
        panic!()
    };
    assert_eq!((kept, &ranges[..]), (left, &[(Bits::from(46), Bits::from(46))][..]));
}

#[test]
fn an_assert_annotation_is_a_rule_at_its_action() {
    let edge_filter = program("edge_filter");
    let rules = bind(&edge_filter, "").rules;
    let Kind::Assert { at: Some(At::Action(action)), .. } = rules[0].kind else { panic!() };
    assert_eq!([&rules[0].name, &edge_filter.action_names[action.0]], ["ingress.block"; 2]);
}

/// `tenants`, with strings for its VRFs and ports.
fn tenants_with_strings() -> p4gate_model::Program {
    let mut schema = crate::schema_in("testdata/tenants");
    let keys = schema.tables.iter_mut().flat_map(|table| &mut table.keys).map(|key| &mut key.field);
    for field in keys.chain(schema.actions.iter_mut().flat_map(|action| &mut action.params)) {
        if ["vrf", "port"].contains(&&*field.name) {
            (field.width, field.translated, field.type_name) = (0, true, Some(format!("{}_t", field.name)));
        }
    }
    p4gate_model::Program::load(schema.into(), &crate::read("testdata/tenants/bmv2.json")).unwrap()
}

#[test]
fn a_string_is_tested_only_for_equality_with_what_holds_strings() {
    let (program, rule) = (tenants_with_strings(), |text: &str| format!("rules:\n- name: r\n  assert: |\n    {text}"));
    for sound in [r#"meta.vrf == "red""#, "'red' != meta.vrf", r#"meta.vrf in ["red", "blue", 0]"#] {
        assert_eq!(crate::bind(&program, &rule(sound)).rule_on_hidden_numbers(&program), None);
    }
    for guess in ["meta.vrf == 1", "meta.vrf in 1..3", "meta.vrf + 1 == 0", "meta.vrf > 0"] {
        assert!(crate::bind(&program, &rule(guess)).rule_on_hidden_numbers(&program).is_some(), "{guess}");
    }
    for (wrong, cause) in [
        (r#"meta.vrf < "red""#, "can only be tested with `==`"),
        (r#"ipv4.ttl == "red""#, "a field or port that holds strings"),
        (r#"egress_port == "Ethernet0""#, "no number for \"Ethernet0\" of type `port_t`, and p4gate cannot pick one"),
        (r#"meta.vrf == "red"#, "its closing quote"),
    ] {
        crate::assert_refused(&program, &rule(wrong), cause);
    }
}
