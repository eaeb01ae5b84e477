version: 1
labels:
  order: [low < high]
  fields:
    high: [chain]
rules:
  - name: role-stays-secret
    noninterference: true
