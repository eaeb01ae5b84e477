// Mirrors the traffic of chosen ports to a clone session.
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
    FORWARD_TABLE

    action mirror(bit<32> session) { clone(CloneType.I2E, session); }
    table taps {
        key = { std.ingress_port: exact @name("port"); }
        actions = { mirror; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        forward.apply();
        taps.apply();
    }
}

INGRESS_ONLY_SWITCH
