package io.dimtable.client;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.function.Predicate;

/** Finds rows in the parts of a rows file: see docs/snapshot-format.md. No row points into the mapping. */
final class Snapshot {
  private static final int SLOT = 6;
  private static final int LINK = 14;
  private static final int TAG = 0xff80;
  private static final int SEVERAL = 0x40;
  private static final int LONG = 255;
  private static final int LONG_BYTES = 5;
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
  private final Mapping file;
  private final Part slots;
  private final Part links;
  private final Part[] chunks;
  private final int places;
  private int prefetched;

  /** {@code mapping} is the manifest's field of that name. */
  Snapshot(Value mapping, Mapping file) {
    columns = mapping.field("columns").texts();
    key = mapping.field("key").texts();
    List<String> types = mapping.field("keyTypes").texts();
    List<Value> scales = mapping.field("keyScales").elements();
    for (int i = 0; i < key.size(); i++) plain.add(KeyText.plain(types.get(i), scales.get(i).asInt(8)));
    this.file = file;
    slots = file.slots;
    links = file.links;
    chunks = file.chunks;
    places = slots.length / SLOT;
  }

  boolean isWhole() {
    return file.isWhole();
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
    Part[] found = new Part[count];
    int seen = 0;
    for (int i = 0; i < count; i++) seen |= span(slots, firsts[i], USUAL_SLOTS);
    int records = 0;
    for (int i = 0; i < count; i++) {
      int slot = firsts[i] = candidate(firsts[i], hashes[i]);
      if (slots.bytes.getChar(slot) == 0 || (slots.bytes.getChar(slot) & SEVERAL) != 0) continue;
      found[records] = chunkOf(slots, slot);
      offsets[records++] = offsetOf(slots, slot);
    }
    for (int i = 0; i < records; i++) seen |= span(found[i], offsets[i], USUAL_RECORD);
    // No thread reads the field. It only keeps the compiler from dropping the reads.
    if (seen == -2) prefetched = seen;
  }

  private static int span(Part part, int at, int length) {
    return part.bytes.get(at) | part.bytes.get(Math.min(at + length, part.length - 1));
  }

  private List<Value[]> find(String[] parts, byte[] text, int hash, int first, int[] wanted, int width) {
    if (text == null) return parts.length == 1 && parts[0] == null ? Collections.emptyList() : null;
    for (int left = places, slot = first; left > 0; left--, slot = next(slot)) {
      slot = candidate(slot, hash);
      int head = slots.bytes.getChar(slot);
      if (head == 0) {
        checkSlots(home(hash), slot);
        return isPlain(parts) ? Collections.emptyList() : null;
      }
      // A key has only one slot, so a hit does not rest on the slots before it.
      slots.check(slot, SLOT);
      boolean several = (head & SEVERAL) != 0;
      int link = slots.bytes.getInt(slot + 2);
      Value[] last = several ? linkedRow(link, text, wanted, width) : row(slots, slot, text, wanted, width);
      if (last != null) return several ? rows(link, last, text, wanted, width) : Collections.singletonList(last);
    }
    throw new IllegalStateException("its index has no empty slot");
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

  private boolean isPlain(String[] parts) {
    for (int i = 0; i < parts.length; i++) if (!plain.get(i).test(parts[i])) return false;
    return true;
  }

  private List<Value[]> rows(int lastLink, Value[] last, byte[] key, int[] wanted, int width) {
    List<Value[]> rows = new ArrayList<>();
    rows.add(last);
    for (int link = lastLink; links.bytes.getInt(link + 10) > 1; ) {
      int before = links.bytes.getInt(link + 6);
      Value[] row = before < link ? linkedRow(before, key, wanted, width) : null;
      if (row == null) throw new IllegalStateException("a link leads to another key");
      rows.add(row);
      link = before;
    }
    Collections.reverse(rows);
    return rows;
  }

  private Value[] linkedRow(int link, byte[] key, int[] wanted, int width) {
    links.check(link, LINK);
    return row(links, link, key, wanted, width);
  }

  /** The record that a checked slot or link names, or null where it has another key. */
  private Value[] row(Part index, int entry, byte[] key, int[] wanted, int width) {
    Part part = chunkOf(index, entry);
    ByteBuffer chunk = part.bytes;
    int start = offsetOf(index, entry);
    if (number(chunk, start) != key.length) {
      // A damaged length must not make the key a miss.
      part.check(start, LONG_BYTES);
      return null;
    }
    int at = after(chunk, start);
    int json = number(chunk, at + key.length);
    int fieldsAt = after(chunk, at + key.length) - start;
    if (json < 0) throw new IllegalStateException("a record has a negative length");
    // Fields are no longer than their JSON and their heads. Copying so much is cheaper than finding their end.
    // The copy is checked from the record's start, so that covers the two numbers above.
    byte[] record = part.read(start, fieldsAt + json + json / 16 + wanted.length);
    for (int i = 0; i < key.length; i++) if (record[at - start + i] != key[i]) return null;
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

  private static int number(ByteBuffer chunk, int at) {
    int first = chunk.get(at) & 0xff;
    return first == LONG ? chunk.getInt(at + 1) : first;
  }

  private static int after(ByteBuffer chunk, int at) {
    return at + ((chunk.get(at) & 0xff) == LONG ? LONG_BYTES : 1);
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
