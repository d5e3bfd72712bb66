apiVersion: v1
kind: Namespace
metadata:
  name: spark-example
---
# The driver makes the executors' pods with this account, and cleans up after them.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: spark
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: spark
rules:
  - apiGroups: [""]
    resources: [pods, configmaps, services, persistentvolumeclaims]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: spark
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: spark }
subjects:
  - { kind: ServiceAccount, name: spark }
