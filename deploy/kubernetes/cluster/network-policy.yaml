# Whoever can reach a Dask scheduler or worker can run code there, with the keys to the storage.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: coastgrid
spec:
  podSelector:
    matchExpressions:
      - {key: dask.org/cluster-name, operator: In, values: [coastgrid, coastgrid-job]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: dask.org/cluster-name, operator: In, values: [coastgrid, coastgrid-job]}
        - podSelector:
            matchLabels: {coastgrid/client: "true"}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator} # it scales the workers through the scheduler
