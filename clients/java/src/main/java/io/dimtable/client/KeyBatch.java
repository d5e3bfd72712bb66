package io.dimtable.client;

import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.util.Arrays;

/**
 * The keys of a {@link Cursor}'s next lookup, as a snapshot has them, in a buffer that is used again. Each {@code add}
 * gives one part, in the order of the table's key, and a key is whole with its last part.
 */
public final class KeyBatch {
  /** In place of a length: the key is a null, which no row has. */
  static final int NULL = -1;
  /** In place of a length: the key has no bytes that stand for it, so only the sidecar can tell. */
  static final int UNWRITTEN = -2;
  private static final int LONGEST_INTEGER = 20;

  /** Each key is followed by zeros up to a whole word, so that it can be hashed and compared in words. */
  byte[] bytes = new byte[256];
  ByteBuffer words = ByteBuffer.wrap(bytes).order(LITTLE_ENDIAN);
  int[] starts = new int[16];
  int[] lengths = new int[16];
  private final int parts;
  private int size;
  /** The key that is being added: its start and end, the parts that it has, and NULL or UNWRITTEN if it is that. */
  private int start;
  private int end;
  private int added;
  private int flaw;

  KeyBatch(int parts) {
    this.parts = parts;
  }

  /** The number of whole keys. */
  public int size() {
    return size;
  }

  public KeyBatch clear() {
    size = start = end = added = flaw = 0;
    return this;
  }

  public KeyBatch add(long integer) {
    reserve(LONGEST_INTEGER);
    if (integer < 0) bytes[end++] = '-';
    // The digits are taken of the negative, since the least long has no positive.
    long rest = integer < 0 ? integer : -integer;
    int digits = 1;
    for (long bound = -10; digits < 19 && rest <= bound; bound *= 10) digits++;
    end += digits;
    for (int at = end - 1; digits > 0; digits--, rest /= 10) bytes[at--] = (byte) ('0' - rest % 10);
    return endPart();
  }

  /** A part's text in UTF-8. */
  public KeyBatch add(byte[] utf8, int from, int length) {
    reserve(2 * length);
    if (parts == 1) {
      System.arraycopy(utf8, from, bytes, end, length);
      end += length;
      return endPart();
    }
    for (int at = from; at < from + length; at++) {
      if (utf8[at] == ':' || utf8[at] == '\\') bytes[end++] = '\\';
      bytes[end++] = utf8[at];
    }
    return endPart();
  }

  /** A part's text, or null for SQL's NULL. */
  public KeyBatch add(String text) {
    if (text != null && !hasHalfPair(text)) {
      byte[] utf8 = text.getBytes(UTF_8);
      return add(utf8, 0, utf8.length);
    }
    // The sidecar may refuse another part of a key that has a null.
    flaw = text == null && parts == 1 ? NULL : UNWRITTEN;
    reserve(0);
    return endPart();
  }

  /** UTF-8 would turn half a surrogate pair into another key. */
  private static boolean hasHalfPair(String text) {
    for (int i = 0; i < text.length(); i++) {
      char c = text.charAt(i);
      if (Character.isSurrogate(c) && (++i == text.length() || !Character.isSurrogatePair(c, text.charAt(i)))) return true;
    }
    return false;
  }

  void checkWhole() {
    if (added > 0) throw new IllegalArgumentException("the last key has " + added + " of its " + parts + " parts");
  }

  private KeyBatch endPart() {
    if (++added < parts) {
      bytes[end++] = ':';
      return this;
    }
    if (size == starts.length) {
      starts = Arrays.copyOf(starts, 2 * size);
      lengths = Arrays.copyOf(lengths, 2 * size);
    }
    words.putLong(end, 0);
    starts[size] = start;
    lengths[size++] = flaw != 0 ? flaw : end - start;
    start = end = (end + Long.BYTES) & -Long.BYTES;
    added = flaw = 0;
    return this;
  }

  private void reserve(int more) {
    if (end + more + Long.BYTES <= bytes.length) return;
    bytes = Arrays.copyOf(bytes, 2 * (end + more + Long.BYTES));
    words = ByteBuffer.wrap(bytes).order(LITTLE_ENDIAN);
  }

  /** The hash of docs/snapshot-format.md. */
  int hash(int key) {
    int length = lengths[key];
    int hash = (length + 1) * 0x9e3779b1;
    for (int at = starts[key], last = at + length; at <= last; at += Integer.BYTES) {
      int product = (hash ^ words.getInt(at)) * 0x85ebca6b;
      int folded = (product ^ (product >>> 15)) * 0x2c1b3c6d;
      hash = folded ^ (folded >>> 13);
    }
    hash *= 0xc2b2ae35;
    return hash ^ (hash >>> 16);
  }

  /** Whether the record, or the log's entry, that starts here has this key. */
  boolean isAt(int key, ByteBuffer chunk, int record) {
    int length = lengths[key];
    if (Records.number(chunk, record) != length) return false;
    int there = Records.afterNumber(chunk, record);
    int here = starts[key];
    for (; length >= Long.BYTES; length -= Long.BYTES, here += Long.BYTES, there += Long.BYTES) {
      if (chunk.getLong(there) != words.getLong(here)) return false;
    }
    return (chunk.getLong(there) & ((1L << Byte.SIZE * length) - 1)) == words.getLong(here);
  }
}
