<?xml version="1.0" encoding="UTF-8"?>
<!-- `mvn package` builds the connector for Flink 2.x, and `mvn package -Dflink=1.20` for Flink 1.20. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>

  <groupId>io.dimtable</groupId>
  <artifactId>dimtable-flink</artifactId>
  <version>0.2.0</version>
  <description>A Flink lookup connector for the dimtable sidecar</description>

  <properties>
    <project.build.sourceEncoding>UTF-8</project.build.sourceEncoding>
    <flink>2</flink>
    <!-- The oldest release of the line, so that the jar runs on every later one. -->
    <flink.version>2.0.0</flink.version>
    <maven.compiler.release>11</maven.compiler.release>
    <output>${project.basedir}/target/flink-${flink}</output>
  </properties>

  <profiles>
    <profile>
      <id>flink-1.20</id>
      <activation>
        <property>
          <name>flink</name>
          <value>1.20</value>
        </property>
      </activation>
      <properties>
        <flink.version>1.20.3</flink.version>
        <maven.compiler.release>8</maven.compiler.release>
      </properties>
    </profile>
  </profiles>

  <dependencies>
    <!-- With it comes SLF4J, so the jar holds only dimtable's own classes. -->
    <dependency>
      <groupId>org.apache.flink</groupId>
      <artifactId>flink-table-api-java</artifactId>
      <version>${flink.version}</version>
      <scope>provided</scope>
    </dependency>
  </dependencies>

  <build>
    <directory>${output}</directory>
    <finalName>dimtable-flink-${flink}-${project.version}</finalName>
    <plugins>
      <plugin>
        <artifactId>maven-resources-plugin</artifactId>
        <version>3.3.1</version>
      </plugin>
      <plugin>
        <artifactId>maven-compiler-plugin</artifactId>
        <version>3.13.0</version>
        <configuration>
          <compileSourceRoots>
            <root>${project.basedir}/../java/src/main/java</root>
            <root>${project.basedir}/src/main/java</root>
            <root>${project.basedir}/src/flink-${flink}/java</root>
          </compileSourceRoots>
          <compilerArgs>
            <arg>-Xlint:all,-options,-classfile,-processing</arg>
          </compilerArgs>
          <failOnWarning>true</failOnWarning>
        </configuration>
      </plugin>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <version>3.5.2</version>
      </plugin>
      <plugin>
        <artifactId>maven-jar-plugin</artifactId>
        <version>3.4.2</version>
      </plugin>
    </plugins>
  </build>
</project>
