//! Entry rules and references.

use crate::*;
use p4gate_policy::References;

fn tenants() -> Program {
    Program::schema_only(Arc::new(schema_in("testdata/tenants")))
}

fn rule(subject: &str, require: &str) -> String {
    format!("rules: [{{name: r, entry: {{{subject}, require: \"{require}\"}}}}]")
}

/// The clause of the rule that the update breaks.
fn failing(subject: &str, require: &str, update: &str) -> Option<String> {
    let program = tenants();
    let update = program.schema.parse_update(update).unwrap();
    bind(&program, &rule(subject, require)).entry_rules.broken_by(&update).pop().map(|breach| breach.clause)
}

#[test]
fn each_form_has_an_entry_that_passes_and_one_that_fails() {
    let cases = [
        ("routes", "dst::prefix_length >= 8", "vrf=1 dst=10.0.0.0/8", "vrf=1"),
        ("routes", "-dst::prefix_length < --0", "vrf=1 dst=10.0.0.0/8", "vrf=1"),
        ("routes", "dst == ipv4('10.0.0.0')", "vrf=1 dst=10.0.0.0/32", "vrf=1 dst=10.0.0.0/31"),
        ("routes", "vrf > 0o7 && vrf::value <= 0d9", "vrf=8", "vrf=7"),
        ("routes", "vrf == dst::prefix_length", "vrf=8 dst=10.0.0.0/8", "vrf=9 dst=10.0.0.0/8"),
        ("acl", "protocol == 6", "protocol=6 priority=1", "protocol=6&&&7 priority=1"),
        ("acl", "protocol != 0", "priority=1", "protocol=0 priority=1"),
        ("acl", "protocol::mask == -2", "protocol=6&&&0xfe priority=1", "protocol=6 priority=1"),
        ("acl", "dport::high == -1", "priority=1", "dport=1..9 priority=1"),
        ("acl", "dport == 0b11", "dport=3 priority=1", "dport=3..4 priority=1"),
        ("acl", "dport::low > 0 -> protocol::mask == -1", "priority=1", "dport=22 priority=1"),
        ("acl", "(::priority < 5) == (protocol == 6)", "priority=5", "priority=4"),
        ("acl", "!(true; ::priority == 0x10) || false; // note", "priority=1", "priority=16"),
    ];
    for (table, require, passes, fails) in cases {
        let verdict = |key| failing(&format!("table: {table}"), require, &format!("insert {table} {key} -> drop"));
        assert_eq!(verdict(passes), None, "{require}");
        assert!(verdict(fails).is_some(), "{require}");
    }
}

#[test]
fn a_rule_that_no_entry_can_affect_is_told_apart() {
    let cases = [
        ("dst::prefix_length <= 32 && vrf >= 0", Some(true)),
        ("dst::prefix_length == 33 -> vrf == 1", Some(true)),
        ("vrf == 1; 32 < dst::prefix_length", Some(false)),
        ("dst::prefix_length < 32", None),
        ("dst::prefix_length != 32", None),
    ];
    for (require, expected) in cases {
        let rules = bind(&tenants(), &rule("table: routes", require)).entry_rules;
        assert_eq!(rules.foregone().first().map(|&(_, holds)| holds), expected, "{require}");
    }
}

#[test]
fn a_breach_quotes_the_clause_and_a_delete_has_none() {
    let require = "::priority < 1000; dport::low > 0 // ports\\n  -> protocol::mask == -1;";
    let clause = failing("table: acl", require, "insert acl dport=22 priority=5 -> drop");
    assert_eq!(clause.as_deref(), Some("dport::low > 0 -> protocol::mask == -1"));
    assert_eq!(failing("table: acl", require, "delete acl dport=22 priority=5"), None);
}

#[test]
fn an_actions_rule_holds_wherever_it_is_written() {
    for write in [
        "insert member ecmp 1 -> output port=N mac=1",
        "insert nexthops id=1 -> oneshot output port=1 mac=1 | output port=N mac=1",
    ] {
        let verdict = |port| failing("action: ingress.output", "port >= 1 && port <= 48", &write.replace('N', port));
        assert_eq!((verdict("48"), verdict("49")), (None, Some("port <= 48".into())));
    }
    for write in ["default routes -> flood group=0", "modify routes vrf=1 -> flood group=0"] {
        assert!(failing("action: flood", "group != 0", write).is_some());
    }
}

#[test]
fn a_tables_rule_can_speak_of_the_action() {
    let routes =
        |update| failing("table: routes", "::action == flood -> flood.group == vrf; !(id == 0)", update).is_some();
    assert!(!routes("insert routes vrf=1 -> flood group=1") && routes("insert routes vrf=1 -> flood group=2"));
    assert!(!routes("default routes -> flood group=2") && routes("default routes -> set_nexthop id=0"));
    let nexthops = |update| failing("table: nexthops", "port != 9; id == 1 -> port == 1", update).is_some();
    assert!(
        nexthops("insert member ecmp 1 -> output port=9 mac=1")
            && !nexthops("insert member ecmp 1 -> output port=2 mac=1")
    );
    assert!(nexthops("insert nexthops id=1 -> member 1") && !nexthops("insert nexthops id=2 -> member 1"));
}

#[test]
fn mistakes_in_a_constraint_are_named() {
    let mistakes = [
        ("protocl == 6", "the closest name is `protocol`"),
        ("protocol < 6", "compare its `::value` or its `::mask`"),
        ("protocol == 256", "does not fit in 8 bits"),
        ("dport::mask == 0", "it has `low` and `high`"),
        ("protocol", "expected a condition"),
        ("true -> true -> true", "does not chain"),
        ("dst == 10.0.0.1", "ipv4('10.0.0.1')"),
        ("::prio == 1", "`priority`"),
        ("::action == flood", "no action of this table"),
        ("protocol == 'tcp'", "cannot be compared"),
    ];
    for (require, expected) in mistakes {
        assert_refused(&tenants(), &rule("table: acl", require), expected);
    }
}

/// Runs lines of `ok UPDATE` or `WORDS OF THE BREACH: UPDATE`, and applies those that pass.
pub(crate) fn run_references(program: &Program, steps: &[&str]) {
    let mut references = References::new(&bind(program, "").entry_rules);
    for step in steps {
        let (expected, line) = step.strip_prefix("ok ").map(|line| ("", line)).or(step.split_once(": ")).unwrap();
        let update = program.schema.parse_update(line).unwrap();
        match references.check(&update) {
            Some(breach) => assert!(!expected.is_empty() && breach.clause.contains(expected), "{line}: {breach:?}"),
            None => {
                assert_eq!(expected, "", "{line}");
                references.apply(&update);
            }
        }
    }
}

#[test]
fn references_hold_both_ways() {
    let mut schema = schema_in("testdata/tenants");
    for (action, target) in
        [("set_nexthop", "nexthops , id"), ("flood", "builtin : : multicast_group_table , multicast_group_id")]
    {
        let action = schema.actions.iter_mut().find(|it| it.name.ends_with(action)).unwrap();
        action.params[0].annotations.push(format!("@refers_to({target})"));
    }
    let steps = [
        "ingress.nexthops id=4, which does not exist: insert routes vrf=1 -> set_nexthop id=4",
        "ok insert nexthops id=4 -> member 1",
        "ok insert routes vrf=1 -> set_nexthop id=4",
        "ok default routes -> set_nexthop id=4",
        "ok modify nexthops id=4 -> member 2",
        "does not exist: modify routes vrf=1 -> flood group=1",
        "ok insert multicast 1 -> 1",
        "ok modify routes vrf=1 -> flood group=1",
        "ingress.set_nexthop still refers to: delete nexthops id=4",
        "ok default routes",
        "ok delete nexthops id=4",
        "still refers to: delete multicast 1",
        "ok delete routes vrf=1",
        "ok delete multicast 1",
    ];
    run_references(&Program::schema_only(Arc::new(schema)), &steps);
}
