# Whoever reaches the scheduler or a worker can run code on it, so only our own pods may.
# A network plugin that does not enforce policies ignores this file without a word.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: promise-private
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: promise}
  policyTypes: [Ingress]
  ingress:
    # On any port, as workers take free ones.
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: promise}
---
# The API checks a token, so anyone may call it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: promise-api
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: promise, app.kubernetes.io/component: api}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {port: 8000, protocol: TCP}
