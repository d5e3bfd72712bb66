{{- define "dimtable.webhookMetadata" -}}
name: {{ include "dimtable.name" . }}
labels:
  {{- include "dimtable.labels" . | nindent 2 }}
annotations:
  # AKS would add to namespaceSelector, and so make every later server-side apply a conflict.
  admissions.enforcer/disabled: "true"
{{- if .Values.certManager.enabled }}
  cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/{{ include "dimtable.name" . }}
{{- end }}
{{- end -}}

{{- /* The caBundle is left out: the operator or cert-manager owns it. */}}
{{- define "dimtable.webhook" -}}
admissionReviewVersions: [v1]
timeoutSeconds: {{ .root.Values.webhook.timeoutSeconds }}
clientConfig:
  service:
    name: {{ include "dimtable.name" .root }}
    namespace: {{ .root.Release.Namespace | quote }}
    port: {{ .root.Values.webhook.port }}
    path: {{ .path }}
{{- end -}}

{{- /* The chart's watchNamespaces and webhook.namespaceSelector, as the items of matchExpressions. */}}
{{- define "dimtable.servedNamespaces" -}}
{{- with .Values.watchNamespaces }}
- {key: kubernetes.io/metadata.name, operator: In, values: {{ toJson . }}}
{{- end }}
{{- range $key, $value := (.Values.webhook.namespaceSelector).matchLabels }}
- {key: {{ quote $key }}, operator: In, values: [{{ quote $value }}]}
{{- end }}
{{- range (.Values.webhook.namespaceSelector).matchExpressions }}
- {{ toJson . }}
{{- end }}
{{- end -}}

{{- define "dimtable.injector" -}}
{{ include "dimtable.webhook" (dict "root" . "path" "/inject") }}
failurePolicy: Fail
# A refusal or a warning is also written as an Event.
sideEffects: NoneOnDryRun
reinvocationPolicy: IfNeeded
rules:
  - {apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE], scope: Namespaced}
namespaceSelector:
  matchExpressions:
    - {key: kubernetes.io/metadata.name, operator: NotIn, values: [{{ .Release.Namespace | quote }}]}
    {{- include "dimtable.servedNamespaces" . | indent 4 }}
{{- end -}}

apiVersion: v1
kind: Service
metadata:
  {{- include "dimtable.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "dimtable.selector" . | nindent 4 }}
  ports:
    - {name: webhook, port: {{ .Values.webhook.port }}, targetPort: webhook, protocol: TCP}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  {{- include "dimtable.webhookMetadata" . | nindent 2 }}
webhooks:
  # Selectors cannot say "or", so the pod's label and the namespace's each have a webhook. No pod matches both.
  - name: pod.inject.dimtable.io
    {{- include "dimtable.injector" . | nindent 4 }}
    objectSelector:
      matchLabels: {dimtable.io/inject: "true"}
  - name: namespace.inject.dimtable.io
    {{- include "dimtable.injector" . | nindent 4 }}
      matchLabels: {dimtable.io/inject: "true"}
    objectSelector:
      matchExpressions:
        - {key: dimtable.io/inject, operator: NotIn, values: ["true", "false"]}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  {{- include "dimtable.webhookMetadata" . | nindent 2 }}
webhooks:
  - name: validate.dimtable.io
    {{- include "dimtable.webhook" (dict "root" . "path" "/validate") | nindent 4 }}
    sideEffects: None
    # A table that slips in is reported as Stalled, and reaches no pod.
    failurePolicy: Ignore
    rules:
      - {apiGroups: [dimtable.io], apiVersions: [v1alpha1], resources: [dimensiontables, dimensionsources], operations: [CREATE, UPDATE, DELETE], scope: Namespaced}
      - {apiGroups: [dimtable.io], apiVersions: [v1alpha1], resources: [reloadcalendars], operations: [CREATE, UPDATE], scope: Cluster}
    {{- with include "dimtable.servedNamespaces" . }}
    namespaceSelector:
      matchExpressions:
        {{- indent 8 . }}
    {{- end }}
  - name: evict.dimtable.io
    {{- include "dimtable.webhook" (dict "root" . "path" "/evict") | nindent 4 }}
    # It marks the keeper's pod, so that the operator replaces it.
    sideEffects: NoneOnDryRun
    # No drain waits for an operator that is down.
    failurePolicy: Ignore
    rules:
      - {apiGroups: [""], apiVersions: [v1], resources: [pods/eviction], operations: [CREATE], scope: Namespaced}
    # An eviction does not carry its pod's labels.
    matchConditions:
      - {name: keepers, expression: "request.name.startsWith('dimtable-keeper-')"}
    {{- with include "dimtable.servedNamespaces" . }}
    namespaceSelector:
      matchExpressions:
        {{- indent 8 . }}
    {{- end }}
