package io.dimtable.client;

import java.util.Arrays;
import java.util.List;

/** Finds rows in one version's rows file and change sets: see docs/snapshot-format.md. */
final class Snapshot {
  private static final int SLOT = 6;
  private static final int LINK = 14;
  private static final int TAG = 0xff80;
  private static final int SEVERAL = 0x40;
  /** So many keys are prefetched together. */
  static final int STRIDE = 64;
  private static final int CACHE_LINE = 64;
  private static final int MOST_PREFETCHED = 1024;
  private static final int USUAL_SLOTS = 24;

  final List<String> columns;
  final List<String> key;
  /** Null if the rows file is the whole version. */
  final Changes changes;
  private final KeyText.Plain plain;
  /** The sidecar refuses a key that has more. */
  private final long mostRows;
  private final Mapping file;
  private final Part slots;
  private final Part links;
  private final Part[] chunks;
  private final int places;
  private int prefetched;

  /** {@code mapping} is the manifest's field of that name. */
  Snapshot(Value mapping, Mapping file, Changes changes) {
    columns = mapping.field("columns").texts();
    key = mapping.field("key").texts();
    plain = KeyText.plain(mapping.field("keyTypes").texts(), mapping.field("keyScales").elements());
    mostRows = mapping.field("mostRows").asLong();
    this.changes = changes;
    this.file = file;
    slots = file.slots;
    links = file.links;
    chunks = file.chunks;
    places = slots.length / SLOT;
  }

  /** Gives each of the cursor's keys its rows, all as of one change set. False if a file was cut, and they are worthless. */
  boolean find(Cursor cursor, int[] wanted, boolean missesAreFinal) {
    Changes.View view = changes == null ? null : changes.view;
    if (!tryFind(cursor, wanted, missesAreFinal, view)) {
      synchronized (changes) {
        view = changes.view;
        if (!tryFind(cursor, wanted, missesAreFinal, view)) throw new IllegalStateException("a change set was not indexed to its end");
      }
    }
    return file.isWhole() && (view == null || view.isWhole());
  }

  /** False if one of the keys has changed after this view. */
  private boolean tryFind(Cursor cursor, int[] wanted, boolean missesAreFinal, Changes.View view) {
    KeyBatch keys = cursor.keys;
    cursor.records.clear(wanted);
    for (int from = 0; from < keys.size(); from += STRIDE) {
      int to = Math.min(from + STRIDE, keys.size());
      for (int i = from; i < to; i++) cursor.slots[i] = home(cursor.hashes[i] = keys.hash(i));
      if (to - from > 1) prefetch(cursor, from, to, view);
      for (int i = from; i < to; i++) {
        if (keys.lengths[i] < 0) {
          cursor.counts[i] = keys.lengths[i] == KeyBatch.NULL ? 0 : Cursor.ASK;
          continue;
        }
        int entry = view == null ? Changes.NONE : view.entryOf(keys, i, cursor.hashes[i]);
        if (entry != Changes.NONE && entry >= view.end) return false;
        int rows = entry == Changes.NONE ? find(cursor, i) : readEntry(view.partOf(entry), view.offsetOf(entry), cursor, i);
        cursor.counts[i] = rows != 0 || (missesAreFinal && isMiss(keys, i)) ? rows : Cursor.ASK;
      }
    }
    return true;
  }

  /** Whether a key with no rows here has none in the table. */
  private boolean isMiss(KeyBatch keys, int key) {
    int start = keys.starts[key];
    int length = keys.lengths[key];
    return plain.test(keys.bytes, start, start + length) && (file.shares == null || file.shares.hold(keys.bytes, start, length));
  }

  private int readEntry(Part log, int entry, Cursor cursor, int key) {
    int at = Records.afterKey(log.bytes, entry);
    int count = log.bytes.getInt(at);
    if (count < 0 || count > log.length - at) throw new IllegalStateException("a change has a wrong count of rows");
    if (count > mostRows) return Cursor.ASK;
    cursor.records.readAll(cursor.firsts[key] = cursor.records.addRows(count), count, log, at + 8, columns.size());
    return count;
  }

  /**
   * A lookup mostly waits for memory, and the processor can wait for many reads at once: first slots, then records.
   * It moves each key's search on to the first slot that may be that key's.
   */
  private void prefetch(Cursor cursor, int from, int to, Changes.View view) {
    int[] firsts = cursor.slots;
    int seen = 0;
    for (int i = from; i < to; i++) seen |= slots.touch(firsts[i]) | slots.touch(firsts[i] + USUAL_SLOTS);
    for (int i = from; view != null && i < to; i++) seen |= view.prefetch(cursor.hashes[i]);
    for (int i = from; i < to; i++) firsts[i] = candidate(firsts[i], cursor.hashes[i]);
    Part[] parts = cursor.parts;
    int[] offsets = cursor.offsets;
    int records = 0;
    for (int i = from; i < to; i++) {
      int head = slots.bytes.getChar(firsts[i]);
      if (head == 0 || (head & SEVERAL) != 0) continue;
      parts[records] = chunkOf(slots, firsts[i]);
      offsets[records++] = offsetOf(slots, firsts[i]);
    }
    // The same line of every record comes before the next line of any. That takes a seventh off a lookup of 40 columns.
    int end = Math.min(cursor.records.lastLength, MOST_PREFETCHED) + CACHE_LINE;
    for (int line = 0; line < end; line += CACHE_LINE) {
      for (int i = 0; i < records; i++) seen |= parts[i].touch(offsets[i] + line);
    }
    // No thread reads the field. It only keeps the compiler from dropping the reads.
    if (seen == -2) prefetched = seen;
  }

  /** Copies one key's rows out of the rows file, and gives their count, or ASK. */
  private int find(Cursor cursor, int key) {
    int hash = cursor.hashes[key];
    for (int left = places, slot = cursor.slots[key]; left > 0; left--, slot = next(slot)) {
      slot = candidate(slot, hash);
      int head = slots.bytes.getChar(slot);
      if (head == 0) {
        checkSlots(home(hash), slot);
        return 0;
      }
      // A key has only one slot, so a hit does not rest on the slots before it.
      slots.check(slot, SLOT);
      if ((head & SEVERAL) != 0) {
        int link = slots.bytes.getInt(slot + 2);
        links.check(link, LINK);
        if (hasKey(links, link, cursor.keys, key)) return readLinked(link, cursor, key);
      } else if (hasKey(slots, slot, cursor.keys, key)) {
        cursor.records.read(cursor.firsts[key] = cursor.records.addRows(1), chunkOf(slots, slot), offsetOf(slots, slot));
        return 1;
      }
    }
    throw new IllegalStateException("its index has no empty slot");
  }

  /** Whether the record that a checked slot or link names has this key. If it has, the caller checks it. */
  private boolean hasKey(Part index, int entry, KeyBatch keys, int key) {
    Part chunk = chunkOf(index, entry);
    int record = offsetOf(index, entry);
    if (keys.isAt(key, chunk.bytes, record)) return true;
    // A damaged key must not become a miss.
    chunk.check(record, Records.afterKey(chunk.bytes, record) - record);
    return false;
  }

  /** Links lead from a key's last row to its first. */
  private int readLinked(int last, Cursor cursor, int key) {
    int count = links.bytes.getInt(last + 10);
    if (count < 1 || count > links.length / LINK) throw new IllegalStateException("a link has a wrong count");
    if (count > mostRows) return Cursor.ASK;
    int first = cursor.firsts[key] = cursor.records.addRows(count);
    for (int row = first + count - 1, link = last; row >= first; row--, link = links.bytes.getInt(link + 6)) {
      links.check(link, LINK);
      if (!hasKey(links, link, cursor.keys, key)) throw new IllegalStateException("a link leads to another key");
      cursor.records.read(row, chunkOf(links, link), offsetOf(links, link));
    }
    return count;
  }

  /** A miss rests on every slot that the search has seen. They lie in two runs if it went round the end. */
  private void checkSlots(int first, int last) {
    if (last < first) slots.check(first, slots.length - first);
    int start = last < first ? 0 : first;
    slots.check(start, last + SLOT - start);
  }

  private int home(int hash) {
    return SLOT * (int) (Integer.toUnsignedLong(hash) * (double) places * 0x1p-32);
  }

  private int next(int slot) {
    return slot + SLOT == slots.length ? 0 : slot + SLOT;
  }

  /** The first slot from this one on that is empty or has the hash's tag. It checks no block. */
  private int candidate(int from, int hash) {
    int tag = Math.max((hash << 7) & TAG, 0x80);
    for (int left = places, slot = from; left > 0; left--, slot = next(slot)) {
      int head = slots.bytes.getChar(slot);
      if (head == 0 || (head & TAG) == tag) return slot;
    }
    throw new IllegalStateException("its index has no empty slot");
  }

  private Part chunkOf(Part index, int entry) {
    return chunks[(index.bytes.get(entry) & 0x3f) << 6 | index.bytes.getInt(entry + 2) >>> 26];
  }

  private static int offsetOf(Part index, int entry) {
    return index.bytes.getInt(entry + 2) & 0x3ffffff;
  }

  /** Each of its columns' place among these, up to the last that is among them. Null if it lacks one of them. */
  int[] placesOf(List<String> wanted) {
    if (!columns.containsAll(wanted)) return null;
    int last = wanted.stream().mapToInt(columns::indexOf).max().orElse(-1);
    return Arrays.copyOf(columns.stream().mapToInt(wanted::indexOf).toArray(), last + 1);
  }
}
