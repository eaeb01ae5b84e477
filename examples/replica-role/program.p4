// One switch of a replication chain.
#include "../../testdata/common.p4"

header chain_t { bit<8> role; bit<8> committed; bit<32> value; }
struct headers_t { ethernet_t ethernet; chain_t chain; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.chain);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    action propose(bit<32> value) { hdr.chain.value = value; }
    action reply() {
        hdr.chain.committed = 1;
#ifndef MENDED
        std.egress_spec = std.ingress_port;
#endif
    }
    table roles {
        key = { hdr.chain.role: exact @name("role"); }
        actions = { propose; reply; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        forward.apply();
        roles.apply();
    }
}

INGRESS_ONLY_SWITCH
