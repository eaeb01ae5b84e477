//! Three embedded switches in a triangle. On each, port 1 is an edge, 2 leads to the next and 3 to the one before.

use p4gate_integration_tests::*;
use p4gate_model::Program;
use p4gate_policy::{Policy, SwitchId};
use p4gate_switch::Switch;
use std::sync::Arc;

/// Each runs the program as woven for it, with a rule of this kind about packets for 10/8.
async fn triangle(kind: &str) -> Vec<(Switch, Controller)> {
    let plain = TestProgram::named("edge_filter");
    let program = Program::load(Arc::new(plain.schema.clone()), &plain.device_config).unwrap();
    let policy = format!(
        "version: 1
network: {{links: [[s0/2, s1/3], [s1/2, s2/3], [s2/2, s0/3]]}}
rules: [{{name: rule, {kind}, when: ipv4.dst in 10.0.0.0/8, monitor: drop}}]"
    );
    let (policy, mut switches) = (Policy::parse("policy.yaml", policy.as_bytes()).unwrap(), Vec::new());
    for position in 0..3 {
        let bound = policy.bind_at(&program, Some(SwitchId(position))).unwrap();
        let woven = p4gate_weave::weave(&plain.device_config, &program, &bound, &[0; 16], Default::default());
        let switch = Switch::start(ANY_PORT, Default::default()).await.unwrap();
        let controller =
            Controller::primary(switch.address(), &TestProgram::new(plain.p4info.clone(), woven.unwrap().json), 1)
                .await;
        controller.push().await.unwrap();
        switches.push((switch, controller));
    }
    switches
}

async fn route(switches: &[(Switch, Controller)], ports: [u32; 3]) {
    for ((_, controller), port) in switches.iter().zip(ports) {
        controller.install(&[&format!("default routes -> route port={port}")]).await;
    }
}

/// The switch at whose edge a packet from the first one's edge leaves, and its bytes.
fn journey(switches: &[(Switch, Controller)], mut packet: Vec<u8>) -> Option<(usize, Vec<u8>)> {
    let (mut position, mut port) = (0, 1);
    loop {
        let copy = switches[position].0.send(port, &packet).unwrap().out.pop()?;
        packet = copy.bytes;
        (position, port) = match copy.port {
            2 => ((position + 1) % 3, 3),
            3 => ((position + 2) % 3, 2),
            _ => return Some((position, packet)),
        };
    }
}

fn after_hops(hops: u8, destination: &str) -> Vec<u8> {
    let mut packet = ipv4_packet(destination);
    packet[22] -= hops;
    packet
}

#[tokio::test]
async fn a_packet_reaches_its_exit_only_through_the_waypoint() {
    let switches = triangle("waypoint: {from: s0/1, to: s2/1, through: [s1]}").await;
    route(&switches, [2, 2, 1]).await;
    assert_eq!(journey(&switches, ipv4_packet("10.1.1.1")), Some((2, after_hops(3, "10.1.1.1"))));

    route(&switches, [3, 2, 1]).await;
    assert_eq!(journey(&switches, ipv4_packet("10.1.1.1")), None);
    assert_eq!(journey(&switches, ipv4_packet("11.1.1.1")), Some((2, after_hops(2, "11.1.1.1"))));

    // What the waypoint sends is no pass at an edge, whether in front of the packet or in place of its first byte.
    let passed =
        switches[1].0.send(3, &[&[0b0100_0000], &ipv4_packet("10.1.1.1")[..]].concat()).unwrap().out.remove(0).bytes;
    assert_eq!(switches[2].0.send(3, &passed).unwrap().out.len(), 1);
    assert_eq!(journey(&switches, [&passed[..1], &passed[2..]].concat()), None);
    assert_eq!(journey(&switches, passed), None);
}

#[tokio::test]
async fn a_local_packet_does_not_leave_its_switches() {
    let switches = triangle("locality: [s0, s1]").await;
    route(&switches, [2, 1, 1]).await;
    assert_eq!(journey(&switches, ipv4_packet("10.1.1.1")), Some((1, after_hops(2, "10.1.1.1"))));
    route(&switches, [2, 2, 1]).await;
    assert_eq!(journey(&switches, ipv4_packet("10.1.1.1")), None);
    assert_eq!(journey(&switches, ipv4_packet("11.1.1.1")), Some((2, after_hops(3, "11.1.1.1"))));
}
