version: 1
http: 9580
policy: policy.yaml
audit: /var/log/p4gate/audit.jsonl
switches:
  - {name: s1, listen: 9559, switch: "192.0.2.1:9559", cpu_port: 255}
