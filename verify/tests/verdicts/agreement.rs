//! The fast checker, with its lemmas and cached proofs, against the plain one.

use crate::gate::{Gate, word};
use crate::oracle::RULES;
use crate::random::{Dice, Kind, TINY};
use p4gate_verify::{Options, Reference};

const TENANTS: &[Kind] = &[
    (2, "ports port={#5}", "{set_vrf vrf={1|2}|NoAction}"),
    (
        8,
        "routes vrf={1|2} {|dst=10.0.0.0/8|dst=10.9.0.0/16|dst=10.9.{0|128}.0/17|dst=10.{#12}.{#3}.0/24|dst=10.0.0.53/32}",
        "{set_nexthop id={#5}|set_nexthop id={#5}|flood group={1|2}|drop}",
    ),
    (1, "default routes", "{set_nexthop id={#5}|drop}"),
    (3, "nexthops id={#5}", "{member {1|2|3}|group {1|2}|oneshot output port={#2} mac=1 ¦ output port={2|3|4} mac=2}"),
    (3, "member ecmp {1|2|3}", "output port={#5} mac={#3}"),
    (2, "group ecmp {1|2}", "{1|2|3|1 2|2 3}"),
    (
        6,
        "acl {|port={#5}} {|dst=10.9.0.0/{16|17}|dst=10.0.0.0/8} {|protocol={6|17}} {||dport=20..80|dport=53} priority={1|2|3}",
        "{drop|drop|punt|mirror session=1|NoAction}",
    ),
    (1, "default acl", "{drop|NoAction|NoAction}"),
    (2, "tagging port={#5}", "{push_vlan vid=7 tpid=0x8100|pop_vlan|NoAction}"),
    (2, "multicast {1|2}", "{*4}"),
    (1, "clone 1", "{*4}"),
];

const TENANT_RULES: &str = "
assume: [ingress_port != 255]
rules:
  - {name: isolated, assert: 'if(ingress_port in [1, 2], !(egress_port in [3, 4]))'}
  - {name: vault, assert: 'if(ingress_port == 1 && ipv4.dst in 10.9.0.0/16, !forward || egress_port == 255)'}
  - {name: dns, assert: 'if(ingress_port == 3 && ipv4.dst == 10.0.0.53 && ipv4.ttl > 1 && l4.dport == 53, egress_port == 4)'}
  - {name: tags-kept, assert: 'if(ingress_port == 4, constant(vlan.vid))'}
";

const TWO_PARTIES: &[Kind] = &[
    (2, "forward dst={#3}", "{output port={1|2}|drop}"),
    (
        8,
        "updates {|dst={#3}} {||alice={#2}} {||bob={#2}} {|||telemetry=1} priority={1|2|3}",
        "{set_alice value={#2}|set_bob value={#2}|count|NoAction}",
    ),
    (1, "default updates", "{set_alice value=1|count|NoAction}"),
];

const LABELS: &str = "
labels:
  order: [bottom < alice < top, bottom < bob < top]
  fields: {alice: [shared.alice], bob: [shared.bob], top: [shared.telemetry]}
rules: [{name: apart, noninterference: true}]
";

/// Now and then a refused update is put in all the same, so that violations stand and proofs lose what they rest on.
fn agree(folder: &str, policy: &str, kinds: &[Kind], seed: u64, steps: usize) {
    let (mut gate, mut dice) = (Gate::new(folder, policy), Dice::new(seed));
    let (reference, mut judged, mut refused) = (Reference::new(gate.policy.clone(), Options::default()), 0, 0);
    while judged < steps {
        let line = dice.update(kinds);
        let Some(update) =
            gate.program.schema.parse_update(&line).ok().filter(|update| gate.checker.state().plan(update).is_ok())
        else {
            continue;
        };
        let broken = reference.broken_rules(gate.checker.state(), &update).expect("an answer");
        let verdict = gate.write(&line);
        let got = word(&verdict);
        assert!(
            if broken.is_empty() { got == "ok" } else { broken.contains(&got) },
            "{folder}, seed {seed}, step {judged}, {line}: {broken:?}, {verdict:?}"
        );
        if !broken.is_empty() && dice.below(8) == 0 {
            gate.checker.install(&update).expect("a valid update");
        }
        (judged, refused) = (judged + 1, refused + usize::from(!broken.is_empty()));
    }
    let statistics = gate.checker.statistics();
    assert!(refused > 0 && statistics.cache_hits > 0, "{folder}: {refused} refused, {statistics:?}");
}

/// By the end there are many ties, and old counterexamples are replayed on states that have moved on.
#[test]
fn on_a_tiny_router() {
    agree("tiny", RULES, TINY, 102, 2400);
}

#[test]
fn on_tenants() {
    agree("tenants", TENANT_RULES, TENANTS, 2, 600);
}

#[test]
fn on_tenants_with_a_rule_that_parses_again() {
    let bad_tags: Kind = (3, "tagging port={#5}", "push_vlan vid=7 tpid={0x8100|0x9100}");
    let rules = format!("{TENANT_RULES}  - {{name: parses, well_formed: true}}");
    agree("tenants", &rules, &[TENANTS, &[bad_tags]].concat(), 3, 150);
}

/// Entries with one action then differ by the headers that they look at.
#[test]
fn on_keys_of_absent_headers() {
    let kinds: &[Kind] = &[
        (
            8,
            "acl {|is_ip={0|1}} {||dst=0&&&{1|0xf0}|dst=5} {|kind={#4}|kind=0&&&2} priority={1|2|3}",
            "{drop|NoAction}",
        ),
        (1, "default acl", "{drop|NoAction}"),
    ];
    agree("quirks/names", "rules: [{name: safe, safety: invalid_header_key}]", kinds, 4, 600);
}

#[test]
fn on_leaks() {
    // These seeds reach ties that four runs have to break alike.
    for (seed, steps) in [(101, 270), (1301, 240), (1401, 130)] {
        agree("two_parties", LABELS, TWO_PARTIES, seed, steps);
    }
}

/// `P4GATE_SOAK=first..last` gives the seeds; each is 1,000 updates. Most have two of the tiny router's rules.
#[test]
#[ignore = "takes long"]
fn soak() {
    let seeds = std::env::var("P4GATE_SOAK").unwrap_or("100..106".into());
    let (first, last) = seeds.split_once("..").expect("a range of seeds");
    let (head, rules) = RULES.split_once("rules:\n").expect("rules");
    let rules: Vec<&str> = rules.lines().collect();
    for seed in first.parse().expect("a seed")..last.parse().expect("a seed") {
        let two = format!("{head}rules:\n{}\n{}", rules[seed as usize % 3], rules[3 + seed as usize / 3 % 3]);
        match seed % 100 {
            0 => agree("tenants", TENANT_RULES, TENANTS, seed, 1000),
            1 => agree("two_parties", LABELS, TWO_PARTIES, seed, 1000),
            2 | 3 => agree("tiny", RULES, TINY, seed, 1000),
            _ => agree("tiny", &two, TINY, seed, 1000),
        }
        println!("seed {seed} agrees");
    }
}
