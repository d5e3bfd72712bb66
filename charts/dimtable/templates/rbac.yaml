{{- /* A role and its binding to the operator. With no namespace, they are the cluster's. */}}
{{- define "dimtable.grant" }}
{{- $kind := empty .namespace | ternary "ClusterRole" "Role" }}
{{- $name := print (include "dimtable.name" .root) "-" .suffix }}
{{- $metadata := dict "name" $name "labels" (include "dimtable.labels" .root | fromYaml) }}
{{- with .namespace }}{{ $_ := set $metadata "namespace" . }}{{ end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  {{- include (print "dimtable.rules." .suffix) .root | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ include "dimtable.name" .root }}, namespace: {{ .root.Release.Namespace | quote }}}
{{- end }}

{{- define "dimtable.rules.controller" -}}
- {apiGroups: [dimtable.io], resources: [dimensiontables, dimensionsources], verbs: [get, list, watch]}
- {apiGroups: [dimtable.io], resources: [dimensiontables/status, dimensionsources/status], verbs: [patch]}
- {apiGroups: [""], resources: [pods], verbs: [get, list, watch, patch]}
{{- /* keeper-policy.yaml holds these rights to keepers. With keepers turned off, the operator still removes those that it made. */}}
- {apiGroups: [apps], resources: [deployments, statefulsets], verbs: [list, watch, delete{{ if ne (toString (.Values.keepers).enabled) "false" }}, create{{ end }}]}
- {apiGroups: [""], resources: [events], verbs: [create]}
- {apiGroups: [""], resources: [limitranges], verbs: [list, watch]}
{{- end }}

{{- define "dimtable.rules.calendars" -}}
- {apiGroups: [dimtable.io], resources: [reloadcalendars], verbs: [get, list, watch]}
- {apiGroups: [dimtable.io], resources: [reloadcalendars/status], verbs: [patch]}
- {apiGroups: [""], resources: [namespaces], verbs: [get, list, watch]}
{{- end }}

{{- define "dimtable.rules.own" -}}
- apiGroups: [""]
  resources: [secrets]
  resourceNames: [{{ include "dimtable.secret" . }}]
  verbs: [get, list, watch{{ if not .Values.certManager.enabled }}, update{{ end }}]
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
- {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [{{ include "dimtable.name" . }}], verbs: [get, update]}
{{- end }}

{{- define "dimtable.rules.ca-bundle" -}}
- apiGroups: [admissionregistration.k8s.io]
  resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
  resourceNames: [{{ include "dimtable.name" . }}]
  verbs: [get, list, watch, patch]
{{- end -}}

apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "dimtable.metadata" . | nindent 2 }}
  {{- with (.Values.serviceAccount).annotations }}
  annotations: {{ toJson . }}
  {{- end }}
{{- include "dimtable.grant" (dict "root" . "suffix" "calendars") }}
{{- include "dimtable.grant" (dict "root" . "suffix" "own" "namespace" .Release.Namespace) }}
{{- range .Values.watchNamespaces | default (list "") }}
{{- include "dimtable.grant" (dict "root" $ "suffix" "controller" "namespace" .) }}
{{- end }}
{{- if not .Values.certManager.enabled }}
{{- include "dimtable.grant" (dict "root" . "suffix" "ca-bundle") }}
{{- end }}
