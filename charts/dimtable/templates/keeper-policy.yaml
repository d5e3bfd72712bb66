{{- /*
RBAC cannot narrow the right to make workloads, and a workload can use any Secret and service account of its namespace. So
this policy lets the operator make and delete keepers alone: their label, our image, no token and no volume.

It lists the fields that may be set, so a field of a later Kubernetes is refused. The others in those lists are defaults
that the API server fills in.
*/}}
{{- $name := print (include "dimtable.name" .) "-keepers" }}
{{- $podFields := list "automountServiceAccountToken" "containers" "dnsPolicy" "nodeSelector" "priorityClassName" "restartPolicy" "schedulerName" "securityContext" "terminationGracePeriodSeconds" "tolerations" }}
{{- $containerFields := list "args" "image" "imagePullPolicy" "name" "resources" "securityContext" "terminationMessagePath" "terminationMessagePolicy" }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "dimtable.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [apps]
        apiVersions: ["*"]
        resources: [deployments, statefulsets]
        operations: [CREATE, UPDATE, DELETE]
  matchConditions:
    - name: by-the-operator
      expression: request.userInfo.username == 'system:serviceaccount:{{ .Release.Namespace }}:{{ include "dimtable.name" . }}'
  variables:
    - name: deletes
      expression: request.operation == 'DELETE'
    - name: workload
      expression: "dyn(variables.deletes ? oldObject : object)"
    - name: pod
      expression: variables.workload.spec.template.spec
  validations:
    - expression: >-
        [variables.workload, variables.workload.spec.template].all(each,
          has(each.metadata.labels) && 'dimtable.io/managed-keeper' in each.metadata.labels)
      reason: Forbidden
      message: the operator may make and delete only keepers, which have the label dimtable.io/managed-keeper
    - expression: >-
        variables.deletes || size(variables.pod.containers) == 1 && variables.pod.containers.all(container,
          container.image == {{ include "dimtable.sidecarImage" . | quote }} && container.args == ['idle']
          && container.all(field, field in {{ toJson $containerFields }})
          && container.securityContext.all(field, field in ['allowPrivilegeEscalation', 'capabilities', 'readOnlyRootFilesystem'])
          && !container.securityContext.allowPrivilegeEscalation && !has(container.securityContext.capabilities.add))
      reason: Forbidden
      message: a keeper has one container, which idles in the chart's image with no privilege
    - expression: >-
        variables.deletes || variables.pod.all(field, field in {{ toJson $podFields }})
          && variables.pod.?automountServiceAccountToken.orValue(true) == false
          && variables.pod.securityContext.all(field, field in ['fsGroup', 'runAsNonRoot', 'seccompProfile'])
          && variables.pod.securityContext.runAsNonRoot
          && variables.workload.spec.?volumeClaimTemplates.orValue([]).all(claim,
            claim.metadata.name == 'dimtable-data' && claim.spec.all(field, field in ['accessModes', 'resources', 'volumeMode']))
      reason: Forbidden
      message: a keeper has no token, no service account, no volume but a new one for its snapshots, and no access to its node
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels:
    {{- include "dimtable.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
