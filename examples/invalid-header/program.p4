// Rewrites VLAN ids. Only the entries decide whether the tag is there.
#include "../../testdata/common.p4"

struct headers_t { ethernet_t ethernet; vlan_t vlan; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.type) { TYPE_VLAN: vlan; default: accept; }
    }
    state vlan { packet.extract(hdr.vlan); transition accept; }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    action set_vid(bit<12> vid) { hdr.vlan.vid = vid; }
    action push_tag(bit<12> vid) {
        hdr.vlan = { 0, 0, vid, hdr.ethernet.type };
        hdr.ethernet.type = TYPE_VLAN;
    }
    table tagging {
        key = { std.ingress_port: exact @name("port"); hdr.vlan.isValid(): ternary @name("tagged"); }
        actions = { set_vid; push_tag; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        tagging.apply();
        forward.apply();
    }
}

INGRESS_ONLY_SWITCH
