# Flink with the job's jar. The pod annotation dimtable.io/connector adds the library.
FROM flink:2.2-java17
COPY target/enrich-orders.jar /opt/flink/usrlib/
