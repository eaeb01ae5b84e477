//! One gate for three embedded switches in a triangle. On each, port 1 is an edge, 2 leads to the next switch and 3 to
//! the one before.

use p4gate_integration_tests::*;
use p4gate_proxy::{Gate, PolicySource, Settings};
use p4gate_switch::Switch;

/// With a rule of this kind about packets for 10/8.
async fn triangle(kind: &str) -> (Vec<(Switch, Controller)>, Gate, tempfile::TempDir) {
    let policy = format!(
        "version: 1
network: {{links: [[s0/2, s1/3], [s1/2, s2/3], [s2/2, s0/3]]}}
rules: [{{name: rule, {kind}, when: ipv4.dst in 10.0.0.0/8, monitor: drop}}]"
    );
    let (folder, mut switches, mut all) = (tempfile::tempdir().unwrap(), Vec::new(), Vec::new());
    let file = folder.path().join("policy.yaml");
    std::fs::write(&file, policy).unwrap();
    for position in 0..3 {
        let switch = Switch::start(ANY_PORT, Default::default()).await.unwrap();
        let mut settings = Settings::new(ANY_PORT, switch.address(), PolicySource::File(file.clone()));
        (settings.name, settings.budget) = (format!("s{position}"), PATIENCE);
        all.push(settings);
        switches.push(switch);
    }
    let (gate, mut controlled) = (Gate::start(all).await.unwrap(), Vec::new());
    for (switch, &address) in switches.into_iter().zip(gate.addresses()) {
        let controller = Controller::primary(address, &TestProgram::named("edge_filter"), 1).await;
        controller.push().await.unwrap();
        controlled.push((switch, controller));
    }
    (controlled, gate, folder)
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
    let (switches, gate, _folder) = triangle("waypoint: {from: s0/1, to: s2/1, through: [s1]}").await;
    route(&switches, [2, 2, 1]).await;
    assert_eq!(journey(&switches, ipv4_packet("10.1.1.1")), Some((2, after_hops(3, "10.1.1.1"))));

    route(&switches, [3, 2, 1]).await;
    assert_eq!(journey(&switches, ipv4_packet("10.1.1.1")), None);
    assert_eq!(journey(&switches, ipv4_packet("11.1.1.1")), Some((2, after_hops(2, "11.1.1.1"))));
    eventually("the exit counts the drop", async || gate.status()[2].monitor_hits.get("rule") == Some(&1)).await;

    // What the waypoint sends is no pass at an edge, whether in front of the packet or in place of its first byte.
    let passed =
        switches[1].0.send(3, &[&[0b0100_0000], &ipv4_packet("10.1.1.1")[..]].concat()).unwrap().out.remove(0).bytes;
    assert_eq!(switches[2].0.send(3, &passed).unwrap().out.len(), 1);
    assert_eq!(journey(&switches, [&passed[..1], &passed[2..]].concat()), None);
    assert_eq!(journey(&switches, passed), None);
}

#[tokio::test]
async fn a_local_packet_does_not_leave_its_switches() {
    let (switches, _gate, _folder) = triangle("locality: [s0, s1]").await;
    route(&switches, [2, 1, 1]).await;
    assert_eq!(journey(&switches, ipv4_packet("10.1.1.1")), Some((1, after_hops(2, "10.1.1.1"))));
    route(&switches, [2, 2, 1]).await;
    assert_eq!(journey(&switches, ipv4_packet("10.1.1.1")), None);
    assert_eq!(journey(&switches, ipv4_packet("11.1.1.1")), Some((2, after_hops(3, "11.1.1.1"))));
}
