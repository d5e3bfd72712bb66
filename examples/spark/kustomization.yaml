# A Spark job that joins orders with a table in PostgreSQL. It needs dimtable, and no operator of Spark's.
#   kubectl apply -k examples/spark
#   kubectl logs -n spark-example job/enrich-orders -f
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: spark-example
resources: [../shop, account.yaml, job.yaml]
