#!/usr/bin/env bash
# Stands in for the entrypoint of the image apache/spark, which PyPI's package lacks. The argument `driver` or `executor`
# starts one from the variables that Spark has put in the pod, on the image's class path. Any other is a command.
set -euo pipefail
# Without this, the driver's web page would listen on all of this machine's addresses.
export SPARK_LOCAL_IP=$(hostname -i)
[[ $1 != driver ]] ||
  exec "$SPARK_HOME/bin/spark-submit" --deploy-mode client --conf "spark.driver.bindAddress=$SPARK_DRIVER_BIND_ADDRESS" "${@:2}"
[[ $1 == executor ]] || exec "$@"
options=()
for name in "${!SPARK_JAVA_OPT_@}"; do options+=("${!name}"); done
exec java "${options[@]}" "-Xmx$SPARK_EXECUTOR_MEMORY" \
  -cp "$SPARK_CONF_DIR:$SPARK_HOME/jars/*:$PWD" \
  org.apache.spark.scheduler.cluster.k8s.KubernetesExecutorBackend \
  --app-id "$SPARK_APPLICATION_ID" --driver-url "$SPARK_DRIVER_URL" --resourceProfileId "$SPARK_RESOURCE_PROFILE_ID" \
  --executor-id "$SPARK_EXECUTOR_ID" --podName "$SPARK_EXECUTOR_POD_NAME" --hostname "$SPARK_EXECUTOR_POD_IP" \
  --cores "$SPARK_EXECUTOR_CORES"
