// Raises the priority of packets that have been rerouted often.
#include "../../testdata/common.p4"

header reroute_t { bit<8> links_tried; bit<8> hops; }
struct headers_t { ethernet_t ethernet; ipv4_t ipv4; reroute_t reroute; }
struct meta_t { bit<8> failures; }

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.ipv4);
        packet.extract(hdr.reroute);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    action hurry(bit<6> dscp) { hdr.ipv4.dscp = dscp; }
    table urgency {
        key = { std.egress_spec: exact @name("port"); meta.failures: range @name("failures"); }
        actions = { hurry; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
#ifdef MENDED
        meta.failures = hdr.reroute.links_tried;
#else
        meta.failures = hdr.reroute.links_tried - hdr.reroute.hops;
#endif
        forward.apply();
        urgency.apply();
    }
}

INGRESS_ONLY_SWITCH
