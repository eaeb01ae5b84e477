version: 1
rules:
  - name: votes-leave
    at: vote
    assert: forward
