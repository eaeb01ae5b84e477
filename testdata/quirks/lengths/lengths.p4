// Lengths and signs that BMv2 takes in its own way. The first byte picks one, and the second reports on it.
#include <core.p4>
#include <v1model.p4>

header first_t { bit<8> kind; bit<8> result; bit<8> len; bit<16> sum; }
header options_t { varbit<32> data; }
struct headers_t { first_t first; options_t options; options_t other; }
struct meta_t { int<8> peeked; int<16> wide; }

parser parse(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        pkt.extract(hdr.first);
        transition select(hdr.first.kind) { 1: wraps; 2: twice; 3: peek; 4: both; default: accept; }
    }
    state wraps { pkt.extract(hdr.options, ((bit<32>)hdr.first.len - 5) * 8); transition accept; }
    state twice { pkt.extract(hdr.options, 16); pkt.extract(hdr.options, (bit<32>)hdr.first.len * 8); transition accept; }
    state peek { meta.peeked = pkt.lookahead<int<8>>(); transition accept; }
    state both { pkt.extract(hdr.options, 8); pkt.extract(hdr.other, 8); transition accept; }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action widen(int<8> by) { meta.wide = (int<16>)by; hdr.first.result = meta.wide[15:8]; }
    action output(bit<9> port) { std.egress_spec = port; }
    table literals {
        key = { hdr.first.kind: exact @name("kind"); }
        actions = { widen; NoAction; }
        const entries = { 5: widen(-8s3); 6: widen(8s3); }
    }
    table defaults { key = { hdr.first.len: exact @name("len"); } actions = { widen; } default_action = widen(-8s2); }
    table results { key = { hdr.first.result: exact @name("result"); } actions = { output; NoAction; } }
    apply {
        std.egress_spec = 1;
        hdr.first.result = 0;
        if (std.parser_error == error.PacketTooShort) { hdr.first.result = 1; }
        if (std.parser_error == error.HeaderTooShort) { hdr.first.result = 2; }
        if (std.parser_error == error.ParserInvalidArgument) { hdr.first.result = 3; }
        if (meta.peeked < 0) { hdr.first.result = 4; }
        literals.apply();
        if (hdr.first.kind == 7) { defaults.apply(); }
        if (hdr.first.kind == 8) { truncate(7); }
        // What an earlier packet left in `other` is still there.
        if (hdr.first.kind == 1 && hdr.options.isValid() && hdr.first.len == 5 && hdr.options.data != hdr.other.data) {
            hdr.first.result = 5;
        }
        results.apply();
    }
}

control egress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) { apply {} }
control check(inout headers_t hdr, inout meta_t meta) { apply {} }
control compute(inout headers_t hdr, inout meta_t meta) { apply {
    update_checksum_with_payload(hdr.first.kind == 8, {hdr.first.kind, hdr.first.len}, hdr.first.sum, HashAlgorithm.csum16);
} }
control deparse(packet_out pkt, in headers_t hdr) { apply { pkt.emit(hdr); } }

V1Switch(parse(), check(), ingress(), egress(), compute(), deparse()) main;
