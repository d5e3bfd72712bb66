package io.dimtable.flink;

import io.dimtable.client.Description;
import io.dimtable.client.Endpoint;
import io.dimtable.client.Table;
import io.dimtable.client.Value;
import java.io.Closeable;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import org.apache.flink.metrics.Counter;
import org.apache.flink.metrics.MetricGroup;
import org.apache.flink.metrics.ThreadSafeSimpleCounter;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.functions.FunctionContext;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One subtask's lookups: join keys in, rows out. One thread may call {@code findMapped}, and another {@code ask}. */
final class Lookups implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(Lookups.class);

  private final Table table;
  private final Keys keys;
  private final Decoders.Field[] columns;
  /** Null if the rows may be of any age. */
  private final NotBeforeColumn notBefore;
  private final Counter mapped;
  private final Counter asked;
  private final Counter absent;
  private volatile boolean cancelled;

  /** Checks the DDL against the table, and claims this subtask's share of a partitioned one. */
  Lookups(Join join, FunctionContext context) throws IOException {
    Endpoint endpoint = join.settings.endpoint().cancelledWhen(() -> cancelled);
    Description description = Table.describe(endpoint);
    keys = new Keys(join, description);
    columns = Decoders.fields(join.tableColumns, Columns.of(description));
    notBefore = join.notBefore;
    MetricGroup metrics = context.getMetricGroup().addGroup("dimtable", endpoint.table);
    mapped = metrics.counter("mappedLookups");
    asked = metrics.counter("sidecarLookups");
    absent = metrics.counter("absentKeys", new ThreadSafeSimpleCounter());
    table = new Table(endpoint, description, join.tableColumns.getFieldNames());
    try {
      if (notBefore != null) checkNotBefore();
      if (description.partitioned) claimShare(join, context);
    } catch (IOException | RuntimeException e) {
      table.close();
      throw e;
    }
  }

  /** Without this check, a quiet stream would learn of a refusal only at its first event. */
  private void checkNotBefore() throws IOException {
    try {
      table.checkNotBefore();
    } catch (InterruptedIOException cancel) {
      throw cancel;
    } catch (IOException e) {
      throw new IOException(NotBeforeColumn.OPTION + " is set, but a lookup with a time fails: " + e.getMessage(), e);
    }
  }

  private void claimShare(Join join, FunctionContext context) throws IOException {
    if (join.routing == null) {
      LOG.warn(
          "{} is partitioned, but this join does not route its keys, so they are read from the source."
              + " On Flink 2, add the hint LOOKUP('table'='...', 'shuffle'='true')",
          join.settings.table);
      return;
    }
    int[] share = join.routing.shareOf(context);
    table.claim(share[0], share[1]);
  }

  /** False if every lookup needs the sidecar now. */
  boolean isMapped() {
    return notBefore == null && table.isMapped();
  }

  /** Each join key's rows, or null where the sidecar has to be asked. */
  List<Collection<RowData>> findMapped(List<RowData> joinKeys) throws IOException {
    return decode(joinKeys, table.findMapped(partsOf(joinKeys)), mapped);
  }

  /** The sidecar's rows for each of these join keys, in their order. */
  List<Collection<RowData>> ask(List<RowData> joinKeys) throws IOException {
    List<String[]> parts = partsOf(joinKeys);
    if (notBefore == null) return decode(joinKeys, table.ask(parts), asked);
    return decode(joinKeys, table.findAllNotBefore(notBefore.latestOf(joinKeys), parts), asked);
  }

  private List<String[]> partsOf(List<RowData> joinKeys) {
    List<String[]> parts = new ArrayList<>(joinKeys.size());
    for (RowData joinKey : joinKeys) parts.add(keys.of(joinKey));
    return parts;
  }

  private List<Collection<RowData>> decode(List<RowData> joinKeys, List<List<Value[]>> answers, Counter answered)
      throws IOException {
    List<Collection<RowData>> results = new ArrayList<>(joinKeys.size());
    for (int i = 0; i < joinKeys.size(); i++) {
      if (answers.get(i) != null) answered.inc();
      results.add(answers.get(i) == null ? null : decode(joinKeys.get(i), answers.get(i)));
    }
    return results;
  }

  private Collection<RowData> decode(RowData joinKey, List<Value[]> found) throws IOException {
    if (found.isEmpty()) absent.inc();
    List<RowData> rows = new ArrayList<>(found.size());
    try {
      for (Value[] values : found) {
        RowData row = notBefore == null ? Decoders.decode(columns, values) : notBefore.rowOf(columns, values, joinKey);
        if (keys.matchesOutsideKey(joinKey, row)) rows.add(row);
      }
    } catch (IllegalArgumentException e) {
      throw new IOException("the table's values have outgrown the DDL's types: " + e.getMessage(), e);
    }
    return rows;
  }

  /** Ends the request that another thread is waiting for, and fails every later one. */
  void cancel() {
    cancelled = true;
  }

  @Override
  public void close() throws IOException {
    table.close();
  }
}
