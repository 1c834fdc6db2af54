apiVersion: apps/v1
kind: Deployment
metadata:
  name: promise-scheduler
spec:
  replicas: 1
  strategy: {type: Recreate}  # two at once would split the workers between them
  selector:
    matchLabels: {app.kubernetes.io/name: promise, app.kubernetes.io/component: scheduler}
  template:
    metadata:
      labels: {app.kubernetes.io/name: promise, app.kubernetes.io/component: scheduler}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # their variables would be named PROMISE_*, like our settings
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: promise-train
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          command: [dask, scheduler, --host, 0.0.0.0, --port, "8786",
                    --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
          ports:
            - {name: dask, containerPort: 8786}
          readinessProbe:
            exec:
              command: [python, /opt/promise/healthcheck.py, scheduler, "8787"]
            timeoutSeconds: 5
          livenessProbe:
            exec:
              command: [python, /opt/promise/healthcheck.py, scheduler, "8787"]
            initialDelaySeconds: 30
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: promise-scheduler
spec:
  selector: {app.kubernetes.io/name: promise, app.kubernetes.io/component: scheduler}
  ports:
    - {name: dask, port: 8786}
