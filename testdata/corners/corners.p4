// What no recorded program has: a `for` loop, a value set, a parser loop with no bound, and recirculation that entries decide.
#include "../common.p4"

header step_t { bit<8> op; bit<8> count; }
header label_t { bit<1> last; bit<7> value; }
struct headers_t { step_t step; label_t label; }
struct meta_t {}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    value_set<bit<8>>(4) labelled;
    state start { packet.extract(hdr.step); transition select(hdr.step.op) { labelled: label; default: accept; } }
    state label { packet.extract(hdr.label); transition select(hdr.label.last) { 0: label; default: accept; } }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }
    action output(port_t port) { std.egress_spec = port; }
    action by_label() { std.egress_spec = hdr.label.isValid() ? (port_t)hdr.label.value : 511; }
    action by_count() {
        std.egress_spec = 0;
        for (bit<8> round = 0; round < (hdr.step.count & 7); round = round + 1) { std.egress_spec = std.egress_spec + 2; }
    }
    table steps {
        key = { hdr.step.op: exact @name("op"); }
        actions = { output; by_label; by_count; drop; }
        default_action = drop();
    }
    apply { if (hdr.step.isValid()) steps.apply(); else drop(); }
}

control egress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action again(bit<8> op) { hdr.step.op = op; recirculate_preserving_field_list(0); }
    table returns {
        key = { std.egress_port: exact @name("port"); }
        actions = { again; NoAction; }
        default_action = NoAction();
    }
    apply { returns.apply(); }
}

NO_CHECKSUM(Verify)
NO_CHECKSUM(Compute)
EMIT_ALL
V1Switch(parse(), Verify(), ingress(), egress(), Compute(), deparser()) main;
