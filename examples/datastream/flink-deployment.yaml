# The job under the Flink Kubernetes Operator. It needs the DimensionTable `products` in its namespace.
apiVersion: flink.apache.org/v1beta1
kind: FlinkDeployment
metadata:
  name: enrich-orders-datastream
spec:
  # The image that you have built from this folder's Dockerfile.
  image: registry.example.com/enrich-orders:1.0
  flinkVersion: v2_2
  serviceAccount: flink
  flinkConfiguration:
    # The operator's configuration replaces that of Flink's image, which opens these packages for Java 17.
    env.java.opts.all: --add-opens=java.base/java.util=ALL-UNNAMED --add-opens=java.base/java.lang=ALL-UNNAMED
    # Without checkpoints, Flink does not restart a job that has failed.
    execution.checkpointing.interval: 1 min
    # A task manager starts after its ALL tables are loaded. Allow for the longest load.
    resourcemanager.taskmanager-registration.timeout: 15 min
    slot.request.timeout: 15 min
  podTemplate:
    metadata:
      labels:
        dimtable.io/inject: "true"
      annotations:
        dimtable.io/tables: products
        dimtable.io/connector: flink-2
  jobManager:
    resource: { cpu: 1, memory: 1024m }
  taskManager:
    resource: { cpu: 1, memory: 2048m }
  job:
    jarURI: local:///opt/flink/usrlib/enrich-orders.jar
    parallelism: 1
    upgradeMode: stateless
