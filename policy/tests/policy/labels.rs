//! Lattices, and what gets which label.

use crate::*;

#[test]
fn a_diamond_has_joins_and_a_lowest_label() {
    let labels = bind(&program("tenants"), "labels: {order: [alice < top, bottom < bob < top, bottom < alice]}").labels;
    let [bottom, alice, bob, top] = ["bottom", "alice", "bob", "top"].map(|name| labels.find(name).unwrap());
    assert_eq!((labels.lowest(), labels.join(alice, bob), labels.join(bottom, bob)), (bottom, top, bob));
    assert!(labels.at_or_below(bottom, top) && !labels.at_or_below(alice, bob));
}

#[test]
fn mistakes_in_labels_are_named() {
    let mistakes = [
        ("order: [low < a, low < b]", "`a` and `b` have no least upper bound"),
        ("order: [a < top, b < top]", "`a` and `b` have no greatest lower bound"),
        ("order: [o < a < c < i, o < b < d < i, a < d, b < c]", "`a` and `b` have no least upper bound"),
        ("order: [a < b < c < a]", "`c` and `a` are each below the other"),
        ("order: []", "needs a chain"),
        ("order: [high > low]", "is not a label"),
        ("order: low < high, fields: {hihg: [vlan]}", "the closest name is `high`"),
        ("order: low < high, fields: {high: [vlan], low: [vlan]}", "already has the label `high`"),
        ("order: low < high, fields: {high: [meta.vrf]}", "is metadata"),
        ("order: low < high, params: {high: [output.prot]}", "`ingress.output.port`"),
    ];
    for (labels, expected) in mistakes {
        assert_refused(&program("tenants"), &format!("labels: {{{labels}}}"), expected);
    }
}

#[test]
fn a_field_may_differ_from_its_header() {
    let tenants = program("tenants");
    let labels = bind(&tenants, "labels: {order: low < high, fields: {low: [vlan.dei], high: [vlan]}}").labels;
    let vlan = tenants.header_ids().find(|&id| tenants.header(id).name == "vlan").unwrap();
    let names: Vec<_> = tenants.fields_of(vlan).map(|field| labels.name(labels.field(field))).collect();
    assert_eq!(names, ["high", "low", "high", "high"]);
}

#[test]
fn a_label_annotation_counts_only_when_the_policy_has_labels() {
    let topology = program("topology");
    let translate = topology.action_names.iter().position(|name| name == "ingress.translate").unwrap();
    let label = |body| {
        let labels = bind(&topology, body).labels;
        labels.param(p4gate_p4info::ActionId(translate), 1).map(|label| labels.name(label).to_owned())
    };
    assert_eq!((label(""), label("labels: {order: low < high}")), (None, Some("high".into())));
    assert_refused(&topology, "labels: {order: public < secret}", "@label of ingress.translate");
}
