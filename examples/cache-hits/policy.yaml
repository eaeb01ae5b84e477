version: 1
labels:
  order: [low < high]
  fields:
    high: [lookup]
rules:
  - name: query-stays-secret
    noninterference: true
