//! One switch of a network. Port 1 is an edge, and ports 2 and 3 are links.

use crate::*;
use p4gate_model::program::{HeaderId, StateId};
use p4gate_policy::SwitchId;
use p4gate_verify::{LinkTag, MonitorProof};

/// The first of two waypoints.
fn tagged(path: &str) -> Result<Woven, Error> {
    let (program, json) = load(path);
    let policy = b"
version: 1
network: {links: [[here/2, next/1], [here/3, last/1]]}
rules: [{name: inspected, waypoint: {to: here/1, through: [here, next]}, monitor: drop}]";
    let bound = Policy::parse("policy.yaml", policy).unwrap().bind_at(&program, Some(SwitchId(0))).unwrap();
    p4gate_weave::weave(&json, &program, &bound, &KEY, PATIENT)
}

#[test]
fn the_tag_is_proved_unseen_by_programs_that_clone_loop_checksum_and_read_the_length() {
    for name in ["tenants", "hop_trace", "stacks", "stateful", "parsing"] {
        assert_eq!(tagged(&format!("../testdata/{name}")).unwrap().added.parsed_bits, 8, "{name}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn fabric_can_carry_a_tag() {
    assert_eq!(tagged("../../shared/public/onos-fabric").unwrap().added.parsed_bits, 8);
}

#[test]
fn a_clone_carries_the_tag_on_a_link_and_nowhere_else() {
    let entries = [
        "insert routes dst=0.0.0.0/1 -> route port=3",
        "insert mirrors port=3 -> mirror session=1",
        "insert clone 1 -> 2 4",
    ];
    let mut packet = [0; 61];
    (packet[0], packet[13], packet[23]) = (0b0100_0000, 0x08, 9);
    let trace = send(&switch(&tagged("../testdata/edge_filter").unwrap(), &entries), 2, &packet);
    let copies: Vec<_> = trace.out.iter().map(|copy| (copy.port, copy.bytes.len(), copy.bytes[0])).collect();
    assert_eq!(copies, [(2, 61, 0b1000_0000), (4, 60, 0), (3, 61, 0b1000_0000)]);
}

#[test]
fn a_program_that_would_see_the_tag_is_refused() {
    let error = tagged("tests/monitors/detours").unwrap_err().to_string();
    assert!(error.contains("rule `inspected` cannot be monitored: the program resubmits"), "{error}");
}

#[test]
fn the_proof_fails_if_the_tag_is_parsed_on_other_ports_than_links() {
    let (original, woven) = (load("../testdata/edge_filter").0, tagged("../testdata/edge_filter").unwrap().program);
    let everywhere = Arc::new(woven.edited(|it| it.parser.start = StateId(it.parser.start.0 + 1)));
    for (woven, ports) in [(&woven, &[2][..]), (&everywhere, &[2, 3])] {
        let tag = Some(LinkTag { header: HeaderId(original.headers.len()), ports });
        let refusal = MonitorProof { original: &original, woven, assume: &[], claims: &[], tag }.check(PATIENT);
        assert!(refusal.unwrap_err().to_string().contains("might see the tag"));
    }
}
