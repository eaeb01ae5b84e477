version: 1
labels:
  order: [trusted < forgeable]
  fields:
    forgeable: [claim]
rules:
  - name: priority-is-trusted
    noninterference: true
