version: 1
labels:
  order: [low < high]
  fields:
    high: [tunnel]
rules:
  - name: topology-stays-private
    noninterference: true
