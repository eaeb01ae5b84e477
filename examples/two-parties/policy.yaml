version: 1
labels:
  order: [bottom < alice < top, bottom < bob < top]
  fields:
    alice: [shared.alice]
    bob: [shared.bob]
    top: [shared.telemetry]
rules:
  - name: parties-apart
    noninterference: true
