apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: coastgrid
spec:
  cluster: coastgrid
  minimum: 1
  maximum: 100
