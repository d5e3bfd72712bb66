package io.dimtable.spark;

import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import java.util.Queue;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.RowFactory;

/** Puts the table's columns in place of each row's last fields: its time, if any, and its key. It holds one batch at a time. */
final class JoinedRows implements Iterator<Row> {
  private static final int BATCH_SIZE = 1000;
  private static final List<Object[]> NULLS = Collections.singletonList(new Object[0]);

  private final Lookups lookups;
  /** Null if the rows have no time. */
  private final EventTimes times;
  private final Iterator<Row> input;
  /** The input's own fields. */
  private final int width;
  private final Queue<Row> batch = new ArrayDeque<>();

  JoinedRows(Lookups lookups, EventTimes times, Iterator<Row> input, int width) {
    this.lookups = lookups;
    this.times = times;
    this.input = input;
    this.width = width;
  }

  @Override
  public boolean hasNext() {
    return !batch.isEmpty() || input.hasNext();
  }

  @Override
  public Row next() {
    if (batch.isEmpty()) joinBatch();
    return batch.remove();
  }

  private void joinBatch() {
    List<Row> rows = new ArrayList<>();
    List<Object[]> keys = new ArrayList<>();
    List<Object> eventTimes = new ArrayList<>();
    while (rows.size() < BATCH_SIZE && input.hasNext()) {
      Row row = input.next();
      rows.add(row);
      if (times != null) eventTimes.add(row.get(width));
      keys.add(Lookups.fieldsOf(row, times == null ? width : width + 1));
    }
    List<List<Object[]>> results = lookups.find(keys, times == null ? null : times.latestOf(eventTimes));
    for (int i = 0; i < rows.size(); i++) {
      for (Object[] found : results.get(i).isEmpty() ? NULLS : results.get(i)) {
        Object[] values = new Object[width + lookups.columns.length()];
        for (int field = 0; field < width; field++) values[field] = rows.get(i).get(field);
        System.arraycopy(found, 0, values, width, found.length);
        batch.add(RowFactory.create(values));
      }
    }
  }
}
