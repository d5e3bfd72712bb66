package io.dimtable.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.math.BigDecimal;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.LocalTime;
import java.time.format.DateTimeParseException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Base64;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;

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
    long value = 0;
    int at = first;
    for (; at < end && at - first < 18 && isDigit(bytes[at]); at++) value = 10 * value + bytes[at] - '0';
    if (at < end || at == first) return Long.parseLong(text());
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
    return new BigDecimal(text());
  }

  public byte[] asBytes() {
    return Base64.getDecoder().decode(text());
  }

  public LocalDate asDate() {
    return time("DATE", LocalDate::parse);
  }

  public LocalTime asTime() {
    return time("TIME", LocalTime::parse);
  }

  /** A TIMESTAMP, which has no zone. */
  public LocalDateTime asTimestamp() {
    return time("TIMESTAMP", LocalDateTime::parse);
  }

  /** A TIMESTAMP_LTZ. */
  public Instant asInstant() {
    return time("TIMESTAMP_LTZ", Instant::parse);
  }

  /** The sidecar's text is ISO 8601 with a blank for the T. */
  private <T> T time(String type, Function<String, T> parse) {
    try {
      return parse.apply(text().replace(' ', 'T'));
    } catch (DateTimeParseException e) {
      throw new IllegalArgumentException("it is no " + type);
    }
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
