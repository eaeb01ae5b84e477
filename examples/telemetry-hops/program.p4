// Records this switch in one of two telemetry slots, and strips them at the edge.
#include "../../testdata/common.p4"

header trace_t { bit<8> count; }
header hop_t { bit<16> switch_id; }
struct headers_t { ethernet_t ethernet; trace_t trace; hop_t[2] hop; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.trace);
        transition select(hdr.trace.count) { 0: accept; default: first; }
    }
    state first {
        packet.extract(hdr.hop[0]);
        transition select(hdr.trace.count) { 1: accept; default: second; }
    }
    state second { packet.extract(hdr.hop[1]); transition accept; }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    action write_first(bit<16> id) { hdr.hop[0] = { id }; hdr.trace.count = 1; }
    action write_second(bit<16> id) { hdr.hop[1] = { id }; hdr.trace.count = 2; }
    table record {
        key = { hdr.trace.count: exact @name("count"); }
        actions = { write_first; write_second; NoAction; }
        default_action = NoAction();
    }

    action strip() { hdr.hop[0].setInvalid(); hdr.hop[1].setInvalid(); hdr.trace.count = 0; }
    table sinks {
        key = { std.egress_spec: exact @name("port"); }
        actions = { strip; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        forward.apply();
        record.apply();
        sinks.apply();
    }
}

INGRESS_ONLY_SWITCH
