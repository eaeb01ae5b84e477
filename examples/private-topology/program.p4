// A gateway into a private network, whose path lengths are secret.
#include "../../testdata/common.p4"

header tunnel_t { bit<16> exit_node; bit<8> ttl; }
struct headers_t { ethernet_t ethernet; tunnel_t tunnel; ipv4_t ipv4; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.tunnel);
        packet.extract(hdr.ipv4);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    action direct(bit<16> exit_node) { hdr.tunnel.exit_node = exit_node; }
    action relay(bit<16> exit_node, @label("high") bit<8> hops) {
        hdr.tunnel.exit_node = exit_node;
#ifdef MENDED
        hdr.tunnel.ttl = hdr.ipv4.ttl - hops;
#else
        hdr.ipv4.ttl = hdr.ipv4.ttl - hops;
#endif
    }
    table paths {
        key = { hdr.ipv4.dst: lpm @name("dst"); }
        actions = { direct; relay; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        paths.apply();
        forward.apply();
    }
}

INGRESS_ONLY_SWITCH
