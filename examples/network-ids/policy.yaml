version: 1
network:
  links: [[border/2, ids/1], [ids/2, inside/2], [border/3, inside/3]]
rules:
  - name: inspected
    description: What comes from the internet gets to the servers only through the intrusion detector.
    waypoint: {from: border/1, to: inside/1, through: [ids]}
