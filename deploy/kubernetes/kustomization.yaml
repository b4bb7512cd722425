# docs/deployment.md says what must exist first: the image, two Secrets and namespace labels.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: gridlasso
labels:
  - pairs:
      app.kubernetes.io/name: gridlasso
    includeSelectors: true
resources:
  - namespace.yaml
  - api.yaml
  - worker.yaml
  - redis.yaml
  - network-policy.yaml
  - scraping.yaml
  - scaling.yaml
patches:
  - path: pod.patch.yaml
    target: {kind: Deployment}
configMapGenerator:
  - name: gridlasso
    literals:
      - GRIDLASSO_MODEL=/models/grid.model
      - GRIDLASSO_REDIS_URL=redis://gridlasso-redis:6379
      - GRIDLASSO_REDIS_PASSWORD_FILE=/secrets/redis-password
      - GRIDLASSO_READ_TOKEN_FILE=/secrets/read-token
images:
  - name: gridlasso
    newName: gridlasso # where you pushed it
    newTag: 0.2.0
