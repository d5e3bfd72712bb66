# A database to try things on. It has no volume, so each new pod starts from shop.sql.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop-db
spec:
  selector:
    matchLabels: { app: shop-db }
  template:
    metadata:
      labels: { app: shop-db }
    spec:
      automountServiceAccountToken: false
      containers:
        - name: postgres
          image: postgres:18
          env:
            - { name: POSTGRES_DB, value: shop }
            # The image demands a password for its superuser. Inside the pod, psql needs none.
            - name: POSTGRES_PASSWORD
              valueFrom: { fieldRef: { fieldPath: metadata.uid } }
          readinessProbe:
            tcpSocket: { port: 5432 }
            periodSeconds: 2
          resources:
            requests: { cpu: 100m, memory: 128Mi }
          volumeMounts:
            - { name: sql, mountPath: /docker-entrypoint-initdb.d }
      volumes:
        - name: sql
          configMap: { name: shop-sql }
---
apiVersion: v1
kind: Service
metadata:
  name: shop-db
spec:
  selector: { app: shop-db }
  ports:
    - port: 5432
