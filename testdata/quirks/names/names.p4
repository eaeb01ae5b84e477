// What the compiler renames or hides, and what a rule may take for something else.
#include <core.p4>
#include <v1model.p4>

header first_t { bit<8> kind; bit<8> id; }
header tag_t { bit<8> id; }
header ip_t { bit<8> dst; bit<8> ttl; }
header label_t { bit<7> value; bit<1> last; }
struct outer_t { first_t first; tag_t tag; ip_t ip4; }
struct headers_t { outer_t outer; label_t[2] labels; }
struct lookup_t { bit<8> vlan; bit<8> next_id; bit<8> l4_port; }
struct stage_t { lookup_t lkp; bit<8> seen; }
struct meta_t { stage_t ingress; bit<8> ingress_lkp_vlan; bit<8> before; bit<8> after; }

register<bit<8>>(1) cell;

parser parse(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        pkt.extract(hdr.outer.first);
        transition select(hdr.outer.first.kind) { 1: tag; 2: ip; 3: label; default: accept; }
    }
    state tag { pkt.extract(hdr.outer.tag); hdr.outer.tag.setInvalid(); transition accept; }
    state ip { pkt.extract(hdr.outer.ip4); transition accept; }
    state label { pkt.extract(hdr.labels.next); transition select(hdr.labels.last.last) { 1: accept; default: label; } }
}

// It sees only the inner structs, so the source that p4c quotes lacks their names.
control classify(inout outer_t hdr, inout stage_t stage) {
    apply {
        stage.lkp.next_id = hdr.first.id;
        stage.lkp.vlan = hdr.first.kind;
        if (hdr.ip4.isValid()) { stage.seen = hdr.ip4.dst; }
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    counter(1, CounterType.packets) denied;
    action drop() { mark_to_drop(std); }
    action deny() { denied.count(0); drop(); }
    action output(bit<9> port) { std.egress_spec = port; }
    action hop() { hdr.outer.ip4.ttl = hdr.outer.ip4.ttl - 1; }
    action untag() { hdr.outer.ip4.setInvalid(); }
    action push() { hdr.labels.push_front(1); }
    action pop() { hdr.labels.pop_front(1); }
    action read_twice() { cell.read(meta.before, 0); cell.read(meta.after, 0); }
    action read_once() { cell.read(meta.before, 0); }
    action read_again() { cell.read(meta.after, 0); }
    table ports { key = { std.ingress_port: exact @name("in"); } actions = { output; drop; } default_action = drop(); }
    table acl {
        key = { hdr.outer.ip4.isValid(): ternary @name("is_ip"); hdr.outer.ip4.dst: ternary @name("dst"); hdr.outer.first.kind: ternary @name("kind"); }
        actions = { deny; drop; output; hop; untag; push; pop; read_twice; read_once; NoAction; }
    }
    table second { key = { meta.ingress.lkp.next_id: exact @name("id"); } actions = { read_again; NoAction; } }
    table errors { key = { std.parser_error: exact @name("code"); } actions = { drop; NoAction; } }
    apply {
        classify.apply(hdr.outer, meta.ingress);
        meta.ingress_lkp_vlan = hdr.outer.first.id;
        ports.apply();
        acl.apply();
        second.apply();
        errors.apply();
        if (meta.before != meta.after) { std.egress_spec = 9; }
        if (hdr.outer.first.isValid() && hdr.outer.first.id == 99) { drop(); }
    }
}

control egress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) { apply {} }
control check(inout headers_t hdr, inout meta_t meta) { apply {} }
control compute(inout headers_t hdr, inout meta_t meta) { apply {} }
control deparse(packet_out pkt, in headers_t hdr) { apply { pkt.emit(hdr); } }

V1Switch(parse(), check(), ingress(), egress(), compute(), deparse()) main;
