version: 1
sets:
  red: [10.1.0.0/16]
  blue: [10.2.0.0/16]
rules:
  - name: colours-apart
    assert: if(ipv4.src in red && ipv4.dst in blue || ipv4.src in blue && ipv4.dst in red, !forward)
