//! The YAML file, and what its errors say.

use crate::*;
use p4gate_policy::Mode;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

#[test]
fn an_error_shows_the_line_and_the_nearest_name() {
    let body = "rules:\n  - name: closed # é\n    assert: 'if(forward,\n      ipv4.dest == 1)'\n";
    let error = try_bind(&program("tenants"), body).unwrap_err();
    assert_eq!(
        error.one_line(),
        "policy.yaml:5:7: rule `closed`: no field `ipv4.dest` in this program; the closest name is `ipv4.dst`"
    );
    let shown = error.to_string();
    assert!(
        shown.contains("policy.yaml:5:7") && shown.contains("5 |       ipv4.dest == 1)'\n  |       ^^^^^^^^^\n"),
        "{shown}"
    );
}

#[test]
fn a_negation_that_yaml_would_swallow_is_refused() {
    let tenants = program("tenants");
    for assertion in ["!forward", "! forward", "!(forward && cloned)", "!forward || cloned", "!hit(acl)", "!!forward"] {
        assert_refused(&tenants, &format!("rules:\n- name: r\n  assert: {assertion}\n"), "in quotes");
    }
    assert_refused(&tenants, "rules:\n- name: r\n  assert: !forward\n", "policy.yaml:4:11");
}

#[test]
fn mistakes_in_the_file_are_named() {
    let tenants = program("tenants");
    let mistakes = [
        ("rule: []", "2:1: unknown key `rule`; the closest name is `rules`"),
        ("mode: audit\nmode: enforce", "3:1: the key `mode` is given twice"),
        ("mode: enforcing", "the closest name is `enforce`"),
        ("rules: [{name: r, assert: if(forward, cloned)}]", "put the whole expression in quotes"),
        ("rules: [{name: r}]", "requires nothing"),
        ("rules: [{assert: forward}]", "`name` is missing"),
        ("rules: [{name: r, assert: forward}, {name: r, assert: cloned}]", "two rules are named `r`"),
        ("rules: [{name: r, assert: forward, well_formed: true}]", "both `assert` and `well_formed`"),
        ("rules: [{name: r, well_formed: false}]", "would check nothing"),
        ("rules: [{name: r, safety: [stack_bound]}]", "`stack_bounds`"),
        ("rules: [{name: r, at: acl, well_formed: true}]", "`at` goes only with"),
        ("rules: [{name: r, noninterference: true}]", "needs the policy to have `labels`"),
        ("rules: [{name: r, loop_free: true}]", "`loop_free` needs the policy to have a `network`"),
        ("rules: [{name: r, assert: forward, monitor: restore}]", "only `protect` says what to restore"),
        ("rules: [{name: r, safety: stack_bounds, monitor: drop}]", "a switch cannot check `safety`"),
        ("rules: [{name: r, assert: forward, monitor: dorp}]", "unknown monitor `dorp`"),
        ("pipelines: [abc]", "64 hexadecimal digits"),
        ("controllers: []", "none could connect"),
        ("controllers: [{name: a, identity: x}, {name: b, identity: X}]", "two controllers have the identity"),
        ("---\nrules: []", "a second YAML document"),
        ("\0rules: []", "NUL"),
        ("rules: [", "not valid YAML"),
        ("sets: &a {x: *a}", "inside the value that it names"),
    ];
    for (body, expected) in mistakes {
        assert_refused(&tenants, body, expected);
    }
}

#[test]
fn what_would_exhaust_memory_or_the_stack_is_refused() {
    let tenants = program("tenants");
    let doubling: String = (1..30).map(|n| format!("s{n}: &a{n} [*a{0}, *a{0}]\n", n - 1)).collect();
    assert_refused(&tenants, &format!("s0: &a0 [1]\n{doubling}"), "aliases are expanded");
    assert_refused(&tenants, &format!("sets: {}{}", "[".repeat(100), "]".repeat(100)), "nested more than 32");
    for repeated in ["(", "!", "1+", "if("] {
        let body = format!("rules: [{{name: r, assert: '{}'}}]", repeated.repeat(10_000));
        assert_refused(&tenants, &body, "nested more than 64");
    }
    let long_chain = vec!["forward"; 10_000].join(" && ");
    assert_eq!(bind(&tenants, &format!("rules: [{{name: r, assert: {long_chain}}}]")).rules.len(), 1);
}

#[test]
fn windows_encodings_and_merged_mappings_are_read() {
    let text = "\u{feff}version: 1\r\nrules:\r\n- &first {name: a, mode: audit, assert: forward}\r\n- {<<: *first, name: b}\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.as_bytes(), &utf16] {
        let rules = Policy::parse("p", bytes).unwrap().bind(&program("tenants")).unwrap().rules;
        assert_eq!(
            rules.iter().map(|rule| (&*rule.name, rule.mode)).collect::<Vec<_>>(),
            [("a", Mode::Audit), ("b", Mode::Audit)]
        );
    }
}

#[test]
fn only_listed_pipelines_are_allowed() {
    let (listed, other) = (format!("sha256:{}", "a".repeat(64)), format!("sha256:{}", "b".repeat(64)));
    let policy = Policy::parse("p", format!("version: 1\npipelines: [{listed}]").as_bytes()).unwrap();
    assert!(policy.allows_pipeline(&listed) && !policy.allows_pipeline(&other));
    assert!(Policy::parse("p", b"version: 1").unwrap().allows_pipeline(&other));
}

#[test]
fn without_a_model_only_entry_rules_and_tables_bind() {
    let bare = Program::schema_only(Arc::new(schema_in("testdata/tenants")));
    assert_refused(&bare, "rules: [{name: r, assert: forward}]", "needs a model");
    assert_refused(
        &bare,
        "labels: {order: a < b}\ncontrollers: [{name: c, identity: c, clearance: b}]",
        "a clearance needs a model",
    );
    let bound = bind(&bare, "controllers: [{name: c, identity: c, tables: [routes, nexthops]}]");
    let may_write = |line| bound.controllers[0].may_write(&bare.schema, &bare.schema.parse_update(line).unwrap());
    assert_eq!(may_write("insert routes vrf=1 -> drop"), Ok(()));
    assert_eq!(may_write("insert member ecmp 1 -> output port=1 mac=1"), Ok(()));
    assert_eq!(
        may_write("insert acl priority=1 -> drop").unwrap_err(),
        "ingress.acl is not among the tables that c may write"
    );
    assert!(may_write("insert clone 1 -> 1").is_err());
}

#[test]
fn a_damaged_policy_never_panics_and_its_error_has_a_place() {
    let tenants = program("tenants");
    let whole = "sets: {red: [1, 8..11], net: [10.0.0.0/8]} # é\nlabels: {order: [a < b], fields: {b: [vlan]}}\nrules:\n\
        - name: a\n  at: output\n  assert: \"if(ipv4.dst in net && -ipv4.ttl << 1 > 2,\n    out(ethernet.src) != 0:0:0:0:0:1)\"\n\
        - {name: b, protect: [{field: vlan.vid, may_become: red}]}\n\
        - name: c\n  entry:\n    table: acl\n    require: |\n      ::priority < 9; /* é */ dst == ipv4('1.2.3.4') -> ::action == drop\n";
    bind(&tenants, whole);
    let (mut random, alphabet) =
        (Xoshiro256PlusPlus::seed_from_u64(1), Vec::from_iter("()[]{}:,.!&*|-'\"\\/#\n é0a".chars()));
    for _ in 0..1000 {
        let mut text = Vec::from_iter(whole.chars());
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..text.len() - 3);
            let put = random.random_bool(0.7).then(|| alphabet[random.random_range(0..alphabet.len())]);
            text.splice(at..at + random.random_range(0..3), put);
        }
        if let Err(error) = try_bind(&tenants, &String::from_iter(text)) {
            assert!(error.to_string().contains("--> policy.yaml:"), "{error}");
        }
    }
}
