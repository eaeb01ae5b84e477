//! Three embedded switches in a triangle. On each, port 1 is an edge, 2 leads to the next switch and 3 to the one before.

use p4gate_integration_tests::*;
use p4gate_model::Program;
use p4gate_policy::{Bound, Monitor, Policy, Reaction};
use p4gate_switch::Switch;
use p4gate_weave::{Journey, Place};
use std::sync::Arc;

/// Packets for 10/8 that enter the first switch are bound by a rule, which `journey` completes for each switch.
async fn triangle(journey: impl Fn(usize) -> (Vec<bool>, Vec<u32>)) -> Vec<(Switch, Controller)> {
    let plain = TestProgram::named("edge_filter");
    let program = Program::load(Arc::new(plain.schema.clone()), &plain.device_config).unwrap();
    let bound = Bound { monitors: vec![Monitor { rule: "rule".into(), reaction: Reaction::Drop }], ..Bound::default() };
    let mut switches = Vec::new();
    for position in 0..3 {
        let when = if position == 0 { "ingress_port == 1 && ipv4.dst in 10.0.0.0/8" } else { "false" };
        let when = Policy::parse("when", format!("{{version: 1, assume: '{when}'}}").as_bytes()).unwrap();
        let (starts, (waypoints, exits)) = (when.bind(&program).unwrap().assume.remove(0), journey(position));
        let place =
            Place { link_ports: vec![2, 3], journeys: vec![Journey { rule: "rule".into(), starts, waypoints, exits }] };
        let woven = p4gate_weave::weave(&plain.device_config, &program, &bound, &place, &[0; 16], Default::default());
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
    let switches = triangle(|position| (vec![position == 1], if position == 2 { vec![1] } else { vec![] })).await;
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
    let switches = triangle(|position| (vec![false], [vec![3], vec![2], vec![]][position].clone())).await;
    route(&switches, [2, 1, 1]).await;
    assert_eq!(journey(&switches, ipv4_packet("10.1.1.1")), Some((1, after_hops(2, "10.1.1.1"))));
    route(&switches, [2, 2, 1]).await;
    assert_eq!(journey(&switches, ipv4_packet("10.1.1.1")), None);
    assert_eq!(journey(&switches, ipv4_packet("11.1.1.1")), Some((2, after_hops(3, "11.1.1.1"))));
}
