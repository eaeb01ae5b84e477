// A key-value cache in the switch.
#include "../../testdata/common.p4"

header lookup_t { bit<16> query; bit<32> value; bit<8> found; }
header status_t { bit<8> served; }
struct headers_t { ethernet_t ethernet; status_t status; lookup_t lookup; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.status);
        packet.extract(hdr.lookup);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    action hint(bit<32> value) { hdr.lookup.value = value; }
    action serve(bit<32> value) {
        hdr.lookup.value = value;
#ifdef MENDED
        hdr.lookup.found = 1;
#else
        hdr.status.served = 1;
#endif
    }
    table cache {
        key = { hdr.lookup.query: exact @name("query"); }
        actions = { hint; serve; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        cache.apply();
        forward.apply();
    }
}

INGRESS_ONLY_SWITCH
