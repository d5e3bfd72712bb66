<?xml version="1.0" encoding="UTF-8"?>
<!-- The class path of the Flink Kubernetes Operator. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>io.dimtable</groupId>
  <artifactId>test-flink-operator</artifactId>
  <version>0</version>

  <properties>
    <operator.version>1.7.0</operator.version>
  </properties>

  <dependencies>
    <!-- It replaces some of Flink's classes, so it comes first. -->
    <dependency>
      <groupId>org.apache.flink</groupId>
      <artifactId>flink-kubernetes-standalone</artifactId>
      <version>${operator.version}</version>
      <exclusions>
        <exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion>
      </exclusions>
    </dependency>
    <dependency>
      <groupId>org.apache.flink</groupId>
      <artifactId>flink-kubernetes-operator</artifactId>
      <version>${operator.version}</version>
    </dependency>
  </dependencies>
</project>
