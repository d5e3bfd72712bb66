# In place of "dimtable" in the objects' names, or of their whole name.
nameOverride: ""
fullnameOverride: ""
# For every object of the chart.
commonLabels: {}

# One image is both the operator and the sidecar.
image:
  repository: dimtable
  # Defaults to the chart's appVersion.
  tag: ""
  # Such as sha256:…, to pin the image.
  digest: ""
  pullPolicy: IfNotPresent
# For the operator's pods, like [{name: registry}].
imagePullSecrets: []

# The namespaces whose tables and pods are served. Empty means all; with a list, the operator gets Roles in those alone.
watchNamespaces: []
# The most pods that get new orders in a second.
patchesPerSecond: 20
logLevel: info

replicas: 2
podDisruptionBudget:
  enabled: true
  maxUnavailable: 1
resources:
  requests: { cpu: 100m, memory: 256Mi }
  limits: { memory: 512Mi }
nodeSelector: {}
tolerations: []
affinity: {}
# Empty spreads the replicas over nodes and zones, where the cluster allows it.
topologySpreadConstraints: []
priorityClassName: ""
podLabels: {}
podAnnotations: {}
# Set a field to null to leave it out.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile: { type: RuntimeDefault }
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
serviceAccount:
  annotations: {}
# Further variables for the operator, like [{name: TZ, value: UTC}].
extraEnv: []
# For a control plane that cannot reach pods, as on EKS with an overlay network.
# webhook.port and statusPort must then be free on the nodes.
hostNetwork: false
# Probes and metrics.
statusPort: 8080

sidecar:
  # An empty field takes the operator's.
  image:
    repository: ""
    tag: ""
    digest: ""
    pullPolicy: ""
  # Which running sidecars get that image in place, with no restart of their job.
  # WhenNeeded: those that this operator cannot reload. Always: any that has another image. Never: none.
  upgrade: WhenNeeded
  # A pod gets its old image again if the new one is not pulled and running by then. Keep it well below clients' retries.
  upgradeTimeout: 60s
  # Let a pod name another image with the annotation dimtable.io/image, for a canary.
  allowImageAnnotation: false
  # OpenShift's anyuid refuses any seccomp profile: set seccompProfile to null there.
  securityContext:
    runAsNonRoot: true
    allowPrivilegeEscalation: false
    readOnlyRootFilesystem: true
    capabilities: { drop: [ALL] }
    seccompProfile: { type: RuntimeDefault }
  # Added to each injected pod. These Secrets must exist in the job's namespace.
  imagePullSecrets: []
  # The memory limit's part that is not for tables' rows. Empty gives 192Mi, or 320Mi where keys are read from a source.
  baseMemory: ""
  # declared sizes a sidecar from its tables' maxMemory, and auto from their measured size, unless they are on disk.
  memory: declared
  # A pod whose sidecar would need more memory than this is refused. Empty sets no limit.
  maxMemory: ""
  cpuRequest: 100m
  # Set this where a ResourceQuota counts limits.cpu.
  cpuLimit: ""
  # Request and limit in a Guaranteed pod, where cpuLimit is empty.
  guaranteedCpu: 500m
  logLevel: info

# The operator makes a keeper for ALL tables with a window, a pin or follow. It holds their rows while a job's pods are replaced.
keepers:
  enabled: true
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""
  # Such as those that a NetworkPolicy or a mesh needs, so that a keeper reaches the source and the job's pods.
  podLabels: {}
  podAnnotations: {}

webhook:
  port: 9443
  timeoutSeconds: 10
  # The webhooks see only the namespaces that this label selector matches.
  namespaceSelector: {}

# The operator's own certificate. Not used with cert-manager.
certificate:
  lifetime: 365d
  renewBefore: 30d

certManager:
  enabled: false
  # Like {name: corporate, kind: ClusterIssuer}; it must fill in ca.crt. Empty makes a CA for this release.
  issuerRef: {}

crds:
  enabled: true
  # Keep the CRDs, and so every table, source and calendar, at uninstall.
  keep: true

rbac:
  # Add the view and edit roles to Kubernetes' own view, edit and admin.
  aggregate: true

# Whoever names a Secret in a table or a source, or says where it is sent, must be allowed to read it.
# Without this, the right to write tables is the right to read every Secret of their namespace.
secretPolicy:
  enabled: true

# Opens injected pods' status port only to the operator and statusFrom, and their peer port only to each other.
networkPolicy:
  enabled: false
  # allowOtherPorts has no default: with enabled, set it.
  # true opens the pods' other ports to everyone, also where a policy of yours closes them.
  # false leaves those ports to your own policies, and closes each one that they do not open.
  # allowOtherPorts: false

  # Where the jobs run. Defaults to watchNamespaces.
  namespaces: []
  # Further peers for the status port, such as Prometheus.
  statusFrom: []

# These two need the Prometheus operator's CRDs.
podMonitors:
  enabled: false
  interval: 30s
  labels: {}
alerts:
  enabled: false
  # For the PrometheusRule.
  labels: {}
  # For every alert.
  ruleLabels: {}
  # Where your people can read docs/operations.md. Each alert links to its part of that page.
  runbookUrl: ""
  # By an alert's name, like {DimtablePinned: {enabled: false}, DimtableTableNearMemory: {threshold: 0.8, for: 1h, severity: critical}}.
  rules: {}

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels: { grafana_dashboard: "1" }
