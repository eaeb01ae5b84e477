version: 1
sets:
  core_ports: [1..4]
rules:
  - name: hops-kept
    assert: if(egress_port in core_ports && extract_header(hop[0]), emit_header(hop[0]))
  - name: hops-unaltered
    assert: if(egress_port in core_ports && emit_header(hop[0]), constant(hop[0].switch_id) && constant(hop[1].switch_id))
