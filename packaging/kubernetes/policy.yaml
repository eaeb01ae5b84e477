# Replace this with the network's policy. `p4gate init` prints one to start from.
version: 1
mode: audit
rules:
  - name: tenant-stays-on-its-ports
    assert: if(forward && ingress_port in [1, 2], egress_port in [1, 2])
