# The standing cluster, with as many workers as there is work for: kubectl apply -k deploy/kubernetes/autoscaling
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../cluster, autoscaler.yaml]
