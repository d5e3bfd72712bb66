package io.dimtable.client;

import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.nio.ByteBuffer;
import java.util.Arrays;

/** The rows that one lookup has found, copied out of the files into a buffer that is used again. See docs/snapshot-format.md. */
final class Records {
  private static final int LONG = 255;
  private static final int LONG_BYTES = 5;
  private static final int AS_KEY = 0;
  private static final int NULL = 1;
  private static final int TEXT = 2;
  /** The buffer begins with this, and every null points at it. */
  private static final byte[] NULL_TEXT = "null".getBytes(ISO_8859_1);
  private static final int FIRST_BYTES = 1024;
  /** One large answer must not hold its memory for good. */
  private static final int KEPT_BYTES = 1 << 20;

  /** How much of the last record was read. The next is likely to need about as much. */
  int lastLength;
  private final int width;
  private byte[] bytes;
  private ByteBuffer words;
  private int length;
  /** Two numbers for each wanted column of each row: where its text starts, and 2 × its length + quoted. */
  private int[] spans;
  private int rows;
  /** Each stored column's place in a row, or -1, up to the last one that is wanted. */
  private int[] places;

  Records(int width) {
    this.width = width;
    shrink();
  }

  static int number(ByteBuffer chunk, int at) {
    int first = chunk.get(at) & 0xff;
    return first == LONG ? chunk.getInt(at + 1) : first;
  }

  static int afterNumber(ByteBuffer chunk, int at) {
    return at + ((chunk.get(at) & 0xff) == LONG ? LONG_BYTES : 1);
  }

  /** The end of the key that a record, or the log's entry, begins with. */
  static int afterKey(ByteBuffer chunk, int record) {
    return afterNumber(chunk, record) + number(chunk, record);
  }

  void clear(int[] places) {
    if (bytes.length > KEPT_BYTES || spans.length > KEPT_BYTES) shrink();
    if (places != this.places) this.places = places;
    length = NULL_TEXT.length;
    rows = 0;
  }

  /** Makes room for so many rows, and gives the number of the first. */
  int addRows(int count) {
    int first = rows;
    rows += count;
    if (2 * width * rows > spans.length) spans = Arrays.copyOf(spans, 4 * width * rows);
    return first;
  }

  /** Copies a record up to its last wanted field, and gives where that ends. */
  int read(int row, Part part, int record) {
    ByteBuffer chunk = part.bytes;
    int[] spans = this.spans;
    int key = afterNumber(chunk, record);
    int keyLength = number(chunk, record);
    int shift = length - key;
    int at = afterNumber(chunk, key + keyLength);
    for (int place : places) {
      int head = chunk.get(at++) & 0xff;
      if (head == LONG) {
        head = chunk.getInt(at);
        at += Integer.BYTES;
      }
      int kind = head >> 1;
      if (place >= 0) {
        int span = 2 * (width * row + place);
        spans[span] = kind >= TEXT ? at + shift : kind == AS_KEY ? key + shift : 0;
        spans[span + 1] = kind >= TEXT ? head - 2 * TEXT : kind == NULL ? 2 * NULL_TEXT.length : 2 * keyLength + (head & 1);
      }
      if (kind > TEXT) at += kind - TEXT;
    }
    // The check comes before the copy, so that a damaged length allocates nothing.
    part.check(record, lastLength = at - record);
    copy(chunk, key, at - key);
    return at;
  }

  /** Copies the rows of a log's entry, which begin at this record. The table has so many columns. */
  void readAll(int first, int count, Part part, int record, int columns) {
    for (int row = first, at = record; row < first + count; row++) {
      at = read(row, part, at);
      for (int column = places.length; column < columns && row + 1 < first + count; column++) {
        at = afterNumber(part.bytes, at) + Math.max(0, (number(part.bytes, at) >> 1) - TEXT);
      }
    }
  }

  /** Not a bulk get: before Java 14, a fault in one ends the JVM. */
  private void copy(ByteBuffer chunk, int from, int count) {
    if (count < 0 || count > chunk.limit() - from) throw new IllegalStateException("a record passes its end");
    if (length + count + Long.BYTES > bytes.length) use(Arrays.copyOf(bytes, 2 * (length + count + Long.BYTES)));
    int inWords = Math.min(count, chunk.limit() - from - Long.BYTES + 1);
    int i = 0;
    for (; i < inWords; i += Long.BYTES) words.putLong(length + i, chunk.getLong(from + i));
    for (; i < count; i++) bytes[length + i] = chunk.get(from + i);
    length += count;
  }

  /** Points these values at a row. */
  void show(int row, Value[] values) {
    for (int i = 0, span = 2 * width * row; i < values.length; i++, span += 2) {
      values[i].set(bytes, spans[span], spans[span] + (spans[span + 1] >> 1), (spans[span + 1] & 1) == 1);
    }
  }

  /** Leaves the buffer to the values that point at it, and goes on with another. */
  void giveAway() {
    use(Arrays.copyOf(NULL_TEXT, Math.min(length + length / 4 + Long.BYTES, KEPT_BYTES)));
    length = 0;
  }

  private void shrink() {
    use(Arrays.copyOf(NULL_TEXT, FIRST_BYTES));
    spans = new int[2 * width];
  }

  private void use(byte[] buffer) {
    bytes = buffer;
    words = ByteBuffer.wrap(buffer).order(LITTLE_ENDIAN);
  }
}
