version: 1
rules:
  - name: no-duplicates
    assert: if(cloned && forward, egress_port != original_port)
