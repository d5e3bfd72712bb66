package io.dimtable.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.math.BigDecimal;
import java.time.DateTimeException;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.LocalTime;
import java.time.ZoneOffset;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Base64;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * One value in the sidecar's JSON, read when it is asked for. A snapshot's records hold the same text, so a value is
 * the same whichever way it came. A method throws IllegalArgumentException where the value is of another kind.
 */
public final class Value {
  /** A double holds so many digits, and these powers of ten, exactly. */
  private static final int EXACT_DIGITS = 15;
  private static final double[] POWERS = {
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15
  };
  private static final int DATE_BYTES = 10;
  private static final int TIME_BYTES = 8;

  byte[] bytes;
  /** Inside the quotes, if it has any. */
  int start;
  int end;
  private boolean quoted;

  Value(byte[] bytes, int start, int end, boolean quoted) {
    set(bytes, start, end, quoted);
  }

  /** Only a Cursor changes a value, which is its own. */
  void set(byte[] bytes, int start, int end, boolean quoted) {
    // Storing a reference costs the collector's barrier, and this one seldom changes.
    if (bytes != this.bytes) this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.quoted = quoted;
  }

  /** The array that has its JSON, without the quotes, from {@link #start} to {@link #end}. The caller must not change it. */
  public byte[] array() {
    return bytes;
  }

  public int start() {
    return start;
  }

  public int end() {
    return end;
  }

  /** If this is false, those bytes are its text in UTF-8. */
  public boolean hasEscapes() {
    for (int at = start; quoted && at < end; at++) if (bytes[at] == '\\') return true;
    return false;
  }

  public boolean isNull() {
    return !quoted && bytes[start] == 'n';
  }

  /** A scalar without quotes or escapes; an ARRAY or a ROW as JSON. */
  public String text() {
    String text = new String(bytes, start, end - start, UTF_8);
    return quoted && text.indexOf('\\') >= 0 ? Json.unescape(text) : text;
  }

  /** Its text in UTF-8, in an array of its own. */
  public byte[] utf8() {
    return hasEscapes() ? text().getBytes(UTF_8) : Arrays.copyOfRange(bytes, start, end);
  }

  public boolean asBoolean() {
    if (quoted || (bytes[start] != 't' && bytes[start] != 'f')) throw new IllegalArgumentException("it is no boolean");
    return bytes[start] == 't';
  }

  public long asLong() {
    boolean negative = start < end && bytes[start] == '-';
    int first = negative ? start + 1 : start;
    long value = digits(first, end);
    if (value < 0 || end - first > 18) return Long.parseLong(text());
    return negative ? -value : value;
  }

  /** An integer that fits in so many bits, the sign's included. */
  public int asInt(int bits) {
    long value = asLong();
    if (value >> (bits - 1) != value >> 63) throw new IllegalArgumentException("it does not fit in " + bits + " bits");
    return (int) value;
  }

  public float asFloat() {
    return Float.parseFloat(text());
  }

  public double asDouble() {
    boolean negative = start < end && bytes[start] == '-';
    int first = negative ? start + 1 : start;
    if (quoted || end - first > EXACT_DIGITS) return Double.parseDouble(text());
    long digits = 0;
    int scale = 0;
    for (int at = first; at < end; at++) {
      if (isDigit(bytes[at])) digits = 10 * digits + bytes[at] - '0';
      else if (bytes[at] == '.') scale = end - at - 1;
      else return Double.parseDouble(text());
    }
    return (negative ? -digits : digits) / POWERS[scale];
  }

  public BigDecimal asDecimal() {
    boolean negative = start < end && bytes[start] == '-';
    int first = negative ? start + 1 : start;
    int point = first;
    while (point < end && bytes[point] != '.') point++;
    int scale = Math.max(0, end - point - 1);
    long whole = digits(first, point);
    long fraction = point == end ? 0 : digits(point + 1, end);
    if (whole < 0 || fraction < 0 || end - first > EXACT_DIGITS) return new BigDecimal(text());
    long unscaled = whole * (long) POWERS[scale] + fraction;
    return BigDecimal.valueOf(negative ? -unscaled : unscaled, scale);
  }

  public byte[] asBytes() {
    return Base64.getDecoder().decode(text());
  }

  // Times are read by the places of their digits: java.time's parsers cost more than the whole lookup.

  public LocalDate asDate() {
    try {
      return dateAt(start, end);
    } catch (DateTimeException e) {
      throw new IllegalArgumentException("it is no DATE");
    }
  }

  public LocalTime asTime() {
    try {
      return timeAt(start, end);
    } catch (DateTimeException e) {
      throw new IllegalArgumentException("it is no TIME");
    }
  }

  /** A TIMESTAMP, which has no zone. */
  public LocalDateTime asTimestamp() {
    return timestamp(end, "TIMESTAMP");
  }

  /** A TIMESTAMP_LTZ. */
  public Instant asInstant() {
    if (end == start || bytes[end - 1] != 'Z') throw new IllegalArgumentException("it is no TIMESTAMP_LTZ");
    return timestamp(end - 1, "TIMESTAMP_LTZ").toInstant(ZoneOffset.UTC);
  }

  private LocalDateTime timestamp(int to, String type) {
    int blank = start + DATE_BYTES;
    try {
      if (blank >= to || (bytes[blank] != ' ' && bytes[blank] != 'T')) throw new DateTimeException("it has no time");
      return LocalDateTime.of(dateAt(start, blank), timeAt(blank + 1, to));
    } catch (DateTimeException e) {
      throw new IllegalArgumentException("it is no " + type);
    }
  }

  /** YYYY-MM-DD. Other text, as in a STRING column, is left to the parser. */
  private LocalDate dateAt(int at, int to) {
    if (to - at != DATE_BYTES || bytes[at + 4] != '-' || bytes[at + 7] != '-' || digits(at, at + 4) < 0) {
      return LocalDate.parse(new String(bytes, at, to - at, UTF_8));
    }
    return LocalDate.of((int) digits(at, at + 4), (int) digits(at + 5, at + 7), (int) digits(at + 8, to));
  }

  /** HH:MM:SS, and perhaps a point and up to nine digits. Other text is left to the parser. */
  private LocalTime timeAt(int at, int to) {
    int point = at + TIME_BYTES;
    boolean fraction = to > point + 1 && to <= point + 10 && bytes[point] == '.';
    if ((to != point && !fraction) || bytes[at + 2] != ':' || bytes[at + 5] != ':') {
      return LocalTime.parse(new String(bytes, at, to - at, UTF_8));
    }
    long nanos = fraction ? digits(point + 1, to) * (long) POWERS[point + 10 - to] : 0;
    return LocalTime.of((int) digits(at, at + 2), (int) digits(at + 3, at + 5), (int) digits(at + 6, point), (int) nanos);
  }

  /** The number in these bytes, or -1 unless they are digits, and at least one. More than 18 overflow. */
  private long digits(int from, int to) {
    long value = from < to ? 0 : -1;
    for (int at = from; at < to; at++) {
      if (!isDigit(bytes[at])) return -1;
      value = 10 * value + bytes[at] - '0';
    }
    return value;
  }

  /** An ARRAY's elements. */
  public List<Value> elements() {
    Json json = inside('[');
    List<Value> elements = new ArrayList<>();
    while (json.hasNext(']')) elements.add(json.value());
    return elements;
  }

  /** A ROW's fields, by name. */
  public Map<String, Value> fields() {
    Json json = inside('{');
    Map<String, Value> fields = new LinkedHashMap<>();
    while (json.hasNext('}')) fields.put(json.name().text(), json.value());
    return fields;
  }

  Value field(String name) {
    Value field = fields().get(name);
    if (field == null) throw new IllegalArgumentException("it has no member " + name);
    return field;
  }

  List<String> texts() {
    List<String> texts = new ArrayList<>();
    for (Value element : elements()) texts.add(element.text());
    return texts;
  }

  boolean sameBytes(Value other) {
    if (end - start != other.end - other.start) return false;
    for (int i = 0; i < end - start; i++) if (bytes[start + i] != other.bytes[other.start + i]) return false;
    return true;
  }

  private Json inside(char bracket) {
    if (quoted) throw new IllegalArgumentException("it is text, with no " + bracket);
    return new Json(bytes, start).expect(bracket);
  }

  private static boolean isDigit(byte c) {
    return c >= '0' && c <= '9';
  }

  /** Its JSON. */
  @Override
  public String toString() {
    String text = new String(bytes, start, end - start, UTF_8);
    return quoted ? '"' + text + '"' : text;
  }
}
