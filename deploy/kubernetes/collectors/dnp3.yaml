# One station. Set its address in both places, and the grid; see docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: collect-dnp3
spec:
  replicas: 1
  strategy: {type: Recreate} # a station may allow only one connection
  selector:
    matchLabels: {app.kubernetes.io/instance: collect-dnp3}
  template:
    metadata:
      labels: {app.kubernetes.io/instance: collect-dnp3}
    spec:
      containers:
        - name: gridlasso
          args:
            - collect
            - dnp3
            - --host=192.0.2.1
            - --port=20000
            - --outstation=10
            - --points=/maps/dnp3.csv
            - --grid=ieee14
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: collect-dnp3
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/instance: collect-dnp3}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 192.0.2.1/32}
      ports:
        - {port: 20000, protocol: TCP}
