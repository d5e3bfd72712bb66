<?xml version="1.0" encoding="UTF-8"?>
<!-- The class path of the benchmark's peer. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>io.dimtable</groupId>
  <artifactId>bench-rocksdb</artifactId>
  <version>0</version>

  <dependencies>
    <dependency>
      <groupId>org.rocksdb</groupId>
      <artifactId>rocksdbjni</artifactId>
      <version>10.10.1</version>
    </dependency>
  </dependencies>
</project>
