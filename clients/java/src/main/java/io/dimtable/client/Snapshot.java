package io.dimtable.client;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.function.Predicate;

/** Finds rows in the parts of a snapshot file: see docs/snapshot-format.md. No row points into the mapping. */
final class Snapshot {
  private static final int SLOT = 6;
  private static final int TAG = 0xff80;
  private static final int SEVERAL = 0x40;
  private static final int LONG = 255;
  private static final int AS_KEY = 0;
  private static final int NULL = 1;
  private static final int TEXT = 2;
  /** So many keys are prefetched together. */
  private static final int STRIDE = 64;
  private static final int USUAL_RECORD = 64;
  private static final int USUAL_SLOTS = 24;

  final List<String> columns;
  final List<String> key;
  private final List<Predicate<String>> plain = new ArrayList<>();
  private final ByteBuffer slots;
  private final ByteBuffer links;
  private final ByteBuffer[] chunks;
  /** The file's last eight bytes, and what they were when it was checked. */
  private final ByteBuffer tail;
  private final long tailValue;
  private final int places;
  private int prefetched;

  Snapshot(Value mapping, List<ByteBuffer> parts, ByteBuffer tail, long tailValue) {
    columns = mapping.field("columns").texts();
    key = mapping.field("key").texts();
    List<String> types = mapping.field("keyTypes").texts();
    List<Value> scales = mapping.field("keyScales").elements();
    for (int i = 0; i < key.size(); i++) plain.add(KeyText.plain(types.get(i), scales.get(i).asInt(8)));
    slots = parts.get(0);
    links = parts.get(1);
    chunks = parts.subList(2, parts.size()).toArray(new ByteBuffer[0]);
    places = slots.capacity() / SLOT;
    this.tail = tail;
    this.tailValue = tailValue;
  }

  /** The last page of a file that was cut reads as zeros, with no fault. */
  boolean isWhole() {
    return tail.getLong(0) == tailValue;
  }

  /**
   * Each key's rows, or null where only the sidecar can tell. {@code wanted} has each column's place in a row of
   * {@code width}, or -1.
   */
  List<List<Value[]>> find(List<String[]> keys, int[] wanted, int width) {
    List<List<Value[]>> results = new ArrayList<>(keys.size());
    byte[][] texts = new byte[Math.min(keys.size(), STRIDE)][];
    int[] hashes = new int[texts.length];
    int[] firsts = new int[texts.length];
    for (int from = 0; from < keys.size(); from += STRIDE) {
      int count = Math.min(STRIDE, keys.size() - from);
      for (int i = 0; i < count; i++) {
        texts[i] = KeyText.bytesOf(keys.get(from + i));
        hashes[i] = texts[i] == null ? 0 : hash(texts[i]);
        firsts[i] = home(hashes[i]);
      }
      if (count > 1) prefetch(hashes, firsts, count);
      for (int i = 0; i < count; i++) results.add(find(keys.get(from + i), texts[i], hashes[i], firsts[i], wanted, width));
    }
    return results;
  }

  /**
   * A lookup mostly waits for memory, and the processor can wait for many reads at once: first slots, then records.
   * It moves each of {@code firsts} on to the first slot that may be its key's.
   */
  private void prefetch(int[] hashes, int[] firsts, int count) {
    int[] offsets = new int[count];
    ByteBuffer[] found = new ByteBuffer[count];
    int seen = 0;
    for (int i = 0; i < count; i++) seen |= span(slots, firsts[i], USUAL_SLOTS);
    int records = 0;
    for (int i = 0; i < count; i++) {
      int slot = firsts[i] = candidate(firsts[i], hashes[i]);
      if (slots.getChar(slot) == 0 || (slots.getChar(slot) & SEVERAL) != 0) continue;
      found[records] = chunkOf(slots, slot);
      offsets[records++] = offsetOf(slots, slot);
    }
    for (int i = 0; i < records; i++) seen |= span(found[i], offsets[i], USUAL_RECORD);
    // No thread reads the field. It only keeps the compiler from dropping the reads.
    if (seen == -2) prefetched = seen;
  }

  private static int span(ByteBuffer part, int at, int length) {
    return part.get(at) | part.get(Math.min(at + length, part.limit() - 1));
  }

  private List<Value[]> find(String[] parts, byte[] text, int hash, int first, int[] wanted, int width) {
    if (text == null) return parts.length == 1 && parts[0] == null ? Collections.emptyList() : null;
    for (int left = places, slot = first; left > 0; left--, slot = next(slot)) {
      slot = candidate(slot, hash);
      int head = slots.getChar(slot);
      if (head == 0) return isPlain(parts) ? Collections.emptyList() : null;
      boolean several = (head & SEVERAL) != 0;
      int link = slots.getInt(slot + 2);
      Value[] last = several ? row(links, link, text, wanted, width) : row(slots, slot, text, wanted, width);
      if (last != null) return several ? rows(link, last, text, wanted, width) : Collections.singletonList(last);
    }
    throw new IllegalStateException("its index has no empty slot");
  }

  private int home(int hash) {
    return SLOT * (int) (Integer.toUnsignedLong(hash) * (double) places * 0x1p-32);
  }

  private int next(int slot) {
    return slot + SLOT == slots.capacity() ? 0 : slot + SLOT;
  }

  /** The first slot from this one on that is empty or has the hash's tag. */
  private int candidate(int from, int hash) {
    int tag = Math.max((hash << 7) & TAG, 0x80);
    for (int left = places, slot = from; left > 0; left--, slot = next(slot)) {
      int head = slots.getChar(slot);
      if (head == 0 || (head & TAG) == tag) return slot;
    }
    throw new IllegalStateException("its index has no empty slot");
  }

  private ByteBuffer chunkOf(ByteBuffer index, int entry) {
    return chunks[(index.get(entry) & 0x3f) << 6 | index.getInt(entry + 2) >>> 26];
  }

  private static int offsetOf(ByteBuffer index, int entry) {
    return index.getInt(entry + 2) & 0x3ffffff;
  }

  private boolean isPlain(String[] parts) {
    for (int i = 0; i < parts.length; i++) if (!plain.get(i).test(parts[i])) return false;
    return true;
  }

  private List<Value[]> rows(int lastLink, Value[] last, byte[] key, int[] wanted, int width) {
    List<Value[]> rows = new ArrayList<>();
    rows.add(last);
    for (int link = lastLink; links.getInt(link + 10) > 1; ) {
      int before = links.getInt(link + 6);
      Value[] row = before < link ? row(links, before, key, wanted, width) : null;
      if (row == null) throw new IllegalStateException("a link leads to another key");
      rows.add(row);
      link = before;
    }
    Collections.reverse(rows);
    return rows;
  }

  /** The record that a slot or a link names, or null where it has another key. */
  private Value[] row(ByteBuffer index, int entry, byte[] key, int[] wanted, int width) {
    ByteBuffer chunk = chunkOf(index, entry);
    int at = offsetOf(index, entry);
    if (number(chunk, at) != key.length) return null;
    at = after(chunk, at);
    int json = number(chunk, at + key.length);
    int fieldsAt = after(chunk, at + key.length) - at;
    // Fields are no longer than their JSON and their heads. Copying so much is cheaper than finding their end.
    byte[] record = copy(chunk, at, fieldsAt + json + json / 16 + wanted.length);
    for (int i = 0; i < key.length; i++) if (record[i] != key[i]) return null;
    return values(record, fieldsAt, key, wanted, width);
  }

  private static Value[] values(byte[] fields, int from, byte[] key, int[] wanted, int width) {
    Value[] row = new Value[width];
    int at = from;
    for (int place : wanted) {
      int head = fields[at++] & 0xff;
      if (head == LONG) {
        head = ByteBuffer.wrap(fields).order(ByteOrder.LITTLE_ENDIAN).getInt(at);
        at += 4;
      }
      int kind = head >> 1;
      int start = at;
      at += Math.max(0, kind - TEXT);
      boolean quoted = (head & 1) == 1;
      if (place < 0) continue;
      if (kind == AS_KEY) row[place] = new Value(key, 0, key.length, quoted);
      else row[place] = kind == NULL ? Value.NULL : new Value(fields, start, at, quoted);
    }
    if (at > fields.length) throw new IllegalStateException("a record passes its end");
    return row;
  }

  /** Whole words, as far as the chunk has them: it ends with zeros that belong to no record. */
  private static byte[] copy(ByteBuffer chunk, int at, int length) {
    byte[] bytes = new byte[Math.min(length + 7, chunk.capacity() - at) & ~7];
    // Not a bulk get: before Java 14, a fault in one ends the JVM.
    ByteBuffer words = ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
    for (int i = 0; i < bytes.length; i += 8) words.putLong(i, chunk.getLong(at + i));
    return bytes;
  }

  private static int number(ByteBuffer chunk, int at) {
    int first = chunk.get(at) & 0xff;
    return first == LONG ? chunk.getInt(at + 1) : first;
  }

  private static int after(ByteBuffer chunk, int at) {
    return at + ((chunk.get(at) & 0xff) == LONG ? 5 : 1);
  }

  static int hash(byte[] key) {
    int hash = (key.length + 1) * 0x9e3779b1;
    int word = 0;
    for (int i = 0; i < key.length; i++) {
      word |= (key[i] & 0xff) << (8 * (i & 3));
      if ((i & 3) < 3) continue;
      hash = mix(hash, word);
      word = 0;
    }
    hash = mix(hash, word) * 0xc2b2ae35;
    return hash ^ (hash >>> 16);
  }

  private static int mix(int hash, int word) {
    int product = (hash ^ word) * 0x85ebca6b;
    int folded = (product ^ (product >>> 15)) * 0x2c1b3c6d;
    return folded ^ (folded >>> 13);
  }

  /** Each of its columns' place among these, or null where it lacks one of them. */
  int[] placesOf(List<String> wanted) {
    return columns.containsAll(wanted) ? columns.stream().mapToInt(wanted::indexOf).toArray() : null;
  }
}
