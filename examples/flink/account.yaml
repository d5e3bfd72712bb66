apiVersion: v1
kind: Namespace
metadata:
  name: flink-example
---
# The job manager makes the task managers' pods with this account.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: flink
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: flink
rules:
  - apiGroups: [""]
    resources: [pods, configmaps]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [apps]
    resources: [deployments, deployments/finalizers]
    verbs: [get, list, watch, update, patch, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: flink
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: flink }
subjects:
  - { kind: ServiceAccount, name: flink }
