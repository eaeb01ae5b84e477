use crate::schema;

#[test]
fn what_is_described_reads_back_and_survives_the_wire() {
    let schema = schema();
    for line in [
        "INSERT ingress.routes vrf=1 hdr.ipv4.dst=10.2.0.0/16 -> output port=4 mac=00:00:00:00:00:0a",
        "MODIFY ingress.routes vrf=0 -> drop",
        "DELETE ingress.routes vrf=1 hdr.ipv4.dst=10.2.0.1/32",
        r#"INSERT ingress.acl protocol=0x4&&&0xf dport=20..22 "priority"=3 "tos & 0xfc"=8 priority=10 -> drop"#,
        "DEFAULT ingress.routes -> NoAction",
        "DEFAULT keyless",
        "INSERT member ingress.ecmp 1 -> output port=1 mac=00:00:00:00:00:01",
        "MODIFY group ingress.ecmp 1 -> 1 2*3 4@7 5*2@0",
        "INSERT group ingress.ecmp 1 ->",
        r#"INSERT ingress.nexthops name="\x00a \"b\"" -> group 1"#,
        r#"INSERT ingress.nexthops name="a" -> member 2"#,
        r#"INSERT ingress.nexthops name="a" -> oneshot output port=1 mac=00:00:00:00:00:01 *2 @1 | output port=2 mac=00:00:00:00:00:02"#,
        "INSERT multicast 1 -> 0 2:0 3/4:2",
        "MODIFY clone 5 -> 255 truncate=128",
        "DELETE clone 5",
        "MODIFY value_set parse.kinds -> value=1 | value=2",
        "MODIFY value_set parse.kinds ->",
    ] {
        assert_eq!(schema.parse_update(line).map(|update| schema.describe(&update)).as_deref(), Ok(line));
    }
}

#[test]
fn looser_spellings_mean_the_same() {
    let schema = schema();
    for (loose, strict) in [
        ("Insert\troutes\u{a0}dst = 0.0.0.0/0 vrf=0X1->drop # all", "insert ingress.routes vrf=1 -> ingress.drop"),
        (
            "insert acl protocol=16/4 dport=0..65535 priority=1 -> drop",
            "insert acl protocol=16&&&240 priority=1 -> drop",
        ),
        ("insert nexthops name=a -> member 1", r#"insert nexthops name="a" -> member 1"#),
        ("insert multicast 1 -> 3 1", "insert multicast 1 -> 1:1 3:1"),
    ] {
        assert_eq!(schema.parse_update(loose).unwrap(), schema.parse_update(strict).unwrap());
    }
}

#[test]
fn a_mistake_is_named() {
    for (line, message) in [
        ("add routes", "`add` is not insert, modify, delete or default"),
        ("insert rotes", "table `rotes` is unknown; the closest name is `ingress.routes`"),
        ("insert routes vrf=x -> drop", "table ingress.routes: field vrf: `x` is not a number or an address"),
        (
            "insert routes vrf=1/8 -> drop",
            "table ingress.routes: field vrf: its match kind is exact, which `1/8` is not",
        ),
        ("insert routes vrf=1 vrf=2 -> drop", "table ingress.routes: field vrf: it is given twice"),
        ("insert routes vrf=1", "table ingress.routes: the action is missing: write `-> ACTION`"),
        (
            "insert routes vrf=1 -> output port=1",
            "table ingress.routes: action ingress.output: parameter mac: it is missing",
        ),
        ("insert acl priority=4294967297 -> drop", "table ingress.acl: 4294967297 is too large"),
        ("insert nexthops name=\"a -> member 1", "a quote is not closed"),
        ("insert multicast 1 -> 1 truncate=5", "`truncate=` does not belong here"),
        ("insert member 1", "write `member PROFILE ID`"),
    ] {
        assert_eq!(schema().parse_update(line).unwrap_err().message, message);
    }
}
