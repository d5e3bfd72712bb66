apiVersion: dimtable.io/v1alpha1
kind: DimensionTable
metadata:
  name: products
spec:
  source:
    postgres: { endpoint: "shop-db:5432", database: shop, table: public.products }
    secretRef: { name: shop-db }
  columns:
    - { name: id, type: BIGINT }
    - { name: name, type: STRING }
    - { name: price, type: "DECIMAL(10,2)" }
  key: [id]
  cache: { policy: ALL, ttl: 1m }
  # Prices are frozen in this window. Because of it, the operator runs a keeper, which holds the rows while a job restarts.
  reload:
    timeZone: UTC
    blacklist: ["23:40 -> 00:30"]
---
apiVersion: v1
kind: Secret
metadata:
  name: shop-db
stringData:
  username: reader
  password: change-me
