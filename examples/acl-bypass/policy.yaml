version: 1
rules:
  - name: no-dns
    assert: if(tcp.dport == 53 || udp.dport == 53, !forward)
