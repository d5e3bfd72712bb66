package io.dimtable.spark;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;
import org.apache.spark.api.java.function.MapPartitionsFunction;
import org.apache.spark.sql.Column;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Encoders;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.functions;
import org.apache.spark.sql.types.DataTypes;
import org.apache.spark.sql.types.StructField;
import org.apache.spark.sql.types.StructType;

/** The joins of {@link Dimtable}, which describes them. {@link Dimtable#notBefore} gives one that has a time. */
public final class Joiner {
  /** Null if the rows may be of any age. */
  private final Column eventTime;

  Joiner(Column eventTime) {
    this.eventTime = eventTime;
  }

  public Dataset<Row> leftJoin(Dataset<Row> input, String table, Column... key) {
    return leftJoinWithPrefix(input, table, "", key);
  }

  public Dataset<Row> leftJoinWithPrefix(Dataset<Row> input, String table, String prefix, Column... key) {
    return join(input, table, Schemas.of(input.sparkSession(), table, false), prefix, key);
  }

  public Dataset<Row> leftJoin(Dataset<Row> input, String table, String columns, String... keyColumns) {
    Column[] key = Stream.of(keyColumns).map(input::col).toArray(Column[]::new);
    return join(input, table, StructType.fromDDL(columns), "", key);
  }

  private Dataset<Row> join(Dataset<Row> input, String table, StructType added, String prefix, Column[] key) {
    List<StructField> fields = new ArrayList<>(Arrays.asList(input.schema().fields()));
    int width = fields.size();
    boolean caseSensitive = Boolean.parseBoolean(input.sparkSession().conf().get("spark.sql.caseSensitive"));
    for (StructField field : added.fields()) {
      String name = prefix + field.name();
      if (fields.stream().map(StructField::name).anyMatch(caseSensitive ? name::equals : name::equalsIgnoreCase)) {
        throw new IllegalArgumentException(
            table + ": the input has a column \"" + name + "\" too. Rename that, name the columns to add, or use leftJoinWithPrefix");
      }
      fields.add(DataTypes.createStructField(name, field.dataType(), true));
    }
    // By place, since the input's names may repeat. The metadata holds a stream's watermark, which an encoder drops.
    StructType placed = new StructType();
    Column[] named = new Column[fields.size()];
    for (int i = 0; i < named.length; i++) {
      StructField field = fields.get(i);
      placed = placed.add("_" + i, field.dataType(), field.nullable());
      named[i] = functions.col("_" + i).as(field.name(), field.metadata());
    }
    List<Column> sent = new ArrayList<>();
    sent.add(functions.col("*"));
    if (eventTime != null) sent.add(eventTime.as("_dimtable_time"));
    for (int i = 0; i < key.length; i++) sent.add(key[i].as("_dimtable_key_" + i));
    Dataset<Row> keyed = input.select(sent.toArray(new Column[0]));
    EventTimes times = eventTime == null ? null : new EventTimes(input.sparkSession(), table);
    if (times != null) times.check(keyed.schema().fields()[width].dataType());
    Lookups lookups = new Lookups(input.sparkSession(), table, added);
    MapPartitionsFunction<Row, Row> lookUp = rows -> new JoinedRows(lookups, times, rows, width);
    return keyed.mapPartitions(lookUp, Encoders.row(placed)).select(named);
  }
}
