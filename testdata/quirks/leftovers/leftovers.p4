// A parser that goes by what an earlier packet left in a header. A clone is parsed anew, and may find something else.
#include <core.p4>
#include <v1model.p4>

header byte_t { bit<8> value; }
header long_t { bit<64> value; }
struct headers_t { byte_t first; byte_t tag; long_t added; byte_t absent; }
struct meta_t {}

parser parse(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start { pkt.extract(hdr.first); transition select(hdr.absent.value) { 0: accept; default: tag; } }
    state tag { pkt.extract(hdr.tag); transition accept; }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    apply {
        std.egress_spec = 1;
        hdr.absent.value = 1;
        clone(CloneType.I2E, 1);
    }
}

control egress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
        apply {
        if (hdr.first.isValid()) {
            if (hdr.first.value == 7 && std.instance_type == 0) {
                recirculate_preserving_field_list(0);
                if (hdr.tag.isValid()) { hdr.added.setValid(); }
            }
            hdr.first.value = hdr.tag.isValid() ? 8w1 : 8w0;
        }
    }
}
control check(inout headers_t hdr, inout meta_t meta) { apply {} }
control compute(inout headers_t hdr, inout meta_t meta) { apply {} }
control deparse(packet_out pkt, in headers_t hdr) { apply { pkt.emit(hdr); } }

V1Switch(parse(), check(), ingress(), egress(), compute(), deparse()) main;
