apiVersion: apps/v1
kind: Deployment
metadata:
  name: promise-api
spec:
  replicas: 1
  strategy: {type: Recreate}  # a home has one server at a time
  selector:
    matchLabels: {app.kubernetes.io/name: promise, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: {app.kubernetes.io/name: promise, app.kubernetes.io/component: api}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # their variables would be named PROMISE_*, like our settings
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        # For the home only. NFS ignores it: storage.yaml says who must own the datasets.
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: api
          image: promise-train
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          command: [promise, serve, --host, 0.0.0.0, --port, "8000",
                    --scheduler, "tcp://promise-scheduler:8786"]
          env:
            - name: PROMISE_TOKEN
              valueFrom:
                secretKeyRef: {name: promise, key: token}
            - name: NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            # Add the name of your Ingress.
            - name: PROMISE_ALLOWED_HOSTS
              value: promise-api,promise-api.$(NAMESPACE),promise-api.$(NAMESPACE).svc,promise-api.$(NAMESPACE).svc.cluster.local
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: 8000}
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /healthz, port: 8000}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: 8000}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 8Gi}
          volumeMounts:
            - {name: home, mountPath: /var/lib/promise/home}
            - {name: datasets, mountPath: /var/lib/promise/datasets}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: home
          persistentVolumeClaim: {claimName: promise-home}
        - name: datasets
          persistentVolumeClaim: {claimName: promise-datasets}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: promise-api
spec:
  selector: {app.kubernetes.io/name: promise, app.kubernetes.io/component: api}
  ports:
    - {name: http, port: 8000}
