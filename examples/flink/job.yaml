apiVersion: flink.apache.org/v1beta1
kind: FlinkDeployment
metadata:
  name: enrich-orders
spec:
  # For Flink 2, write flink:2.0-java17 and v2_0 here, and flink-2 in the annotation below.
  image: flink:1.20-java17
  flinkVersion: v1_20
  serviceAccount: flink
  flinkConfiguration:
    taskmanager.numberOfTaskSlots: "1"
    # Flink needs this on Java 17, and the operator's configuration hides the image's own.
    env.java.opts.all: --add-opens=java.base/java.util=ALL-UNNAMED --add-opens=java.base/java.lang=ALL-UNNAMED
    # Without checkpoints, a job ends when it loses a task manager. These stay in the job manager's memory: a job
    # whose state must outlive an upgrade needs a checkpoint directory, and another upgradeMode.
    execution.checkpointing.interval: 10 s
    # A task manager starts after its ALL tables are loaded. Allow for the longest load.
    resourcemanager.taskmanager-registration.timeout: 15 min
    slot.request.timeout: 15 min
  # Every pod gets the connector's jar. Only the task managers get the sidecar.
  podTemplate:
    metadata:
      labels:
        dimtable.io/inject: "true"
      annotations:
        dimtable.io/connector: flink-1.20
        dimtable.io/tables: products
    spec:
      containers:
        - name: flink-main-container
          volumeMounts:
            - { name: sql, mountPath: /opt/flink/sql }
      volumes:
        - name: sql
          configMap: { name: job-sql }
  jobManager:
    resource: { cpu: 0.5, memory: 1024m }
  taskManager:
    resource: { cpu: 0.5, memory: 1024m }
  job:
    jarURI: local:///opt/flink/lib/dimtable/dimtable-flink.jar
    entryClass: io.dimtable.flink.RunSql
    args: [/opt/flink/sql/job.sql]
    parallelism: 1
    upgradeMode: stateless
