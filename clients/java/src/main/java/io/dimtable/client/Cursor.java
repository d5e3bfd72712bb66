package io.dimtable.client;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;

/**
 * Lookups in a table's mapped files that make no object for a key or a row: fill {@link #keys}, call {@link #find}, and
 * read each key's rows. They are copies, so none points into a mapping. It is for one thread at a time.
 */
public final class Cursor {
  /** In place of a count of rows: only the sidecar can tell. */
  public static final int ASK = -1;

  public final KeyBatch keys;
  final Records records;
  /** For each key: its count of rows, and the number of the first among the records. */
  int[] counts = {};
  int[] firsts = {};
  /** For each key, while it is looked up: its hash, and the slot at which its search goes on. */
  int[] hashes = {};
  int[] slots = {};
  /** Where the records are that are being prefetched. */
  final Part[] parts = new Part[Snapshot.STRIDE];
  final int[] offsets = new int[Snapshot.STRIDE];
  /** Null if the job may not map the table. */
  private final MappedReader reader;
  private final Value[] row;

  Cursor(MappedReader reader, int keyParts, int width) {
    this.reader = reader;
    keys = new KeyBatch(keyParts);
    records = new Records(width);
    row = emptyRow(width);
  }

  /** Looks up all the keys in one version of the table, with no request. Many keys at once are faster. */
  public void find() {
    keys.checkWhole();
    if (counts.length < keys.size()) {
      int room = keys.starts.length;
      counts = new int[room];
      firsts = new int[room];
      hashes = new int[room];
      slots = new int[room];
    }
    if (reader == null || !reader.find(this)) Arrays.fill(counts, 0, keys.size(), ASK);
  }

  /** How many rows the key with this number has: 0 for a miss, or {@link #ASK}. */
  public int rows(int key) {
    return counts[key];
  }

  /** The wanted columns of one of a key's rows. The array and its values are used again by the next call. */
  public Value[] row(int key, int index) {
    if (index < 0 || index >= counts[key]) throw new IndexOutOfBoundsException("the key has no row " + index);
    records.show(firsts[key] + index, row);
    return row;
  }

  /** Each key's rows in objects of their own, or null where only the sidecar can tell. */
  List<List<Value[]>> takeAll() {
    List<List<Value[]>> results = new ArrayList<>(keys.size());
    for (int key = 0; key < keys.size(); key++) {
      int count = counts[key];
      List<Value[]> rows = count == ASK ? null : count == 0 ? Collections.emptyList() : new ArrayList<>(count);
      for (int i = 0; i < count; i++) {
        rows.add(emptyRow(row.length));
        records.show(firsts[key] + i, rows.get(i));
      }
      results.add(rows);
    }
    records.giveAway();
    return results;
  }

  private static Value[] emptyRow(int width) {
    Value[] values = new Value[width];
    for (int i = 0; i < width; i++) values[i] = new Value(null, 0, 0, false);
    return values;
  }
}
