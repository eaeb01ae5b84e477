// Two parties share a packet. Each has a table, and both add to the telemetry.
#include "../../testdata/common.p4"

header shared_t { bit<16> alice; bit<16> bob; bit<16> telemetry; }
struct headers_t { ethernet_t ethernet; shared_t shared; }
struct meta_t { bit<16> load; }

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.shared);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    action report(bit<16> amount) { hdr.shared.telemetry = hdr.shared.telemetry + amount; }

    action set_bob(bit<16> value) { hdr.shared.bob = value; }
    table bobs {
        key = { hdr.shared.bob: exact @name("own"); }
        actions = { set_bob; report; NoAction; }
        default_action = NoAction();
    }

    action set_alice(bit<16> value) { hdr.shared.alice = value; }
    table alices {
        key = { hdr.shared.alice: exact @name("own"); meta.load: range @name("load"); }
        actions = { set_alice; report; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        bobs.apply();
#ifdef MENDED
        meta.load = (bit<16>) std.packet_length;
#else
        meta.load = hdr.shared.telemetry;
#endif
        alices.apply();
        forward.apply();
    }
}

INGRESS_ONLY_SWITCH
