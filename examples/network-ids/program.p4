// An IPv4 router.
#include "../../testdata/common.p4"

struct headers_t { ethernet_t ethernet; ipv4_t ipv4; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.type) { TYPE_IPV4: ipv4; default: accept; }
    }
    state ipv4 {
        packet.extract(hdr.ipv4);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }
    action route(port_t port) {
        std.egress_spec = port;
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
    }
    action translate(port_t port, bit<32> dst) {
        route(port);
        hdr.ipv4.dst = dst;
    }
    table routes {
        key = { hdr.ipv4.dst: lpm @name("dst"); }
        actions = { route; translate; drop; }
        default_action = drop();
    }

    apply {
        if (!hdr.ipv4.isValid() || hdr.ipv4.ttl <= 1) { mark_to_drop(std); exit; }
        routes.apply();
    }
}

INGRESS_ONLY_SWITCH
