version: 1
rules:
  - name: headers-present
    safety: [invalid_header_write]
