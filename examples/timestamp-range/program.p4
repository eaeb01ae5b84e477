// Forwards a stream during its time slot. The range match is narrower than the timestamp.
#include "../../testdata/common.p4"

header media_t { bit<16> stream; bit<32> timestamp; }
struct headers_t { ethernet_t ethernet; media_t media; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.media);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }
    action output(port_t port) { std.egress_spec = port; }
    table schedule {
        key = {
            hdr.media.stream: exact @name("stream");
            hdr.media.timestamp[31:16]: ternary @name("lap");
            hdr.media.timestamp[15:0]: range @name("tick");
        }
        actions = { output; drop; }
        default_action = drop();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        schedule.apply();
    }
}

INGRESS_ONLY_SWITCH
