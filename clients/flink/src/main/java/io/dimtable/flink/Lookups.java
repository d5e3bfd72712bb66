package io.dimtable.flink;

import io.dimtable.client.Cursor;
import io.dimtable.client.Description;
import io.dimtable.client.Endpoint;
import io.dimtable.client.QueuedKeys;
import io.dimtable.client.Table;
import io.dimtable.client.Value;
import java.io.Closeable;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import java.util.function.IntFunction;
import org.apache.flink.metrics.Counter;
import org.apache.flink.metrics.MetricGroup;
import org.apache.flink.metrics.ThreadSafeSimpleCounter;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.functions.FunctionContext;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One subtask's lookups: join keys in, rows out. One thread at a time may call {@code findMapped}, and another {@code ask}. */
final class Lookups implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(Lookups.class);

  /** False if every lookup needs the sidecar, for as long as the task runs. */
  final boolean mayMap;
  private final Table table;
  private final Cursor cursor;
  private final Keys keys;
  private final QueuedKeys queued = new QueuedKeys();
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
    columns = Decoders.fields(join.read, Columns.of(description));
    notBefore = join.notBefore;
    MetricGroup metrics = context.getMetricGroup().addGroup("dimtable", endpoint.table);
    mapped = metrics.counter("mappedLookups");
    asked = metrics.counter("sidecarLookups");
    absent = metrics.counter("absentKeys", new ThreadSafeSimpleCounter());
    table = new Table(endpoint, description, join.read.getFieldNames());
    cursor = table.cursor();
    mayMap = notBefore == null && table.mayMap();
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

  /** A join key's rows, or null where the sidecar has to be asked. */
  Collection<RowData> findMapped(RowData joinKey) throws IOException {
    keys.addTo(cursor.keys.clear(), joinKey);
    cursor.find();
    return mappedRows(0, joinKey);
  }

  /** The same for each of these, whose waits for memory overlap. The caller must {@link #ask} for the nulls, in their order. */
  List<Collection<RowData>> findMapped(List<RowData> joinKeys) throws IOException {
    BitSet behind = queueRepeated(joinKeys);
    cursor.keys.clear();
    for (RowData joinKey : joinKeys) keys.addTo(cursor.keys, joinKey);
    cursor.find();
    List<Collection<RowData>> results = new ArrayList<>(joinKeys.size());
    for (int i = 0; i < joinKeys.size(); i++) {
      results.add(behind.get(i) ? null : mappedRows(i, joinKeys.get(i)));
      if (!behind.get(i) && results.get(i) == null) queued.add(keys.of(joinKeys.get(i)));
    }
    return results;
  }

  /** Queues the keys that an earlier lookup is asking the sidecar for, and gives their places. */
  private BitSet queueRepeated(List<RowData> joinKeys) {
    BitSet places = new BitSet();
    for (int i = 0; i < joinKeys.size() && !queued.isEmpty(); i++) {
      String[] key = keys.of(joinKeys.get(i));
      if (!queued.has(key)) continue;
      queued.add(key);
      places.set(i);
    }
    return places;
  }

  private Collection<RowData> mappedRows(int key, RowData joinKey) throws IOException {
    if (cursor.rows(key) == Cursor.ASK) return null;
    mapped.inc();
    return decode(joinKey, cursor.rows(key), row -> cursor.row(key, row));
  }

  /** The sidecar's rows for each of these join keys, in their order. */
  List<Collection<RowData>> ask(List<RowData> joinKeys) throws IOException {
    List<String[]> parts = new ArrayList<>(joinKeys.size());
    for (RowData joinKey : joinKeys) parts.add(keys.of(joinKey));
    List<List<Value[]>> answers =
        notBefore == null ? table.ask(parts) : table.findAllNotBefore(notBefore.latestOf(joinKeys), parts);
    for (String[] key : parts) queued.remove(key);
    asked.inc(joinKeys.size());
    List<Collection<RowData>> results = new ArrayList<>(joinKeys.size());
    for (int i = 0; i < joinKeys.size(); i++) results.add(decode(joinKeys.get(i), answers.get(i).size(), answers.get(i)::get));
    return results;
  }

  private Collection<RowData> decode(RowData joinKey, int count, IntFunction<Value[]> found) throws IOException {
    if (count == 0) absent.inc();
    if (count == 1) return joined(joinKey, found.apply(0));
    List<RowData> rows = new ArrayList<>(count);
    for (int i = 0; i < count; i++) rows.addAll(joined(joinKey, found.apply(i)));
    return rows;
  }

  /** One of a key's rows, or nothing if the join's other equalities leave it out. */
  private Collection<RowData> joined(RowData joinKey, Value[] values) throws IOException {
    try {
      RowData row = notBefore == null ? Decoders.decode(columns, values) : notBefore.rowOf(columns, values, joinKey);
      return keys.matchesOutsideKey(joinKey, row) ? Collections.singletonList(row) : Collections.emptyList();
    } catch (IllegalArgumentException e) {
      throw new IOException("the table's values have outgrown the DDL's types: " + e.getMessage(), e);
    }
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
