// Sets a packet's priority by its application.
#include "../../testdata/common.p4"

header claim_t { bit<9> application; bit<7> pad; }
struct headers_t { ethernet_t ethernet; ipv4_t ipv4; claim_t claim; }
struct meta_t { bit<9> application; }

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.ipv4);
        packet.extract(hdr.claim);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    action set_class(bit<6> dscp) { hdr.ipv4.dscp = dscp; }
    table classes {
        key = { meta.application: optional @name("application"); hdr.ipv4.protocol: optional @name("protocol"); }
        actions = { set_class; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
#ifdef MENDED
        meta.application = std.ingress_port;
#else
        meta.application = hdr.claim.application;
#endif
        classes.apply();
        forward.apply();
    }
}

INGRESS_ONLY_SWITCH
