# Only this namespace's controllers may write, and only the namespace `monitoring` may read the page and the metrics.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: p4gate
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: p4gate}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {p4gate/controller: "true"}
      ports: [{port: 9559}, {port: 9560}]
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 9580}]
