// Packets on which BMv2 aborts, exits or hangs. The first byte picks one.
#include <core.p4>
#include <v1model.p4>

header first_t { bit<8> kind; bit<8> len; }
header half_t { bit<2048> bits; }
header byte_t { bit<8> bits; }
struct headers_t { first_t first; half_t half; half_t other_half; byte_t one_more; }
struct meta_t { bit<8> len; int<8> drawn; bit<9> mirror; }

parser parse(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start { pkt.extract(hdr.first); transition select(hdr.first.kind) { 1: option; 2: flip; default: accept; } }
    state option {
        meta.len = pkt.lookahead<bit<8>>();
        pkt.advance((bit<32>)meta.len * 8);
        transition select(meta.len) { 1: accept; default: option; }
    }
    // It consumes nothing, and is never the same in two rounds running.
    state flip { hdr.first.len = hdr.first.len ^ 1; transition select(hdr.first.len[7:7]) { 1: flip; default: accept; } }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action_profile(4) shared;
    action_profile(4) shared_by_hit;
    action_selector(HashAlgorithm.crc16, 4, 8) ecmp;
    action output(bit<9> port) { std.egress_spec = port; }
    action set(out bit<9> into, bit<9> port) { into = port; }
    action fill() { hdr.half.setValid(); hdr.other_half.setValid(); }
    action overfill() { hdr.half.setValid(); hdr.other_half.setValid(); hdr.one_more.setValid(); }
    action log_first() { log_msg("{}", {hdr.first.len}); }
    action log_adjacent() { log_msg("is {}{}", {hdr.first.kind, hdr.first.len}); }
    action log_apart() { log_msg("is {} {}", {hdr.first.kind, hdr.first.len}); }
    action draw() { random(meta.drawn, -8s2, 8s2); hdr.first.len = (bit<8>)meta.drawn; }
    table does {
        key = { hdr.first.kind: exact @name("kind"); }
        actions = { fill; overfill; log_first; log_adjacent; log_apart; draw; NoAction; }
    }
    table earlier { key = { hdr.first.len: exact @name("len"); } actions = { output; } implementation = shared; }
    table later { key = { hdr.first.len: exact @name("len"); } actions = { output; } implementation = shared; }
    table mirrors { key = { hdr.first.len: exact @name("len"); } actions = { set(meta.mirror); } implementation = shared_by_hit; }
    table ports { key = { hdr.first.len: exact @name("len"); } actions = { set(std.egress_spec); } implementation = shared_by_hit; }
    table spread {
        key = { hdr.first.len: exact @name("len"); std.ingress_port: selector; }
        actions = { output; }
        implementation = ecmp;
    }
    apply {
        std.egress_spec = 1;
        if (hdr.first.isValid()) {
            does.apply();
            if (hdr.first.kind == 3) { earlier.apply(); }
            if (hdr.first.kind == 4) { later.apply(); }
            if (hdr.first.kind == 5) { if (mirrors.apply().hit) { hdr.first.len = (bit<8>)meta.mirror; } else { ports.apply(); } }
            if (hdr.first.kind == 6) { spread.apply(); }
        }
    }
}

control egress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) { apply {} }
control check(inout headers_t hdr, inout meta_t meta) { apply {} }
control compute(inout headers_t hdr, inout meta_t meta) { apply {} }
control deparse(packet_out pkt, in headers_t hdr) { apply { pkt.emit(hdr); } }

V1Switch(parse(), check(), ingress(), egress(), compute(), deparse()) main;
