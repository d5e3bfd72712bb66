package io.dimtable.flink;

import io.dimtable.client.NotBefore;
import io.dimtable.client.Value;
import java.io.IOException;
import java.io.Serializable;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import org.apache.flink.table.api.ValidationException;
import org.apache.flink.table.data.GenericRowData;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.data.TimestampData;
import org.apache.flink.table.types.inference.CallContext;
import org.apache.flink.table.types.logical.LogicalType;
import org.apache.flink.table.types.logical.LogicalTypeRoot;
import org.apache.flink.table.types.logical.RowType;
import org.slf4j.LoggerFactory;

/**
 * The DDL's extra column, by which a join hands each event's time to the connector. Only equalities reach a lookup
 * source, so the join compares the column with that time, and each row repeats the time there.
 */
final class NotBeforeColumn implements Serializable {
  private static final long serialVersionUID = 1L;
  static final String OPTION = "'lookup.not-before-column'";

  final String name;
  private final Settings settings;
  /** The column's place in a row. */
  private final int index;
  /** Its place in a join key. */
  private final int place;
  private final LogicalTypeRoot type;
  private final RowData.FieldGetter getter;

  /** Fails if the DDL or the join does not fit the option. {@code compared} has the columns of the join key. */
  NotBeforeColumn(DimtableSource source, int[] compared) {
    settings = source.settings;
    name = settings.notBeforeColumn;
    LogicalType declared = Columns.typeOf(source.ddl, name);
    if (declared == null) {
      throw refusal("the DDL has no such physical column (it has " + String.join(", ", source.ddl.getFieldNames())
          + "). Add `" + name + "` TIMESTAMP_LTZ(3) to it");
    }
    type = declared.getTypeRoot();
    if (!declared.isAnyOf(
        LogicalTypeRoot.TIMESTAMP_WITH_LOCAL_TIME_ZONE, LogicalTypeRoot.TIMESTAMP_WITHOUT_TIME_ZONE, LogicalTypeRoot.BIGINT)) {
      throw refusal("that column is " + declared.asSummaryString()
          + ". It must be TIMESTAMP_LTZ, TIMESTAMP, or BIGINT for milliseconds since 1970");
    }
    index = source.rowType.getFieldIndex(name);
    place = IntStream.range(0, compared.length).filter(i -> compared[i] == index).findFirst().orElse(-1);
    if (place < 0) {
      throw refusal("the join does not give it a time. Add a condition like AND d." + name + " = o.event_time, with a"
          + " column of the stream whose precision fits in " + declared.copy(true).asSummaryString());
    }
    getter = RowData.createFieldGetter(declared.copy(true), place);
  }

  ValidationException refusal(String cause) {
    return new ValidationException(settings.table + ": " + OPTION + " is '" + name + "', but " + cause);
  }

  /** Flink calls no connector for a key with a null, so only the join's types can show that events may be lost. */
  void warnOfNulls(CallContext join) {
    if (!join.getArgumentDataTypes().get(place).getLogicalType().isNullable()) return;
    LoggerFactory.getLogger(NotBeforeColumn.class)
        .warn(
            "{}: the time that the join gives to {} may be null. A null equals nothing, so an inner join would drop its"
                + " event, and a left join would give it no row. Compare with COALESCE(o.event_time, {}), which means now",
            settings.table, name, type == LogicalTypeRoot.BIGINT ? "0" : "CURRENT_TIMESTAMP");
  }

  /** A row's other columns, which are the table's. */
  RowType without(RowType row) {
    List<RowType.RowField> fields = new ArrayList<>(row.getFields());
    fields.remove(row.getFieldIndex(name));
    return new RowType(fields);
  }

  NotBefore latestOf(List<RowData> joinKeys) {
    List<Instant> times = new ArrayList<>(joinKeys.size());
    for (RowData joinKey : joinKeys) times.add(instantOf(getter.getFieldOrNull(joinKey)));
    return NotBefore.latest(times, settings.notBeforeMargin);
  }

  private Instant instantOf(Object time) {
    if (time == null) return null;
    if (type == LogicalTypeRoot.BIGINT) return Instant.ofEpochMilli((Long) time);
    if (type == LogicalTypeRoot.TIMESTAMP_WITH_LOCAL_TIME_ZONE) return ((TimestampData) time).toInstant();
    return NotBefore.instantOf(((TimestampData) time).toLocalDateTime(), settings.zone);
  }

  /** A row of the join: the table's values, and the join key's time among them. */
  RowData rowOf(Decoders.Field[] fields, Value[] values, RowData joinKey) throws IOException {
    GenericRowData row = new GenericRowData(fields.length + 1);
    for (int i = 0; i < fields.length; i++) row.setField(i < index ? i : i + 1, fields[i].decode(values[i]));
    row.setField(index, getter.getFieldOrNull(joinKey));
    return row;
  }
}
