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
# Shared file systems ignore fsGroup. Give the volume's root to user 10001 where it is exported, or
# add the group that owns it to `supplementalGroups` in api.yaml and workers.yaml.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: promise-datasets
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 50Gi}
