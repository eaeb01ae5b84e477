//! One behaviour each, on a triangle of relays with one more beside it.

use crate::{Net, parse, word};
use p4gate_model::State;
use p4gate_policy::SwitchId;
use p4gate_verify::{Absence, Checker, Refusal, Verdict};

/// Port `n + 1` of a switch leads to `s{n}`, and port 9 to a host.
fn triangle(rules: &str) -> Net {
    let links = "[[s0/2, s1/1], [s0/3, s2/1], [s1/3, s2/2]]";
    Net::new(&["plain"; 4], &format!("network: {{switches: [s0, s1, s2, s3], links: {links}}}\nrules: [{rules}]"))
}

fn stage(checker: &mut Checker, line: &str) -> Verdict {
    checker.stage(&parse(checker, line), None)
}

impl Net {
    #[track_caller]
    fn write(&mut self, switch: usize, line: &str, wanted: &str) -> Option<Refusal> {
        let verdict = stage(&mut self.checkers[switch], line);
        self.checkers[switch].settle(&[true]);
        assert_eq!(word(&verdict), wanted, "{line}: {verdict:#?}");
        if let Verdict::Refused(refusal) = verdict { Some(refusal) } else { None }
    }
}

const APART: &str = "{name: apart, isolate: {from: s0/9, to: s2/9}}";

#[test]
fn a_witness_has_the_packet_at_each_hop() {
    let mut net = triangle(APART);
    net.write(0, "insert hops priority=1 dst=1 -> relabel port=2 dst=2", "ok");
    net.write(2, "insert hops priority=1 dst=3 -> output port=9", "ok");
    net.write(1, "insert hops priority=1 dst=1 -> relabel port=3 dst=3", "ok");
    let verdict = net.write(1, "insert hops priority=1 dst=2 -> relabel port=3 dst=3", "apart");
    let Some(Refusal::Violated(violation)) = verdict else { panic!() };
    assert_eq!(violation.summary, "a packet from s0/9 with label.dst=1 goes s0 > s1 > s2 and leaves at s2/9");
    let hops = violation.witness.iter().flat_map(|witness| &witness.hops);
    let hops: Vec<_> = hops.map(|hop| (hop.switch.as_str(), hop.port, hop.packet[0] >> 6)).collect();
    assert_eq!(hops, [("s0", 9, 1), ("s1", 1, 2), ("s2", 2, 3)]);
}

#[test]
fn a_lost_path_names_the_table_that_drops_it() {
    let mut net = triangle("{name: up, reach: {from: s0/9, to: s2/9}, when: label.dst == 1}");
    net.write(0, "insert hops priority=1 -> output port=3", "ok");
    net.write(2, "insert hops priority=1 -> output port=9", "ok");
    net.write(2, "insert hops priority=2 dst=2 -> drop", "ok");
    let Some(refusal) = net.write(2, "delete hops priority=1", "up") else { panic!() };
    assert!(refusal.to_string().ends_with("goes s0 > s2 and is dropped by ingress.hops on s2"), "{refusal}");
}

#[test]
fn a_choice_among_equal_entries_is_the_same_before_and_after() {
    let mut net = triangle("{name: up, reach: {from: s0/9, to: s2/9}, when: label.dst == 1}");
    net.write(2, "insert hops priority=1 dst=1 -> drop", "ok");
    net.write(2, "insert hops priority=1 tag=0 -> output port=9", "ok");
    net.write(1, "insert hops priority=1 -> output port=3", "ok");
    net.write(0, "insert hops priority=1 -> output port=3", "ok");
    net.write(0, "modify hops priority=1 -> output port=2", "ok");
    net.write(1, "insert hops priority=1 dst=1 -> drop", "up");
}

#[test]
fn of_two_writes_that_are_unsafe_together_the_second_gets_the_switchs_word_on_the_first() {
    for (is_applied, wanted) in [(true, "apart"), (false, "ok")] {
        let mut net = triangle(APART);
        let [first, bystander, second, _] = &mut net.checkers[..] else { panic!() };
        assert_eq!(word(&stage(first, "insert hops priority=1 dst=1 -> output port=3")), "ok");
        // These would wait in vain: nothing is settled until they return.
        assert_eq!(word(&stage(bystander, "insert hops priority=1 -> output port=3")), "ok");
        assert_eq!(word(&stage(second, "insert hops priority=1 dst=2 -> output port=9")), "ok");
        let harmful = "insert hops priority=1 dst=1 -> output port=9";
        assert_eq!(word(&stage(second, harmful)), "wait");
        second.settle(&[true]);
        std::thread::scope(|scope| {
            let waiting = scope.spawn(|| word(&stage(second, harmful)));
            std::thread::sleep(std::time::Duration::from_millis(50));
            assert!(!waiting.is_finished());
            first.settle(&[is_applied]);
            assert_eq!(waiting.join().unwrap(), wanted);
        });
    }
}

#[test]
fn only_a_proof_that_needs_a_switch_out_of_sync_is_undecided() {
    let mut net = triangle(&format!("{APART}, {{name: ends, loop_free: true}}"));
    net.network.set_absent(SwitchId(1), Absence::OutOfSync);
    let needs = "the proof needs s1, which is not in sync";
    net.write(3, "insert hops priority=1 -> output port=9", "ok");
    net.write(0, "insert hops priority=1 port=9 -> output port=2", "ok");
    net.write(2, "insert hops priority=1 port=8 -> output port=9", "ok");
    net.write(2, "insert hops priority=1 port=2 -> output port=9", needs);
    net.write(0, "insert hops priority=1 port=2 -> output port=2", needs);
    net.write(1, "insert hops priority=1 -> drop", needs);
    net.checkers[1].join(&net.network, "plain");
    net.write(2, "insert hops priority=1 port=2 -> output port=9", "ok");
}

#[test]
fn a_packet_out_is_followed_through_the_network() {
    let mut net = triangle("{name: home, locality: [s0, s1], when: label.tag == 1}");
    net.write(0, "insert hops priority=1 -> output port=2", "ok");
    let way_out = parse(&net.checkers[1], "insert hops priority=1 dst=1 -> output port=3");
    net.checkers[1].install(&way_out).unwrap();
    let verdicts =
        [0b0110_0000, 0b0100_0000, 0b1010_0000].map(|it| word(&net.checkers[0].judge_packet_out(255, &[it])));
    assert_eq!(verdicts, ["home", "ok", "ok"]);
}

#[test]
fn a_pipeline_is_judged_as_an_update_to_a_switch_that_drops_everything() {
    let mut net = triangle(APART);
    net.write(0, "insert hops priority=1 -> output port=2", "ok");
    net.write(2, "insert hops priority=1 -> output port=9", "ok");
    for (port, wanted) in [(3, "apart"), (9, "ok")] {
        let mut state = State::new(net.checkers[1].state().program().clone());
        state.update(&parse(&net.checkers[1], &format!("insert hops priority=1 -> output port={port}"))).unwrap();
        let mut pushed = Checker::new(state, net.bounds[1].clone(), Default::default());
        assert_eq!(word(&pushed.judge_pipeline_in(&net.network, "plain", true)), wanted);
        assert_eq!(net.checkers[1].is_joined(), wanted != "ok");
    }
}

#[test]
fn routes_within_the_covers_need_no_search() {
    let mut net = triangle(&format!("{APART}, {{name: ends, loop_free: true}}"));
    for (switch, dst, port) in [(0, 1, 2), (1, 1, 9), (1, 0, 1), (0, 0, 9), (2, 0, 1), (1, 2, 3), (2, 2, 9)] {
        net.write(switch, &format!("insert hops priority=1 dst={dst} -> output port={port}"), "ok");
    }
    assert_eq!(net.network.searches(), 0);
    net.write(1, "modify hops priority=1 dst=1 -> output port=1", "ends");
}

#[test]
fn a_change_that_no_packet_of_a_reach_rule_meets_needs_no_search() {
    let mut net = triangle("{name: up, reach: {from: s0/9, to: s2/9}, when: label.dst == 1}");
    net.write(0, "insert hops priority=1 -> output port=3", "ok");
    net.write(2, "insert hops priority=1 -> output port=9", "ok");
    let searches = net.network.searches();
    net.write(0, "insert hops priority=2 dst=2 -> drop", "ok");
    net.write(1, "insert hops priority=2 -> drop", "ok");
    net.write(2, "insert hops priority=2 dst=3 -> drop", "ok");
    net.write(2, "delete hops priority=2 dst=3", "ok");
    assert_eq!(net.network.searches(), searches);
    net.write(0, "modify hops priority=1 -> relabel port=3 dst=3", "ok");
    net.write(2, "insert hops priority=2 dst=3 -> drop", "up");
}

#[test]
#[ignore = "needs ../shared"]
fn on_fabric_a_packet_can_hide_its_address_under_an_mpls_label() {
    for (assumed, verdict) in [("[]", "local"), ("['!extract_header(mpls)']", "ok")] {
        let policy = format!(
            "network: {{links: [[s0/2, s1/1], [s1/2, s2/1]]}}\nassume: {assumed}
rules: [{{name: local, locality: {{from: s0/1, within: [s0, s1]}}, when: ipv4.dst_addr in 20.0.0.0/8}}]"
        );
        let mut net = Net::of("../../shared/public/onos-fabric", &["bmv2"; 3], &policy);
        for (switch, network, verdict) in [(0, 20, "ok"), (1, 30, verdict)] {
            for line in [
                "insert egress_vlan vlan_id=100 eg_port=2 -> pop_vlan",
                "insert ingress_port_vlan ig_port=1 vlan_is_valid=0 priority=1 -> permit_with_internal_vlan vlan_id=100 port_type=1",
                "insert fwd_classifier ig_port=1 eth_dst=2 eth_type=0x0800 ip_eth_type=0x0800 priority=1 -> set_forwarding_type fwd_type=2",
                "insert hashed next_id=1 -> oneshot routing_hashed port_num=2 smac=1 dmac=2",
            ] {
                net.write(switch, line, "ok");
            }
            let route = format!("insert routing_v4 ipv4_dst={network}.0.0.0/8 -> set_next_id_routing_v4 next_id=1");
            net.write(switch, &route, verdict);
        }
    }
}
