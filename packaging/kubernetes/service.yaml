apiVersion: v1
kind: Service
metadata:
  name: p4gate
spec:
  selector: {app.kubernetes.io/name: p4gate}
  # One switch that is down makes the pod unready. Controllers must still reach the others.
  publishNotReadyAddresses: true
  ports:
    - {name: s1, port: 9559}
    - {name: s2, port: 9560}
    - {name: http, port: 9580}
