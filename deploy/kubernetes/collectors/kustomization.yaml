# docs/deployment.md says what must exist first. Keep one file for each station.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: gridlasso-collectors
resources:
  - namespace.yaml
  - iec104.yaml
  - dnp3.yaml
patches:
  - path: pod.patch.yaml
    target: {kind: Deployment}
images:
  - name: gridlasso
    newName: gridlasso # where you pushed it
    newTag: 0.2.0
