package io.dimtable.spark;

import java.util.Collections;
import java.util.Objects;
import org.apache.spark.sql.Column;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.api.java.UDF1;
import org.apache.spark.sql.api.java.UDF2;
import org.apache.spark.sql.types.DataTypes;
import org.apache.spark.sql.types.StructType;

/** Joins with a table in each executor's own sidecar. Nothing is shuffled or broadcast. */
public final class Dimtable {
  private static final Joiner OF_ANY_AGE = new Joiner(null);

  private Dimtable() {}

  /**
   * Adds the table's columns, except its key, to each row. A miss gives nulls, and a key with several rows gives a row
   * for each. {@code key} is in the order of the table's key.
   */
  public static Dataset<Row> leftJoin(Dataset<Row> input, String table, Column... key) {
    return OF_ANY_AGE.leftJoin(input, table, key);
  }

  /** The same, with {@code prefix} before the name of each column that is added. */
  public static Dataset<Row> leftJoinWithPrefix(Dataset<Row> input, String table, String prefix, Column... key) {
    return OF_ANY_AGE.leftJoinWithPrefix(input, table, prefix, key);
  }

  /** The same for some {@code columns}, in Spark's DDL. It needs no sidecar before the job runs. */
  public static Dataset<Row> leftJoin(Dataset<Row> input, String table, String columns, String... keyColumns) {
    return OF_ANY_AGE.leftJoin(input, table, columns, keyColumns);
  }

  /**
   * The same joins, whose rows hold every commit before the input row's time plus spark.dimtable.notBeforeMargin. The
   * time is a TIMESTAMP, a TIMESTAMP_NTZ, or a BIGINT of milliseconds since 1970. A null means now.
   */
  public static Joiner notBefore(Column eventTime) {
    return new Joiner(Objects.requireNonNull(eventTime, "eventTime"));
  }

  /** Makes a SQL function that gives a key's rows, as an array of structs. A composite key is one struct. */
  public static void register(SparkSession spark, String function, String table) {
    StructType columns = Schemas.of(spark, table, true);
    Lookups lookups = new Lookups(spark, table, columns);
    UDF1<Object, Row[]> rowsOf = key -> lookups.rowsOf(key, null);
    spark.udf().register(function, rowsOf, DataTypes.createArrayType(columns, false));
  }

  /** The same, for a function whose second argument is a time as in {@link #notBefore}. */
  public static void registerNotBefore(SparkSession spark, String function, String table) {
    StructType columns = Schemas.of(spark, table, true);
    Lookups lookups = new Lookups(spark, table, columns);
    EventTimes times = new EventTimes(spark, table);
    UDF2<Object, Object, Row[]> rowsOf = (key, time) -> lookups.rowsOf(key, times.latestOf(Collections.singletonList(time)));
    spark.udf().register(function, rowsOf, DataTypes.createArrayType(columns, false));
  }
}
