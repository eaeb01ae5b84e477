version: 1
labels:
  order: [low < high]
  fields:
    high: [reroute.hops]
rules:
  - name: hops-stay-secret
    noninterference: true
