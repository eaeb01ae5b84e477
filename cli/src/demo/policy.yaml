version: 1
sets:
  red: [1, 2]
  blue: [3, 4]
rules:
  - name: red-not-to-blue
    assert: if(ingress_port in red, !(egress_port in blue))
  - name: blue-not-to-red
    assert: if(ingress_port in blue, !(egress_port in red))
