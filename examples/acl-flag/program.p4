// An ACL whose verdict is a flag, which only the routing branch looks at.
#include "../../testdata/common.p4"

struct headers_t { ethernet_t ethernet; ipv4_t ipv4; }
struct meta_t { bool denied; }

parser parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        packet.extract(hdr.ipv4);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    FORWARD_TABLE

    action deny() { meta.denied = true; }
    table acl {
        key = { std.ingress_port: optional @name("port"); hdr.ipv4.src: ternary @name("src"); }
        actions = { deny; NoAction; }
        default_action = NoAction();
    }

    action route() {}
    action bridge() {}
    table mode {
        key = { std.ingress_port: exact @name("port"); }
        actions = { route; bridge; }
        default_action = route();
    }

    table routes {
        key = { hdr.ipv4.dst: lpm @name("dst"); }
        actions = { output; drop; }
        default_action = drop();
    }

    apply {
        if (std.parser_error != error.NoError) { mark_to_drop(std); exit; }
        acl.apply();
        switch (mode.apply().action_run) {
            route: { if (meta.denied) drop(); else routes.apply(); }
            bridge: { forward.apply(); }
        }
    }
}

INGRESS_ONLY_SWITCH
