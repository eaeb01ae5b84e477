// An Ethernet switch that floods what it has no entry for, but never back where it came from.
#include "../../testdata/common.p4"

struct headers_t { ethernet_t ethernet; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }
    action output(port_t port) { std.egress_spec = port; }
    action flood(bit<16> group) { std.mcast_grp = group; }

    table blocked {
        key = { std.ingress_port: exact @name("port"); }
        actions = { drop; NoAction; }
        default_action = NoAction();
    }
    table forward {
        key = { hdr.ethernet.dst: exact @name("dst"); }
        actions = { output; flood; drop; }
        default_action = drop();
    }

    apply {
        if (!hdr.ethernet.isValid()) { mark_to_drop(std); exit; }
        switch (blocked.apply().action_run) { NoAction: { forward.apply(); } }
    }
}

control egress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    apply {
        if (std.egress_port == std.ingress_port) { mark_to_drop(std); }
    }
}

NO_CHECKSUM(Verify) NO_CHECKSUM(Compute) EMIT_ALL
V1Switch(parse(), Verify(), ingress(), egress(), Compute(), deparser()) main;
