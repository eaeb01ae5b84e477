// A router that leaves the TTL check to a table.
#include "../../testdata/common.p4"

struct headers_t { ethernet_t ethernet; ipv4_t ipv4; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.ipv4);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }

    table expired {
        key = { hdr.ipv4.ttl: exact @name("ttl"); }
        actions = { drop; NoAction; }
        default_action = NoAction();
    }

    action route(port_t port) {
        std.egress_spec = port;
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
    }
    table routes {
        key = { hdr.ipv4.dst: lpm @name("dst"); }
        actions = { route; drop; }
        default_action = drop();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        switch (expired.apply().action_run) { NoAction: { routes.apply(); } }
    }
}

INGRESS_ONLY_SWITCH
