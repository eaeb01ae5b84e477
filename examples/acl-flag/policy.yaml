version: 1
rules:
  - name: denied-means-dropped
    at: deny
    assert: "!forward"
