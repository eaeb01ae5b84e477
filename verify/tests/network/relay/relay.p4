// Forwards, relabels or floods a packet of which only three bits matter. With -DFLIPPING, each hop inverts the tag.
#include "../../../../testdata/common.p4"

header label_t { bit<2> dst; bit<1> tag; bit<5> rest; }
struct headers_t { label_t label; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.label);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }
    action output(port_t port) { std.egress_spec = port; }
    action relabel(port_t port, bit<2> dst) { std.egress_spec = port; hdr.label.dst = dst; }
    action flood(bit<16> group) { std.mcast_grp = group; }

    table hops {
        key = {
            std.ingress_port: ternary @name("port");
            hdr.label.dst: ternary @name("dst");
            hdr.label.tag: ternary @name("tag");
        }
        actions = { output; relabel; flood; drop; }
        default_action = drop();
    }

    apply {
        if (!hdr.label.isValid()) { mark_to_drop(std); exit; }
        hops.apply();
#ifdef FLIPPING
        hdr.label.tag = ~hdr.label.tag;
#endif
    }
}

control egress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    apply {
        if (std.mcast_grp != 0 && std.egress_port == std.ingress_port) { mark_to_drop(std); }
    }
}

NO_CHECKSUM(Verify) NO_CHECKSUM(Compute) EMIT_ALL
V1Switch(parse(), Verify(), ingress(), egress(), Compute(), deparser()) main;
