package io.dimtable.spark;

import io.dimtable.client.NotBefore;
import io.dimtable.client.Table;
import io.dimtable.client.Value;
import java.io.IOException;
import java.io.Serializable;
import java.io.UncheckedIOException;
import java.time.ZoneId;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentLinkedQueue;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.RowFactory;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.types.StructField;
import org.apache.spark.sql.types.StructType;

/** Keys in, rows out, both as Spark's values. It travels to the executors. */
final class Lookups implements Serializable {
  private static final long serialVersionUID = 1L;
  /** The open tables that no task is using. They outlive a micro-batch, and so keep their snapshot mapped. */
  private static final Map<List<Object>, Queue<Table>> IDLE = new ConcurrentHashMap<>();

  final StructType columns;
  private final Settings settings;
  private final List<String> names;
  private final Keys keyTexts;
  private final Values values;

  Lookups(SparkSession spark, String table, StructType columns) {
    this.columns = columns;
    ZoneId zone = Settings.zoneOf(spark);
    settings = new Settings(spark, table);
    names = Arrays.asList(columns.fieldNames());
    keyTexts = new Keys(table, zone);
    values = new Values(spark, zone);
  }

  static Object[] fieldsOf(Row row, int from) {
    Object[] fields = new Object[row.length() - from];
    Arrays.setAll(fields, i -> row.get(from + i));
    return fields;
  }

  /** For the SQL function. */
  Row[] rowsOf(Object key, NotBefore notBefore) {
    if (key == null) return new Row[0];
    Object[] parts = key instanceof Row ? fieldsOf((Row) key, 0) : new Object[] {key};
    return find(Collections.singletonList(parts), notBefore).get(0).stream().map(RowFactory::create).toArray(Row[]::new);
  }

  /** {@code notBefore} is null if the rows may be of any age. */
  List<List<Object[]>> find(List<Object[]> keys, NotBefore notBefore) {
    List<List<Object[]>> results = new ArrayList<>(keys.size());
    for (List<Value[]> found : ask(keys, notBefore)) {
      List<Object[]> rows = new ArrayList<>(found.size());
      for (Value[] row : found) rows.add(decode(row));
      results.add(rows);
    }
    return results;
  }

  private List<List<Value[]>> ask(List<Object[]> keys, NotBefore notBefore) {
    List<Object> alike = Arrays.asList(settings.table, settings.retryTimeout, names);
    Queue<Table> idle = IDLE.computeIfAbsent(alike, ignored -> new ConcurrentLinkedQueue<>());
    Table table = idle.poll();
    try {
      if (table == null) table = new Table(settings.endpoint(), names);
      try {
        List<String[]> texts = new ArrayList<>(keys.size());
        for (Object[] key : keys) texts.add(keyTexts.of(key, table.description));
        List<List<Value[]>> found = notBefore == null ? table.findAll(texts) : table.findAllNotBefore(notBefore, texts);
        idle.add(table);
        return found;
      } catch (IOException | RuntimeException e) {
        // The task's next attempt asks for the description again.
        table.close();
        throw e;
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e.getMessage(), e);
    }
  }

  private Object[] decode(Value[] row) {
    Object[] result = new Object[row.length];
    StructField[] fields = columns.fields();
    for (int i = 0; i < row.length; i++) {
      try {
        result[i] = values.decode(row[i], fields[i].dataType());
      } catch (RuntimeException e) {
        String column = "a value of column \"" + fields[i].name() + "\"";
        throw new IllegalArgumentException(settings.table + ": " + column + " is no " + fields[i].dataType().sql(), e);
      }
    }
    return result;
  }
}
