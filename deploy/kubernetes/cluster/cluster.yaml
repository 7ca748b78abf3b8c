apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: coastgrid
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: coastgrid
          args: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            periodSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "1", memory: 2Gi}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: coastgrid
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 10
    spec:
      containers:
        - name: worker
          image: coastgrid
          # Kubernetes limits the memory and restarts a worker, so Dask need not.
          args:
            [dask, worker, $(DASK_SCHEDULER_ADDRESS), --name, $(DASK_WORKER_NAME), --nthreads, "1", --no-nanny,
             --memory-limit, "0", --no-dashboard]
          envFrom:
            - secretRef: {name: coastgrid-storage}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "1", memory: 4Gi}
