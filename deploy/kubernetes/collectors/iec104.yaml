# One station. Set its address in both places, and the grid; see docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: collect-iec104
spec:
  replicas: 1
  strategy: {type: Recreate} # a station may allow only one connection
  selector:
    matchLabels: {app.kubernetes.io/instance: collect-iec104}
  template:
    metadata:
      labels: {app.kubernetes.io/instance: collect-iec104}
    spec:
      containers:
        - name: gridlasso
          args:
            - collect
            - iec104
            - --host=192.0.2.1
            - --port=2404
            - --timezone=UTC
            - --points=/maps/iec104.csv
            - --grid=ieee14
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: collect-iec104
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/instance: collect-iec104}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 192.0.2.1/32}
      ports:
        - {port: 2404, protocol: TCP}
