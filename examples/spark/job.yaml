# This pod runs spark-submit and is the driver. It starts two executors, which look the products up.
apiVersion: batch/v1
kind: Job
metadata:
  name: enrich-orders
spec:
  backoffLimit: 2
  template:
    metadata:
      # A pod with spark-role: driver gets the library's jar, and no sidecar.
      labels:
        dimtable.io/inject: "true"
        spark-role: driver
      annotations:
        dimtable.io/connector: spark
    spec:
      serviceAccountName: spark
      restartPolicy: Never
      containers:
        - name: driver
          image: apache/spark:4.1.4
          args:
            - /opt/spark/bin/spark-submit
            - --master=k8s://https://$(KUBERNETES_SERVICE_HOST):$(KUBERNETES_SERVICE_PORT)
            - --driver-memory=512m
            - --conf=spark.driver.host=$(POD_IP)
            - --conf=spark.kubernetes.driver.pod.name=$(POD_NAME)
            - --conf=spark.kubernetes.namespace=$(POD_NAMESPACE)
            - --conf=spark.kubernetes.container.image=apache/spark:4.1.4
            - --conf=spark.executor.instances=2
            - --conf=spark.executor.memory=512m
            - --conf=spark.kubernetes.executor.request.cores=500m
            - --conf=spark.log.level=WARN
            # The executors get the jar and the sidecar.
            - --conf=spark.kubernetes.executor.label.dimtable.io/inject=true
            - --conf=spark.kubernetes.executor.annotation.dimtable.io/connector=spark
            - --conf=spark.kubernetes.executor.annotation.dimtable.io/tables=products
            # The library's jar holds this small job. Put your own class and jar here.
            - --class=io.dimtable.spark.EnrichOrders
            - local:///opt/spark/jars/dimtable-spark.jar
          env:
            - { name: POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
            - { name: POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - { name: POD_NAMESPACE, valueFrom: { fieldRef: { fieldPath: metadata.namespace } } }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 1Gi }
