//! Each kind of finding, on a program that has it.

#![allow(clippy::unwrap_used, reason = "a test may panic")]

use p4gate_lint::{Finding, Location, Options, Severity, lint, shadowed_entries};
use p4gate_model::program::{BinaryOp, Case, ConstEntry, Effect, Expr, Node};
use p4gate_model::state::Relation;
use p4gate_model::{Program, State};
use p4gate_p4info::{Bits, Call, Match, Schema, TableId};
use p4gate_policy::Policy;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

fn from_root(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

fn load(folder: &Path) -> Program {
    let [p4info, json] = ["p4info.txtpb", "bmv2.json"].map(|name| std::fs::read(folder.join(name)).unwrap());
    Program::load(Arc::new(Schema::from_file_bytes(&p4info).unwrap()), &json).unwrap()
}

fn program(name: &str) -> Program {
    load(&from_root("testdata").join(name))
}

fn findings(program: Program, policy: &str) -> Vec<Finding> {
    let bound = Policy::parse("p", format!("version: 1\n{policy}").as_bytes()).unwrap().bind(&program).unwrap();
    lint(&Arc::new(program), &bound, &Options { budget: Duration::from_secs(600), ..Options::default() })
}

/// Each list of fragments must stand together in one finding.
#[track_caller]
fn assert_finds(findings: &[Finding], expected: &[&[&str]]) {
    let shown: Vec<_> = findings.iter().map(Finding::to_string).collect();
    for fragments in expected {
        let is_it = |finding: &String| fragments.iter().all(|fragment| finding.contains(fragment));
        assert!(shown.iter().any(is_it), "no {fragments:?} in\n{}", shown.join("\n"));
    }
}

#[test]
fn a_program_with_nothing_wrong_has_no_findings() {
    assert_eq!(findings(program("two_parties"), ""), []);
}

#[test]
fn a_label_flow_is_an_error_at_its_line() {
    let found = findings(program("priority"), "labels: {order: trusted < untrusted, fields: {untrusted: app.id}}");
    assert_finds(
        &found,
        &[&[
            "priority.p4:15: error[label_flow]",
            "app.id (untrusted) flows into ipv4.dscp",
            "decides what ingress.classes runs",
        ]],
    );
}

#[test]
fn a_fault_comes_with_the_condition_that_prevents_it() {
    let expected: &[&[&str]] = &[
        &[
            "hop_trace.p4:45: warning[invalid_header_write]",
            "trace.flags",
            "ingress.set_flags only in entries with `traced == 1`",
        ],
        &["hop_trace.p4:43: warning[invalid_header_write]", "ingress.edit does not run ingress.rename"],
        &["hop_trace.p4:60: warning[stack_bounds]", "every call of ingress.blank has `index < 3`"],
    ];
    assert_finds(&findings(program("hop_trace"), ""), expected);
}

#[test]
fn dead_code_is_found_by_what_packets_can_do() {
    let mut hop_trace = program("hop_trace");
    let Node::Branch { condition, .. } = &mut hop_trace.ingress.nodes[0] else { panic!() };
    let port = Expr::Field(hop_trace.standard.ingress_port.into());
    *condition = Expr::Binary(BinaryOp::Less, Box::new([port, Expr::Const(512.into())]));
    let trace = hop_trace.parser.states.iter_mut().find(|state| state.name == "trace").unwrap();
    trace.transitions[0].case = Case::Value { value: Bits::ZERO, mask: Bits::ZERO };
    let expected: &[&[&str]] = &[
        &["constant_condition", "is true for every packet"],
        &["unreachable", "the table ingress.edit"],
        &["unreachable", "the parser state `hop`"],
    ];
    assert_finds(&findings(hop_trace, ""), expected);
}

#[test]
fn an_action_that_only_a_shadowed_const_entry_runs_is_unreachable() {
    let mut two_parties = program("two_parties");
    let table = two_parties.tables.iter_mut().find(|table| table.name == "ingress.updates").unwrap();
    let entry = |priority, action: usize| ConstEntry {
        matches: vec![Match::Any; 4],
        priority,
        call: Call { action: table.actions[action].id, args: vec![Bits::ZERO] },
    };
    table.entries = vec![entry(2, 0), entry(1, 1)];
    let dead: Vec<_> = findings(two_parties, "").into_iter().map(|finding| finding.message).collect();
    assert_eq!(dead, ["ingress.updates never runs ingress.count", "ingress.updates never runs ingress.set_bob"]);
}

#[test]
fn departures_of_bmv2_are_found_where_programs_meet_them() {
    let cases: &[(&str, &[&[&str]])] = &[
        ("matching", &[&["matching.p4:67", "from the top of 24 bits"], &["masks an entry's `key` with 0xff0"]]),
        ("arithmetic", &[&["ingress.offset", "signed action parameter"]]),
        ("parsing", &[&["not `NoMatch`"], &["pop_front", "rotates"], &["unbounded_parser_loop", "`overwrite`"]]),
        ("stacks", &[&["stacks.p4:92", "`packet_length`"]]),
        ("replication", &[&["`ingress_port` is 0"], &["forgets this `truncate`"], &["undo a drop"], &["starts at 0"]]),
        ("stateful", &[&["sign-extend"], &["first 64 of these 80"], &["pads these 13 bits"]]),
    ];
    for (name, expected) in cases {
        assert_finds(&lint(&Arc::new(program(name)), &Default::default(), &Options::default()), expected);
    }
}

#[test]
fn ill_typed_json_is_an_error() {
    let mut cache = program("cache");
    let hit = cache.action_names.iter().position(|name| name == "ingress.cache_hit").unwrap();
    let action = cache.tables.iter_mut().flat_map(|table| &mut table.actions).find(|it| it.id.0 == hit).unwrap();
    let Effect::Assign(_, value) = &mut Arc::make_mut(&mut action.body)[0].effect else { panic!() };
    *value = Expr::Const(256.into());
    assert_finds(&findings(cache, ""), &[&["error[ill_typed]", "the constant 256 is assigned to the 8-bit reply.hit"]]);
}

#[test]
fn rules_that_make_no_difference_are_told_from_those_that_do() {
    let policy = "rules:
        - {name: real, assert: 'if(ingress_port == 1, egress_port != 2)'}
        - {name: kept, protect: ethernet}
        - {name: contradictory, assert: 'if(shared.bob == 1 && shared.bob == 2, !forward)'}
        - {name: elsewhere, at: count, assert: 'if(!traverse_path, ran(count))'}
        - {name: unassumed, at: count, assert: 'if(ingress_port == 7, false)'}
        - {name: any-value, entry: {action: set_bob, require: value >= 0}}\nassume: ingress_port != 7";
    let found: Vec<_> =
        findings(program("two_parties"), policy).into_iter().map(|it| (it.severity, it.message)).collect();
    let expected = [
        (Severity::Warning, "the rule `contradictory` applies to no packet, whatever the entries"),
        (Severity::Warning, "the rule `unassumed` applies to no packet, whatever the entries"),
        (Severity::Warning, "every entry meets the rule `any-value`"),
        (Severity::Note, "the rule `kept` holds whatever the entries"),
    ];
    assert_eq!(found, expected.map(|(severity, message)| (severity, message.to_owned())));
}

/// The lines, from 1, of the entries that are reported.
fn shadowed_lines(state: &mut State, lines: &[String]) -> Vec<usize> {
    let updates: Vec<_> = lines.iter().map(|line| state.program().schema.parse_update(line).unwrap()).collect();
    updates.iter().for_each(|update| state.update(update).unwrap());
    let located = |(line, update)| (Location { line: Some(line), ..Location::default() }, update);
    let found = shadowed_entries(state, &(1..).zip(&updates).map(located).collect::<Vec<_>>());
    found.iter().map(|finding| finding.location.as_ref().unwrap().line.unwrap()).collect()
}

#[test]
fn a_route_is_shadowed_by_its_two_halves() {
    let routes = ["10.0.0.0/8", "10.0.0.0/9", "10.128.0.0/9", "11.0.0.0/8", "11.0.0.0/10", "11.128.0.0/9"];
    let lines = routes.map(|route| format!("insert routes vrf=1 dst={route} -> drop"));
    assert_eq!(shadowed_lines(&mut State::new(Arc::new(program("tenants"))), &lines), [1]);
}

#[test]
fn an_entry_is_shadowed_exactly_when_it_wins_no_key() {
    let (tenants, mut random, mut seen) = (Arc::new(program("tenants")), Xoshiro256PlusPlus::seed_from_u64(7), 0);
    let acl = TableId(tenants.tables.iter().position(|table| table.name == "ingress.acl").unwrap());
    let offsets: Vec<_> = tenants.key_layout(acl).spans().map(|(offset, _)| offset).collect();
    for _ in 0..100 {
        let entry = |priority| {
            let (mask, low) = (random.random_range(1..4), random.random_range(0..8));
            let (value, high) = (random.random_range(0..4) & mask, random.random_range(low..8));
            format!("insert acl protocol={value}&&&{mask} dport={low}..{high} priority={priority} -> drop")
        };
        let (lines, mut state) = ((1..=10).map(entry).collect::<Vec<_>>(), State::new(tenants.clone()));
        let reported = shadowed_lines(&mut state, &lines);
        let rows = state.rows(Relation::Table(acl));
        let keys = (0..32).map(|n| &(&Bits::from(n % 4) << offsets[3]) | &Bits::from(n / 4));
        let winning: Vec<_> = keys.flat_map(|key| rows.winners(&key)).map(|row| rows.row(row).rank as usize).collect();
        assert_eq!(reported, Vec::from_iter((1..=10).filter(|line| !winning.contains(line))), "{lines:#?}");
        seen += reported.len();
    }
    assert!(seen > 100);
}

#[test]
#[ignore = "needs ../shared"]
fn no_shared_program_has_an_error_and_fabrics_dscp_write_is_found() {
    let folders =
        ["programs", "public"].into_iter().flat_map(|kind| from_root("../shared").join(kind).read_dir().unwrap());
    for folder in folders.map(|entry| entry.unwrap().path()).filter(|folder| folder.join("bmv2.json").exists()) {
        let found = findings(load(&folder), "");
        assert!(found.iter().all(|finding| finding.severity != Severity::Error), "{}", folder.display());
    }
    let fabric = findings(load(&from_root("../shared/public/onos-fabric")), "");
    assert_finds(&fabric, &[&["slicing.p4:159: warning[invalid_header_write]", "inner_ipv4.dscp"]]);
}

#[test]
fn every_way_to_stop_the_switch_is_found() {
    let stops = |cause| ["warning[stops_the_switch]", cause];
    let causes =
        ["never leaves the parser", "outgrows", "log_msg", "negative number", "shared action profile", "port down"];
    assert_finds(&findings(program("quirks/stops"), ""), &causes.map(stops).each_ref().map(|it| &it[..]));
}

#[test]
fn a_rule_that_guards_less_than_it_seems_says_what_was_meant() {
    let names = Arc::new(program("quirks/names"));
    let told = |rule: &str| {
        let policy = Policy::parse("p", format!("version: 1\nrules: [{{name: r, {rule}}}]").as_bytes()).unwrap();
        let idle = p4gate_lint::idle_rules(&names, &policy.bind(&names).unwrap(), Duration::from_secs(600));
        idle.iter().map(ToString::to_string).collect::<String>()
    };
    for (rule, wanted) in [
        ("assert: 'standard_metadata.egress_port != 3'", "write `egress_port`"),
        ("assert: 'standard_metadata.egress_spec != 3'", "write `egress_port`"),
        ("at: acl, assert: 'standard_metadata.egress_port != 3'", "in ingress, where it is always 0"),
        ("assert: 'out(standard_metadata.egress_spec) != 3'", "BMv2 clears"),
        ("assert: 'meta.ingress.seen != 3'", "write `out(meta.ingress.seen)`"),
        ("at: ingress.drop, assert: '!forward'", "inlined it: in ingress.deny"),
        ("assert: 'if(ran(drop), !forward)'", "inlined it: in ingress.deny"),
        ("assert: 'if(outer.tag.id == 1, !forward)'", "applies to no packet"),
        ("assert: 'ingress_port < 9 || ingress_port > 3'", "holds whatever the entries"),
    ] {
        assert!(told(rule).contains(wanted), "{rule}: {}", told(rule));
    }
    for rule in
        ["assert: 'egress_port != 3'", "at: deny, assert: '!forward'", "at: acl, assert: 'meta.ingress.seen != 3'"]
    {
        assert_eq!(told(rule), "", "{rule}");
    }
}
