// A router on packets of one byte, small enough to try every input: zones, routes, a selector, an ACL, flooding, mirrors
// and an egress table.
#include "../common.p4"

header tag_t { bit<8> dst; }
struct headers_t { tag_t tag; }
struct meta_t { bit<1> zone; bit<2> nexthop; }

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start { packet.extract(hdr.tag); transition accept; }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }

    action set_zone(bit<1> zone) { meta.zone = zone; }
    table zones {
        key = { std.ingress_port: exact @name("port"); }
        actions = { set_zone; NoAction; }
        default_action = NoAction();
    }

    action set_nexthop(bit<2> id) { meta.nexthop = id; }
    action flood(bit<16> group) { std.mcast_grp = group; }
    table routes {
        key = { meta.zone: exact @name("zone"); hdr.tag.dst: lpm @name("dst"); }
        actions = { set_nexthop; flood; drop; }
        default_action = drop();
    }

    action output(port_t port) { std.egress_spec = port; }
    action_selector(HashAlgorithm.crc16, 64, 8) ecmp;
    table nexthops {
        key = { meta.nexthop: exact @name("id"); hdr.tag.dst: selector; }
        actions = { output; @defaultonly NoAction; }
        implementation = ecmp;
        const default_action = NoAction();
    }

    action mirror(bit<32> session) { clone(CloneType.I2E, session); }
    table acl {
        key = { std.ingress_port: optional @name("port"); hdr.tag.dst: ternary @name("bits"); hdr.tag.dst: range @name("span"); }
        actions = { drop; mirror; NoAction; }
        default_action = NoAction();
    }

    apply {
        mark_to_drop(std);
        if (!hdr.tag.isValid()) exit;
        zones.apply();
        switch (routes.apply().action_run) { set_nexthop: { nexthops.apply(); } }
        acl.apply();
    }
}

control egress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action discard() { mark_to_drop(std); }
    action rewrite(bit<8> dst) { hdr.tag.dst = dst; }
    table exits {
        key = { std.egress_port: exact @name("port"); }
        actions = { discard; rewrite; NoAction; }
        default_action = NoAction();
    }
    apply { exits.apply(); }
}

NO_CHECKSUM(Verify)
NO_CHECKSUM(Compute)
EMIT_ALL
V1Switch(parse(), Verify(), ingress(), egress(), Compute(), deparser()) main;
