{{- if has .Release.Namespace .Values.watchNamespaces }}
{{- fail "watchNamespaces holds the operator's own namespace, where no pod is injected: install the chart in another" }}
{{- end }}
{{- /* `helm upgrade --reuse-values` brings an earlier release's values alone, so each later value needs a default here too. */}}
{{- $statusPort := .Values.statusPort | default 8080 }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "dimtable.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    {{- if .Values.hostNetwork }}
    # A node has room for one replica's ports, and there may be no spare node.
    rollingUpdate: {maxUnavailable: 1, maxSurge: 0}
    {{- else }}
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
    {{- end }}
  selector:
    matchLabels:
      {{- include "dimtable.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "dimtable.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "dimtable.name" . }}
      {{- if .Values.hostNetwork }}
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      {{- end }}
      {{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" "topologySpreadConstraints" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      {{- if not .Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              {{- include "dimtable.selector" $ | nindent 14 }}
        {{- end }}
      {{- end }}
      securityContext: {{ .Values.podSecurityContext | default (dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault")) | toJson }}
      containers:
        - name: operator
          image: {{ include "dimtable.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - --name={{ include "dimtable.name" . }}
            - --webhook-port={{ .Values.webhook.port }}
            - --status-port={{ $statusPort }}
            - --host=$(DIMTABLE_POD_IP),$(DIMTABLE_POD_IPS),$(DIMTABLE_LOOPBACK)
            - --patches-per-second={{ .Values.patchesPerSecond }}
            - --log-level={{ .Values.logLevel }}
            {{- with .Values.watchNamespaces }}
            - --watch-namespaces={{ join "," . }}
            {{- end }}
            - --certificate-secret={{ include "dimtable.secret" . }}
            {{- if .Values.certManager.enabled }}
            - --external-certificate
            {{- else }}
            - --certificate-lifetime={{ .Values.certificate.lifetime }}
            - --renew-before={{ .Values.certificate.renewBefore }}
            {{- end }}
            {{- with .Values.keepers }}
            - {{ print "--keepers=" (toJson .) | replace "$" "$$" | quote }}
            {{- end }}
            - --sidecar-image={{ include "dimtable.sidecarImage" . }}
            - --sidecar-pull-policy={{ (.Values.sidecar.image).pullPolicy | default .Values.image.pullPolicy }}
            {{- with .Values.sidecar }}
            {{- with .upgrade }}
            - --sidecar-upgrade={{ . }}
            {{- end }}
            {{- with .upgradeTimeout }}
            - --sidecar-upgrade-timeout={{ . }}
            {{- end }}
            {{- if .allowImageAnnotation }}
            - --allow-image-annotation
            {{- end }}
            {{- with .securityContext }}
            - {{ print "--sidecar-security-context=" (toJson .) | replace "$" "$$" | quote }}
            {{- end }}
            {{- with .imagePullSecrets }}
            - --sidecar-pull-secrets={{ range $i, $secret := . }}{{ if $i }},{{ end }}{{ $secret.name }}{{ end }}
            {{- end }}
            {{- with .baseMemory }}
            - --sidecar-base-memory={{ . }}
            {{- end }}
            {{- with .memory }}
            - --sidecar-memory={{ . }}
            {{- end }}
            {{- with .maxMemory }}
            - --sidecar-max-memory={{ . }}
            {{- end }}
            - --sidecar-cpu-request={{ .cpuRequest }}
            {{- with .cpuLimit }}
            - --sidecar-cpu-limit={{ . }}
            {{- end }}
            - --sidecar-guaranteed-cpu={{ .guaranteedCpu }}
            - --sidecar-log-level={{ .logLevel }}
            {{- end }}
          env:
            - name: DIMTABLE_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: DIMTABLE_POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: DIMTABLE_POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - name: DIMTABLE_POD_IPS
              valueFrom: {fieldRef: {fieldPath: status.podIPs}}
            # Where a port-forward arrives.
            - name: DIMTABLE_LOOPBACK
              value: 127.0.0.1
            {{- $extra := .Values.extraEnv | default list }}
            {{- if not (contains `"name":"NODE_OPTIONS"` (toJson $extra)) }}
            # V8's default lets short-lived garbage take more memory than all that the operator keeps.
            - name: NODE_OPTIONS
              value: --max-semi-space-size=8
            {{- end }}
            {{- range $extra }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - {name: webhook, containerPort: {{ .Values.webhook.port }}, protocol: TCP}
            - {name: status, containerPort: {{ $statusPort }}, protocol: TCP}
          readinessProbe:
            httpGet: {path: /readyz, port: status}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: status}
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson .Values.resources }}
          securityContext: {{ .Values.securityContext | default (dict "allowPrivilegeEscalation" false "readOnlyRootFilesystem" true "capabilities" (dict "drop" (list "ALL"))) | toJson }}
{{- if .Values.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "dimtable.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.podDisruptionBudget.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "dimtable.selector" . | nindent 6 }}
{{- end }}
