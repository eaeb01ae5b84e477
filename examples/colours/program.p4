// Lets a packet pass only between hosts of the same colour.
#include "../../testdata/common.p4"

struct headers_t { ethernet_t ethernet; ipv4_t ipv4; }
struct meta_t { bit<8> source; bit<8> destination; }

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.ipv4);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    action from(bit<8> colour) { meta.source = colour; }
    table sources {
        key = { hdr.ipv4.src: lpm @name("src"); }
        actions = { from; NoAction; }
        default_action = NoAction();
    }

    action to(bit<8> colour) { meta.destination = colour; }
    table destinations {
        key = { hdr.ipv4.dst: lpm @name("dst"); }
        actions = { to; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        sources.apply();
        destinations.apply();
        if (meta.source == meta.destination) forward.apply(); else drop();
    }
}

INGRESS_ONLY_SWITCH
