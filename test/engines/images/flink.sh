#!/usr/bin/env bash
# Stands in for the entrypoint of the image flink. On Kubernetes, Flink drops every bind address from the configuration
# that it gives a pod, and would listen on all of this machine's. So the pod runs on a copy that has its own address.
set -euo pipefail
export PATH=/opt/flink/bin:$PATH FLINK_CONF_DIR=/var/conf
mkdir "$FLINK_CONF_DIR" /opt/flink/log
cp /opt/flink/conf/* /opt/flink/log4j-console.properties "$FLINK_CONF_DIR"
for key in jobmanager.bind-host rest.bind-address taskmanager.bind-host; do
  printf '\n%s: %s\n' "$key" "$(hostname -i)"
done >>"$FLINK_CONF_DIR/flink-conf.yaml"
echo 'env.pid.dir: /var' >>"$FLINK_CONF_DIR/flink-conf.yaml"
exec "$@"
