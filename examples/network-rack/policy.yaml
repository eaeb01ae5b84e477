version: 1
network: {topology: topology.json}
rules:
  - name: rack-local
    locality: [left, right]
    when: ipv4.dst in 10.1.0.0/16
  - name: storage-reachable
    reach: {from: h1, to: h2}
    when: ipv4.dst in 10.1.2.0/24 && ipv4.ttl > 8
