# Each switch needs its port here, in service.yaml and in network-policy.yaml.
version: 1
http: "0.0.0.0:9580"
policy: policy.yaml
audit: "-"
cpu_port: 255
switches:
  - {name: s1, listen: "0.0.0.0:9559", switch: "192.0.2.1:9559"}
  - {name: s2, listen: "0.0.0.0:9560", switch: "192.0.2.2:9559"}
