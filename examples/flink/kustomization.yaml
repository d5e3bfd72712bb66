# A Flink SQL job that joins orders with a table in PostgreSQL. It needs dimtable and the Flink Kubernetes Operator.
#   kubectl apply -k examples/flink
#   kubectl logs -n flink-example -l component=taskmanager -f
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: flink-example
resources: [../shop, account.yaml, job.yaml]
# The ConfigMap's name ends in a hash of job.sql, so an edit of that file upgrades the job at the next apply.
configMapGenerator:
  - name: job-sql
    files: [job.sql]
configurations: [references.yaml]
