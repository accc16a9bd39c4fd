# Whoever reaches a Dask scheduler or worker can run code on it, and the operator cannot use TLS.
# This admits only Dask's own pods, the operator, and pods labelled daskboot/client: "true".
# `kubectl port-forward` is not affected.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: daskboot
spec:
  podSelector:
    matchExpressions:
      - key: dask.org/cluster-name
        operator: Exists
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - key: dask.org/cluster-name
                operator: Exists
        - podSelector:
            matchLabels:
              daskboot/client: "true"
        - namespaceSelector:
            matchLabels:
              # The namespace that the operator is installed in.
              kubernetes.io/metadata.name: dask-operator
