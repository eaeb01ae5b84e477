use crate::*;
use p4gate_verify::Checker;
use p4gate_weave::{REPORT_SESSION, Report};

const TENANTS: &str = "../testdata/tenants";
const FILTER: &str = "../testdata/edge_filter";
const TTL_FALLS: &str = "assert: 'if(forward && extract_header(ipv4), out(ipv4.ttl) < ipv4.ttl)'";
const ROUTE: &str = "insert routes dst=0.0.0.0/1 -> route port=2";
const TENANT: [&str; 4] = [
    "insert ports port=1 -> set_vrf vrf=1",
    "insert member ecmp 2 -> output port=2 mac=0",
    "insert nexthops id=2 -> member 2",
    "insert routes vrf=1 dst=0.0.0.0/1 -> set_nexthop id=2",
];

fn ipv4(ttl: u8) -> Vec<u8> {
    let mut packet = vec![0; 60];
    (packet[12], packet[14], packet[22]) = (0x08, 0x45, ttl);
    packet
}

fn tagged() -> Vec<u8> {
    [&ipv4(64)[..12], &[0x81, 0, 0xa0, 7], &ipv4(64)[12..]].concat()
}

fn tenant(rule: &str, entry: &str) -> State {
    switch(&weave(TENANTS, &[rule]).unwrap(), &[&TENANT[..], &[entry]].concat())
}

#[test]
fn drop_stops_the_packet_that_breaks_the_rule_and_count_only_counts_it() {
    for (monitor, leaves) in [("drop", vec![]), ("count", vec![2]), ("drop, mode: audit", vec![2])] {
        let state = switch(&weave(FILTER, &[&format!("{TTL_FALLS}, monitor: {monitor}")]).unwrap(), &[ROUTE]);
        let [bad, good] = [0, 9].map(|ttl| send(&state, 1, &ipv4(ttl)));
        assert_eq!((ports(&bad), hits(&bad)), (leaves, vec![0]), "{monitor}");
        assert_eq!((ports(&good), hits(&good)), (vec![2], vec![]), "{monitor}");
    }
}

#[test]
fn restore_puts_back_a_header_that_was_removed() {
    let state = tenant("protect: [vlan, ethernet.type], monitor: restore", "insert tagging port=2 -> pop_vlan");
    let out = send(&state, 1, &tagged()).out.remove(0).bytes;
    assert_eq!((&out[..26], out[26], out.len()), (&tagged()[..26], 63, 64));
}

#[test]
fn restore_leaves_a_value_that_the_field_may_become() {
    let rule = "protect: {field: vlan.vid, may_become: [9]}, monitor: restore";
    for (vid, leaves_with) in [(9, 9), (8, 7)] {
        let state = tenant(rule, &format!("insert tagging port=2 -> push_vlan vid={vid} tpid=0x8100"));
        assert_eq!(send(&state, 1, &tagged()).out[0].bytes[14..16], [0, leaves_with]);
    }
}

#[test]
fn a_restored_checksum_is_not_computed_again() {
    let state = tenant("protect: [ipv4], monitor: restore", "insert tagging port=3 -> pop_vlan");
    assert_eq!(send(&state, 1, &ipv4(64)).out[0].bytes, ipv4(64));
}

#[test]
fn a_header_that_the_parser_would_not_find_again_is_dropped() {
    for (tpid, leaves) in [("0x0800", vec![]), ("0x8100", vec![2])] {
        let entry = format!("insert tagging port=2 -> push_vlan vid=7 tpid={tpid}");
        assert_eq!(ports(&send(&tenant("well_formed: true, monitor: drop", &entry), 1, &ipv4(64))), leaves);
    }
}

#[test]
fn a_rule_with_a_place_catches_a_drop_that_is_undone() {
    let woven = weave(FILTER, &["at: block, assert: '!forward', monitor: drop"]).unwrap();
    let state = switch(&woven, &["insert port_acl dport=0 -> block", "insert redirect dscp=0 -> output port=3"]);
    let mut tcp = ipv4(9);
    assert_eq!(ports(&send(&state, 1, &tcp)), [3]);
    tcp[23] = 6;
    assert_eq!(ports(&send(&state, 1, &tcp)), [0; 0]);
}

#[test]
fn a_report_is_a_second_copy_that_names_its_monitors() {
    let rules = [
        "protect: ipv4.ttl, monitor: report",
        "assert: forward, monitor: report",
        "assert: egress_port != 2, monitor: report",
    ];
    let session = format!("insert clone {REPORT_SESSION} -> 255");
    let state = switch(&weave(TENANTS, &rules).unwrap(), &[&TENANT[..], &[&session]].concat());
    for (port, monitors, egress_port) in [(1, vec![0, 2], 2), (4, vec![1], 511)] {
        let mut out = send(&state, port, &ipv4(64)).out;
        out.sort_by_key(|copy| copy.port);
        let payload = state.program().schema.packet_in(&out.pop().unwrap().bytes).payload;
        let report = Report::parse(&payload).unwrap();
        assert_eq!(
            (report.key, report.monitors, report.ingress_port, report.egress_port),
            (KEY, monitors, port, egress_port)
        );
        assert_eq!(report.packet[..24], out.first().map_or(ipv4(64), |copy| copy.bytes.clone())[..24]);
    }
    assert_eq!(Report::parse(&ipv4(64)), None);
}

#[test]
fn monitors_share_what_they_save() {
    let rule = format!("{TTL_FALLS}, monitor: drop");
    let added = weave(FILTER, &[&rule, "protect: ipv4.ttl, monitor: count"]).unwrap().added;
    assert_eq!((added.private_bits, added.field_writes), (8, 1));
}

#[test]
fn a_monitor_breaks_no_safety_rule_that_the_program_keeps() {
    let rules = [
        "safety: [invalid_header_read, invalid_header_write]",
        "safety: uninitialized_read",
        "protect: [vlan, ipv4.ttl], monitor: restore",
        "assert: 'if(hit(acl), !cloned)', monitor: report",
    ];
    let holding = |program: Arc<Program>| {
        let bound = Arc::new(policy(&rules[..2]).bind(&program).unwrap());
        let standing = Checker::new(State::new(program), bound, PATIENT).standing_for_any_entries();
        standing
            .iter()
            .map(|rule| rule.problem.as_ref().map(|it| it.to_string().contains("p4gate")))
            .collect::<Vec<_>>()
    };
    assert_eq!(holding(weave(TENANTS, &rules).unwrap().program), holding(Arc::new(load(TENANTS).0)));
}

#[test]
fn a_woven_program_can_be_woven_again() {
    let (rule, once) = (
        policy(&["protect: ipv4.ttl, monitor: restore"]),
        weave(FILTER, &[&format!("{TTL_FALLS}, monitor: count")]).unwrap(),
    );
    let twice =
        p4gate_weave::weave(&once.json, &once.program, &rule.bind(&once.program).unwrap(), &KEY, PATIENT).unwrap();
    let trace = send(&switch(&twice, &[ROUTE]), 1, &ipv4(0));
    assert_eq!((trace.out[0].bytes[22], trace.counted.len()), (0, 2));
}
