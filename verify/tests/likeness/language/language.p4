// The parts of the language that the other programs leave out, to be held against what p4c makes of them.
#include "../../../../testdata/common.p4"

#define COUNTED(name) counter(4, CounterType.packets) name##_hits;

enum bit<8> Kind { Plain = 0, Short = 1, Long = 2 }
enum Phase { Early, Late }
type bit<8> zone_t;
error { BadLength }

header kind_t { Kind kind; bit<7> count; bool is_last; }
header short_t { bit<8> value; }
header long_t { int<8> offset; bit<8> value; }
header_union body_t { short_t short; long_t long; }
header hop_t { bit<8> id; }
struct pair<T> { T low; T high; }
struct headers_t { kind_t kind; body_t body; hop_t[3] hops; }
struct meta_t { pair<bit<8>> range; zone_t zone; Phase phase; }

const int WIDTH = 8;
const pair<bit<WIDTH>> BOUNDS = { high = (1 << WIDTH) - 56, low = 3 };

T either<T>(in bool is_first, in T first, in T second) {
    if (is_first) { return first; }
    return second;
}

bit<8> take(inout bit<8> stock, in bit<8> amount = 1) {
    stock = stock |-| amount;
    return stock;
}

parser Body(packet_in packet, in Kind kind, out body_t body)(int<8> floor) {
    state start {
        transition select(kind) { Kind.Short: short; Kind.Long: long; default: accept; }
    }
    state short { packet.extract(body.short); transition accept; }
    state long {
        packet.extract(body.long);
        verify(body.long.offset > floor, error.BadLength);
        transition accept;
    }
}

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    Body(-100) body;
    value_set<bit<8>>(2) known;
    state start {
        packet.extract(hdr.kind);
        body.apply(packet, hdr.kind.kind, hdr.body);
        transition select(hdr.kind.count) { 1 .. 3: hop; 0x40 &&& 0x40: peek; _: accept; }
    }
    state peek { transition select(packet.lookahead<hop_t>().id) { known: hop; _: accept; } }
    state hop {
        packet.extract(hdr.hops.next);
        transition select(hdr.hops.last.id[7:7]) { 1: hop; 0: accept; }
    }
}

control Clamp(inout bit<8> value, in pair<bit<8>> range)(bit<8> slack) {
    COUNTED(clamp)
    action widen(inout bit<8> target, bit<8> by) { target = target |+| by; clamp_hits.count(0); }
    table exceptions {
        key = { value: exact @name("value"); }
        actions = { widen(value); NoAction; }
        size = 4 * kind_t.minSizeInBits();
    }
    apply {
        if (exceptions.apply().hit) { return; }
        value = either(value > range.high + slack, range.high, value < range.low ? range.low : value);
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    Clamp(0) strict;
    Clamp(slack = 5) lenient;
    action drop() { mark_to_drop(std); }
    action deny() { meta.phase = Phase.Late; drop(); }
    action enter(zone_t zone, port_t port) {
        meta.zone = zone;
        std.egress_spec = port;
        if (port == std.ingress_port) { deny(); }
    }
    table zones {
        key = { hdr.kind.kind: exact @name("kind"); hdr.kind.count[3:0]: ternary @name("count"); }
        actions = { enter; deny; }
        default_action = enter((zone_t)8w1, 2);
    }
    action mirror() { clone(CloneType.I2E, 1); }
    action_profile(4) taps;
    table tapped {
        key = { std.ingress_port: exact @name("port"); }
        actions = { mirror; NoAction; }
        implementation = taps;
    }
    apply {
        switch (tapped.apply().action_run) { mirror: {} default: { hdr.kind.count = 0; } }
        if (std.parser_error == error.BadLength || !hdr.kind.isValid()) { drop(); exit; }
        meta.range = BOUNDS;
        meta.phase = Phase.Early;
        switch (zones.apply().action_run) { deny: { return; } }
        switch (hdr.kind.kind) {
            Kind.Plain:
            Kind.Short: { hdr.body.short = { (bit<8>)meta.zone }; strict.apply(hdr.body.short.value, meta.range); }
            default: {
                if (hdr.body.long.isValid()) {
                    lenient.apply(range = { 1, 9 }, value = hdr.body.long.value);
                    hdr.body.long.offset = hdr.body.long.offset >> 1;
                }
            }
        }
        tuple<bit<8>, bool> found = { take(meta.range.high, (bit<8>)hdr.kind.count), meta.phase == Phase.Late };
        hdr.hops.push_front(1);
        hdr.hops[0] = { found[0] - take(meta.range.high) };
        hdr.kind.is_last = found[1];
    }
}

INGRESS_ONLY_SWITCH
