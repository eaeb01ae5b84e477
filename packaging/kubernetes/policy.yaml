# Replace this with the network's policy. `p4gate init` prints one to start from.
version: 1
mode: audit
rules:
  - {name: parses-again, well_formed: true}
