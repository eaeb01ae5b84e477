// Every way round the end of a control that a monitor has to follow, each at most once for a packet.
#include "../../../../testdata/common.p4"

const bit<8> KEPT = 1;

header data_t { bit<8> a; bit<8> b; bit<16> rest; }
struct headers_t { ethernet_t ethernet; data_t data; }
struct meta_t { @field_list(KEPT) bit<1> again; }

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start { packet.extract(hdr.ethernet); packet.extract(hdr.data); transition accept; }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action set_a(bit<8> a) { hdr.data.a = a; }
    action resubmit_once() { meta.again = 1; resubmit_preserving_field_list(KEPT); }
    action mirror(bit<32> session) { meta.again = 1; clone_preserving_field_list(CloneType.I2E, session, KEPT); }
    action flood(bit<16> group) { std.mcast_grp = group; }
    action drop() { mark_to_drop(std); }
    action stop_if_odd() {
        if (hdr.data.b[0:0] == 1) exit;
        hdr.data.b = 0;
    }
    table first {
        key = { std.ingress_port: exact @name("port"); }
        actions = { set_a; resubmit_once; mirror; flood; drop; stop_if_odd; NoAction; }
        default_action = NoAction();
    }
    apply {
        std.egress_spec = 2;
        if (meta.again == 0) {
            switch (first.apply().action_run) { set_a: { std.egress_spec = 3; } }
        }
    }
}

control egress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action loop(bit<8> a) { meta.again = 1; hdr.data.a = a; recirculate_preserving_field_list(KEPT); }
    action copy(bit<32> session) { meta.again = 1; clone_preserving_field_list(CloneType.E2E, session, KEPT); }
    action cut(bit<32> length) { truncate(length); }
    action strip() { hdr.data.setInvalid(); exit; }
    action discard() { mark_to_drop(std); }
    table last {
        key = { std.egress_port: exact @name("port"); }
        actions = { loop; copy; cut; strip; discard; NoAction; }
        default_action = NoAction();
    }
    apply { if (meta.again == 0) last.apply(); }
}

NO_CHECKSUM(Verify)
NO_CHECKSUM(Compute)
EMIT_ALL
V1Switch(parse(), Verify(), ingress(), egress(), Compute(), deparser()) main;
