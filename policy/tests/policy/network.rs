use p4gate_policy::Policy;

#[test]
fn mistakes_in_a_network_are_named() {
    let linked = |rule: &str| format!("network: {{links: [[s1/1, s2/1]]}}\nrules: [{{name: r, {rule}}}]");
    let mistakes = [
        ("network: {}".into(), "no switches"),
        ("network: {links: [[s1/1]]}".into(), "a link is two ports"),
        ("network: {links: [[s1/1, s2/1], [s1/1, s3/1]]}".into(), "s1/1 has two links"),
        ("network: {links: [[s1/1, s2/512]]}".into(), "up to 511"),
        ("network: {switches: [s1], links: [[s1/1, s2/1]]}".into(), "no switch `s2`"),
        ("network: {topology: absent.json}".into(), "absent.json: cannot be read"),
        (linked("isolate: {from: s1/1, to: s2}"), "s1/1 has a link"),
        (linked("reach: {from: s1/2}"), "`to` is missing"),
        (linked("waypoint: {through: []}"), "would check nothing"),
        (linked("locality: {from: s2/2, within: s1}"), "not all on the switches"),
        (linked("loop_free: true, switches: s1"), "only with a rule about one switch"),
        (linked("assert: forward, when: true"), "only with a rule about the network"),
    ];
    for (text, wanted) in mistakes {
        let error = Policy::parse("policy.yaml", format!("version: 1\n{text}").as_bytes()).unwrap_err().one_line();
        assert!(error.contains(wanted), "{text}: {error}");
    }
}
