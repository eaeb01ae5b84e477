// A consensus acceptor that drops every message unless a later table releases it.
#include "../../testdata/common.p4"

const bit<8> VOTE = 2;

header consensus_t { bit<8> kind; bit<16> round; bit<32> value; }
struct headers_t { ethernet_t ethernet; consensus_t consensus; }
struct meta_t { bool discard; }

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.consensus);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action vote(port_t learner) {
        hdr.consensus.kind = VOTE;
        std.egress_spec = learner;
    }
    table acceptor {
        key = { hdr.consensus.kind: exact @name("kind"); }
        actions = { vote; NoAction; }
        default_action = NoAction();
    }

    action keep() { meta.discard = false; }
    table release {
        key = { hdr.consensus.kind: exact @name("kind"); }
        actions = { keep; NoAction; }
        default_action = NoAction();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        meta.discard = true;
        acceptor.apply();
        release.apply();
        if (meta.discard) mark_to_drop(std);
    }
}

INGRESS_ONLY_SWITCH
