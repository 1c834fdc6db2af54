# The database, checkpoints and models. SQLite needs a block device here, never NFS.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: promise-home
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 50Gi}
---
# Imported datasets, which every worker reads. Needs a storage class that many nodes can mount.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: promise-datasets
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 50Gi}
