# A standing cluster: kubectl apply -k deploy/kubernetes/cluster
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [cluster.yaml, network-policy.yaml]
images:
  - name: coastgrid
    newName: registry.example.org/coastgrid # where you pushed the image
    newTag: latest
secretGenerator:
  - name: coastgrid-storage
    envs: [storage.env]
generatorOptions:
  disableNameSuffixHash: true # kustomize cannot follow a name into the operator's resources
patches:
  - path: pod.yaml
    target: {kind: DaskCluster}
