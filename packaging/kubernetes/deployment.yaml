apiVersion: apps/v1
kind: Deployment
metadata:
  name: p4gate
spec:
  # Two gates for one switch would each miss the other's writes, so not even an update may overlap them.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: p4gate}
  template:
    metadata:
      labels: {app.kubernetes.io/name: p4gate}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9580"}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: p4gate
          image: p4gate
          args: [serve, --config, /etc/p4gate/gate.yaml, --json]
          ports:
            - {name: http, containerPort: 9580}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/p4gate, readOnly: true}
      volumes:
        - name: config
          configMap: {name: p4gate}
