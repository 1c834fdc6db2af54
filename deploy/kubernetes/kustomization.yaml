apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - network-policy.yaml
  - storage.yaml
  - scheduler.yaml
  - workers.yaml
  - api.yaml
images:
  # Where you pushed the image. All three parts must run the same release.
  - name: promise-train
    newName: registry.example.org/promise-train
    newTag: "0.3.0"
