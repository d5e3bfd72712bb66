# The chart replaces a number that is marked as a threshold with alerts.rules.NAME.threshold.
groups:
  - name: dimtable
    rules:
      # Data that a window, suspend or a pin keeps old is old on purpose.
      - alert: DimtableStaleData
        expr: |
          max by (namespace, table) (
            (dimtable_operator_table_age_seconds or time() - dimtable_operator_table_last_reload_timestamp_seconds)
            / dimtable_operator_table_ttl_seconds
          ) > 3 # threshold
          and on (namespace, table) dimtable_operator_table_pods{state="ready"} > 0
          unless on (namespace, table) dimtable_operator_table_condition{condition="Held"} == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.table }} serves data that is several ttls old."
          description: "Run: kubectl describe dim {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablestaledata
      # Pods that cannot take the spec, or have an older sidecar, have alerts of their own.
      - alert: DimtablePodsBehind
        expr: |
          max by (namespace, table) (
            dimtable_operator_table_pods{state="ready"}
            - ignoring (state) dimtable_operator_table_pods{state="current"}
            - ignoring (state) dimtable_operator_table_pods{state="restartRequired"}
            - ignoring (state) dimtable_operator_table_pods{state="older"}
          ) > 0 # threshold
          unless on (namespace, table) dimtable_operator_table_condition{condition="Held"} == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Pods of {{ $labels.namespace }}/{{ $labels.table }} have not taken its last roll."
          description: "Run: dimtable status {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablepodsbehind
      - alert: DimtablePodsOnOlderSpec
        expr: |
          max by (namespace, table) (dimtable_operator_table_pods{state="restartRequired"}) > 0 # threshold
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "Pods of {{ $labels.namespace }}/{{ $labels.table }} must be replaced to take its spec."
          description: "Run: dimtable status {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablepodsonolderspec
      # A window holds their upgrade on purpose. A pin or suspend does not, although it sets Held too.
      - alert: DimtableOlderSidecars
        expr: |
          max by (namespace, table) (dimtable_operator_table_pods{state="older"}) > 0 # threshold
          unless on (namespace, table) (
            dimtable_operator_table_condition{condition="Held"} == 1
            unless on (namespace, table) (dimtable_operator_table_pinned == 1 or dimtable_operator_table_suspended == 1)
          )
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Pods of {{ $labels.namespace }}/{{ $labels.table }} have an older sidecar, and are not reloaded."
          description: "Run: kubectl describe dim {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtableoldersidecars
      # No window excuses these two: they do not end by waiting.
      - alert: DimtablePodsFrozen
        expr: |
          max by (namespace, table) (dimtable_operator_table_pods{state="frozen"}) > 0 # threshold
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Pods of {{ $labels.namespace }}/{{ $labels.table }} are on so old a spec that they are no longer reloaded."
          description: "Replace them. Run: dimtable status {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablepodsfrozen
      - alert: DimtablePodsDiverged
        expr: |
          max by (namespace, table) (dimtable_operator_table_pods{state="diverged"}) > 0 # threshold
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Pods of {{ $labels.namespace }}/{{ $labels.table }} scanned by themselves, and answer with other rows than the rest."
          description: Check that network policies let the sidecars reach each other's peer port.
          runbook_url: docs/operations.md#dimtablepodsdiverged
      # After a hold the lag is as long as the hold was, until a scan has reached every pod.
      - alert: DimtableFollowLagging
        expr: |
          max by (namespace, table) (dimtable_operator_table_follow_lag_seconds{state!="Held"}) > 60 # threshold
          unless on (namespace, table) count_over_time(dimtable_operator_table_follow_lag_seconds{state="Held"}[20m])
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Pods of {{ $labels.namespace }}/{{ $labels.table }} do not get its changes."
          description: "Run: dimtable status {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablefollowlagging
      - alert: DimtablePodsUnreachable
        expr: |
          max by (namespace, table) (dimtable_operator_table_pods{state="unreachable"}) > 0 # threshold
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The operator cannot reach pods of {{ $labels.namespace }}/{{ $labels.table }}, so they are not reloaded."
          description: Check that network policies let the operator reach the sidecars' status port.
          runbook_url: docs/operations.md#dimtablepodsunreachable
      # A pod that has served the table is not blocked, whatever its source does later.
      - alert: DimtablePodBlocked
        expr: |
          count by (namespace, table) (
            dimtable_table_ready == 0 and max_over_time(dimtable_table_ready[6h]) == 0
            unless dimtable_cache_misses_total > 0
          ) > 0 # threshold
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Pods wait for their first load of {{ $labels.namespace }}/{{ $labels.table }}."
          description: "Run: kubectl describe dim {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablepodblocked
      - alert: DimtableLookupsFailing
        expr: |
          sum by (namespace, table) (rate(dimtable_keys_failed_total[5m]))
          / sum by (namespace, table) (rate(dimtable_cache_hits_total[5m]) + rate(dimtable_cache_misses_total[5m]))
          > 0.01 # threshold
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Lookups in {{ $labels.namespace }}/{{ $labels.table }} fail."
          description: "Run: dimtable status {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablelookupsfailing
      # Only snapshots count: an LRU is meant to be full.
      - alert: DimtableTableNearMemory
        expr: |
          max by (namespace, table) (
            dimtable_table_bytes / dimtable_table_max_bytes and dimtable_table_loaded_timestamp_seconds
          ) > 0.9 # threshold
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.table }} has nearly outgrown its cache.maxMemory, or on disk its cache.maxDisk."
          description: Raise it. Past it, reloads fail and the old rows stay in service.
          runbook_url: docs/operations.md#dimtabletablenearmemory
      # A reload builds its snapshot beside the old one, in the pool's free part, unless the table is on disk.
      - alert: DimtablePoolNearlyFull
        expr: |
          max by (namespace, table) (
            (dimtable_table_bytes and dimtable_table_loaded_timestamp_seconds unless dimtable_table_on_disk == 1)
            / ignoring (table) group_left () clamp_min(dimtable_pool_bytes - dimtable_pool_used_bytes, 1)
          ) > 0.9 # threshold
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "A sidecar has hardly the memory to reload {{ $labels.namespace }}/{{ $labels.table }}."
          description: Resize the container dimtable, or replace the pods with a larger dimtable.io/memory.
          runbook_url: docs/operations.md#dimtablepoolnearlyfull
      - alert: DimtableSpecUnverified
        expr: |
          max by (namespace, table) (dimtable_operator_table_condition{condition="Verified"}) == 0
          and on (namespace, table) dimtable_operator_table_pods{state="total"} > 0
          unless on (namespace, table) dimtable_operator_table_condition{condition="Held"} == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "No pod has loaded the newest spec of {{ $labels.namespace }}/{{ $labels.table }}."
          description: "Run: kubectl describe dim {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablespecunverified
      - alert: DimtablePinned
        expr: |
          max by (namespace, table) (dimtable_operator_table_pinned) == 1
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.table }} is still pinned to one snapshot, and is not reloaded."
          description: "When the source is right again, run: dimtable resume {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablepinned
      - alert: DimtableSuspended
        expr: |
          max by (namespace, table) (dimtable_operator_table_suspended) == 1
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "Reloads of {{ $labels.namespace }}/{{ $labels.table }} are still suspended."
          description: "Run: kubectl describe dim {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablesuspended
      - alert: DimtableNotKept
        expr: |
          max by (namespace, table) (dimtable_operator_table_condition{condition="Kept"}) == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "No keeper holds {{ $labels.namespace }}/{{ $labels.table }}, so a job's restart scans, inside a window too."
          description: "Run: kubectl describe dim {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablenotkept
      - alert: DimtableRollFailed
        expr: |
          max by (namespace, table) (dimtable_operator_table_roll_failures) > 0 # threshold
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Rolls of {{ $labels.namespace }}/{{ $labels.table }} fail. Its pods keep the data that they have."
          description: "Run: kubectl describe dim {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtablerollfailed
      - alert: DimtableTableNotReady
        expr: |
          max by (namespace, table) (dimtable_operator_table_condition{condition="Ready"}) == 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.table }} is not Ready."
          description: "Run: kubectl describe dim {{ $labels.table }} -n {{ $labels.namespace }}"
          runbook_url: docs/operations.md#dimtabletablenotready
      - alert: DimtableTableDeleted
        expr: |
          max by (namespace, table) (dimtable_operator_missing_table_pods) > 0 # threshold
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.table }} was deleted, and pods still serve its last rows."
          description: Apply the table again, or replace the pods with ones that do not use it.
          runbook_url: docs/operations.md#dimtabletabledeleted
      - alert: DimtableWatchDown
        expr: |
          min by (namespace, resource) (dimtable_operator_watch_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The operator cannot read {{ $labels.resource }}{{ with $labels.namespace }} in {{ . }}{{ end }}."
          description: Its log says why. A namespace that was deleted must leave the chart's watchNamespaces.
          runbook_url: docs/operations.md#dimtablewatchdown
      - alert: DimtableNotPlanning
        expr: |
          max by (namespace, table) (dimtable_operator_table_unplanned) == 1
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "The operator leads, but has not acted on the spec of {{ $labels.namespace }}/{{ $labels.table }}."
          description: The operator's log says why.
          runbook_url: docs/operations.md#dimtablenotplanning
      - alert: DimtableNoLeader
        expr: |
          absent(dimtable_operator_leader == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No replica of the dimtable operator leads.
          description: Lookups go on, but nothing is reloaded. With no replica up, pods that ask for a sidecar are refused.
          runbook_url: docs/operations.md#dimtablenoleader
      - alert: DimtableCertificateEnding
        expr: |
          (min(dimtable_operator_certificate_expiry_timestamp_seconds) - time()) / 86400 < 7 # threshold
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: The certificate of dimtable's webhook ends soon.
          description: The operator's log says why it was not renewed.
          runbook_url: docs/operations.md#dimtablecertificateending
