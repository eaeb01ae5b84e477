version: 1
network:
  links: [[s1/2, s2/2], [s1/3, s2/3]]
rules:
  - {name: no-storms, loop_free: true}
