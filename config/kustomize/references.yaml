nameReference:
  - kind: Secret
    version: v1
    fieldSpecs:
      - { group: dimtable.io, kind: DimensionTable, path: spec/source/secretRef/name }
      - { group: dimtable.io, kind: DimensionSource, path: spec/secretRef/name }
  - kind: DimensionSource
    group: dimtable.io
    fieldSpecs:
      - { group: dimtable.io, kind: DimensionTable, path: spec/source/ref }
  # Kustomize replaces only a whole value: one table's name, with no revision.
  - kind: DimensionTable
    group: dimtable.io
    fieldSpecs:
      - { kind: Pod, path: 'metadata/annotations/dimtable.io\/tables' }
      - { path: 'spec/template/metadata/annotations/dimtable.io\/tables' }
      - { kind: CronJob, path: 'spec/jobTemplate/spec/template/metadata/annotations/dimtable.io\/tables' }
      - { kind: FlinkDeployment, path: 'spec/podTemplate/metadata/annotations/dimtable.io\/tables' }
      - { kind: FlinkDeployment, path: 'spec/jobManager/podTemplate/metadata/annotations/dimtable.io\/tables' }
      - { kind: FlinkDeployment, path: 'spec/taskManager/podTemplate/metadata/annotations/dimtable.io\/tables' }
      - { kind: SparkApplication, path: 'spec/driver/annotations/dimtable.io\/tables' }
      - { kind: SparkApplication, path: 'spec/driver/template/metadata/annotations/dimtable.io\/tables' }
      - { kind: SparkApplication, path: 'spec/sparkConf/spark.kubernetes.driver.annotation.dimtable.io\/tables' }
      - { kind: SparkApplication, path: 'spec/executor/annotations/dimtable.io\/tables' }
      - { kind: SparkApplication, path: 'spec/executor/template/metadata/annotations/dimtable.io\/tables' }
      - { kind: SparkApplication, path: 'spec/sparkConf/spark.kubernetes.executor.annotation.dimtable.io\/tables' }
      - { kind: ScheduledSparkApplication, path: 'spec/template/driver/annotations/dimtable.io\/tables' }
      - kind: ScheduledSparkApplication
        path: 'spec/template/driver/template/metadata/annotations/dimtable.io\/tables'
      - kind: ScheduledSparkApplication
        path: 'spec/template/sparkConf/spark.kubernetes.driver.annotation.dimtable.io\/tables'
      - { kind: ScheduledSparkApplication, path: 'spec/template/executor/annotations/dimtable.io\/tables' }
      - kind: ScheduledSparkApplication
        path: 'spec/template/executor/template/metadata/annotations/dimtable.io\/tables'
      - kind: ScheduledSparkApplication
        path: 'spec/template/sparkConf/spark.kubernetes.executor.annotation.dimtable.io\/tables'
