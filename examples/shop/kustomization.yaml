# What the examples share: a small PostgreSQL, and its table `products` as a DimensionTable.
# Each example gives these a namespace of its own.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [database.yaml, products.yaml]
configMapGenerator:
  - name: shop-sql
    files: [shop.sql]
