version: 1
rules:
  - name: ttl-counts-down
    assert: if(forward, out(ipv4.ttl) > 0 && out(ipv4.ttl) < ipv4.ttl)
    monitor: drop
