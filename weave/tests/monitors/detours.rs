//! Exits, clones, multicast, resubmission, recirculation and truncation.

use crate::*;

const DETOURS: &str = "tests/monitors/detours";
const COPIES: [&str; 2] = ["insert clone 1 -> 5", "insert multicast 1 -> 6 7"];

/// Its `a` is 1, and its `b` odd.
fn packet() -> Vec<u8> {
    [&[0; 14][..], &[1, 3, 0, 0, 9, 9]].concat()
}

fn run(woven: &Woven, entries: &[&str]) -> Trace {
    send(&switch(woven, &[&COPIES, entries].concat()), 1, &packet())
}

#[test]
fn every_copy_remembers_the_port_on_which_the_packet_came() {
    let woven = weave(DETOURS, &["assert: 'if(ingress_port == 1, !forward)', monitor: drop"]).unwrap();
    for (entry, copies) in [
        ("insert first port=1 -> stop_if_odd", 1),
        ("insert first port=1 -> resubmit_once", 1),
        ("insert first port=1 -> mirror session=1", 2),
        ("insert first port=1 -> flood group=1", 2),
        ("insert last port=2 -> loop a=4", 1),
        ("insert last port=2 -> copy session=1", 2),
        ("insert last port=2 -> strip", 1),
        ("insert last port=2 -> discard", 0),
    ] {
        let trace = run(&woven, &[entry]);
        assert_eq!((ports(&trace), hits(&trace).len()), (vec![], copies), "{entry}");
    }
}

#[test]
fn a_field_is_restored_to_what_it_was_before_a_recirculation() {
    let woven = weave(DETOURS, &["protect: data, monitor: restore"]).unwrap();
    for entry in ["insert last port=2 -> loop a=4", "insert last port=2 -> strip", "insert first port=1 -> set_a a=4"] {
        assert_eq!(run(&woven, &[entry]).out[0].bytes, packet(), "{entry}");
    }
    assert_eq!(run(&woven, &["insert last port=2 -> cut length=18"]).out[0].bytes, packet()[..18]);
    assert_eq!(ports(&run(&woven, &["insert last port=2 -> cut length=17"])), [0; 0]);
}

#[test]
fn clones_hits_and_actions_are_told_apart() {
    let rules = ["!cloned", "!hit(first)", "!ran(set_a)", "applied(last)", "forward"];
    let rules = rules.map(|rule| format!("assert: '{rule}', monitor: count"));
    let woven = weave(DETOURS, &rules.each_ref().map(String::as_str)).unwrap();
    for (entry, leaves, counted) in [
        ("insert first port=9 -> drop", vec![2], vec![]),
        ("insert first port=1 -> set_a a=4", vec![3], vec![1, 2]),
        ("insert first port=1 -> drop", vec![], vec![1, 3, 4]),
        ("insert last port=2 -> discard", vec![], vec![4]),
        ("insert last port=2 -> copy session=1", vec![2, 5], vec![0]),
    ] {
        let trace = run(&woven, &[entry]);
        assert_eq!((ports(&trace), hits(&trace)), (leaves, counted), "{entry}");
    }
    assert!(woven.notes.iter().any(|note| note.starts_with("r4: does not see that a packet is lost")));
}

#[test]
fn a_report_yields_to_a_clone_of_the_program() {
    let woven = weave(DETOURS, &["assert: egress_port != 2, monitor: report"]).unwrap();
    let session = format!("insert clone {} -> 255", p4gate_weave::REPORT_SESSION);
    assert_eq!(ports(&run(&woven, &[&session])), [2, 255]);
    let trace = run(&woven, &[&session, "insert last port=2 -> copy session=1"]);
    assert_eq!((ports(&trace), hits(&trace)), (vec![2, 5], vec![0]));
}
