apiVersion: apps/v1
kind: Deployment
metadata:
  name: promise-worker
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: promise, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: promise, app.kubernetes.io/component: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # their variables would be named PROMISE_*, like our settings
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001  # the API's user, so that whatever it writes can be read
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: promise-train
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # Keep --workers equal to the CPU request.
          command: [promise, worker, "tcp://promise-scheduler:8786", --workers, "1"]
          # No liveness probe: the command replaces dead and hung workers by itself.
          readinessProbe:
            exec:
              command: [python, /opt/promise/healthcheck.py, worker, "8786"]
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: datasets, mountPath: /var/lib/promise/datasets, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: datasets
          persistentVolumeClaim: {claimName: promise-datasets, readOnly: true}
        - {name: tmp, emptyDir: {}}
