# One gate for one network. Copy this folder for each network, and give each its own namespace.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: network-a
resources: [deployment.yaml, service.yaml, network-policy.yaml]
images:
  - {name: p4gate, newName: registry.example/p4gate, newTag: 0.1.0}
configMapGenerator:
  - name: p4gate
    files: [gate.yaml, policy.yaml]
    # The name stays, so a changed policy is taken up by the running gate.
    options: {disableNameSuffixHash: true}
