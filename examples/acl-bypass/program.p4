// A firewall whose ACL reads the port from the TCP header only.
#include "../../testdata/common.p4"

struct headers_t { ethernet_t ethernet; ipv4_t ipv4; l4_t tcp; l4_t udp; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.protocol) { TCP: tcp; UDP: udp; default: accept; }
    }
    state tcp { packet.extract(hdr.tcp); transition accept; }
    state udp { packet.extract(hdr.udp); transition accept; }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    table acl {
        key = { hdr.ipv4.protocol: ternary @name("protocol"); hdr.tcp.dport: ternary @name("dport"); }
        actions = { drop; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        forward.apply();
        acl.apply();
    }
}

INGRESS_ONLY_SWITCH
