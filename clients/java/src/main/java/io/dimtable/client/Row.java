package io.dimtable.client;

import java.math.BigDecimal;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.LocalTime;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.StringJoiner;
import java.util.function.Function;

/**
 * One row, with its columns by name. A typed getter gives null for SQL's NULL. It throws IllegalArgumentException if
 * the table was not opened with that column, or if the value is of another type. Any thread may read a row, also after
 * its table is closed.
 */
public final class Row {
  /** What all the rows of one Table share. */
  static final class Header {
    private final String table;
    private final Map<String, String> types;
    private final Map<String, Integer> places = new LinkedHashMap<>();

    Header(String table, Description description, List<String> columns) {
      this.table = table;
      types = description.columns;
      for (String column : columns) places.put(column, places.size());
    }
  }

  private final Header header;
  private final Value[] values;

  Row(Header header, Value[] values) {
    this.header = header;
    this.values = values;
  }

  /** The column's value, for an ARRAY's elements or a ROW's fields. It is never null: see {@link Value#isNull}. */
  public Value get(String column) {
    Integer place = header.places.get(column);
    if (place != null) return values[place];
    throw new IllegalArgumentException(
        header.table + ": column \"" + column + "\" is not one of those that were asked for: " + header.places.keySet());
  }

  /** The text of a value of any type. */
  public String getString(String column) {
    return read(column, "String", Value::text);
  }

  public Boolean getBoolean(String column) {
    return read(column, "Boolean", Value::asBoolean);
  }

  public Integer getInt(String column) {
    return read(column, "Integer", value -> value.asInt(32));
  }

  public Long getLong(String column) {
    return read(column, "Long", Value::asLong);
  }

  public Float getFloat(String column) {
    return read(column, "Float", Value::asFloat);
  }

  public Double getDouble(String column) {
    return read(column, "Double", Value::asDouble);
  }

  public BigDecimal getDecimal(String column) {
    return read(column, "BigDecimal", Value::asDecimal);
  }

  public byte[] getBytes(String column) {
    return read(column, "byte[]", value -> bytesOf(value, header.types.get(column)));
  }

  public LocalDate getDate(String column) {
    return read(column, "LocalDate", Value::asDate);
  }

  public LocalTime getTime(String column) {
    return read(column, "LocalTime", Value::asTime);
  }

  public LocalDateTime getTimestamp(String column) {
    return read(column, "LocalDateTime", Value::asTimestamp);
  }

  public Instant getInstant(String column) {
    return read(column, "Instant", Value::asInstant);
  }

  /** Bytes travel as base64, and many a text or number would pass for that. So the column's type decides. */
  private static byte[] bytesOf(Value value, String type) {
    if (type.equals("BYTES") || type.startsWith("VARBINARY") || type.startsWith("BINARY")) return value.asBytes();
    throw new IllegalArgumentException("it is not bytes");
  }

  private <T> T read(String column, String javaType, Function<Value, T> convert) {
    Value value = get(column);
    try {
      return value.isNull() ? null : convert.apply(value);
    } catch (IllegalArgumentException e) {
      // The cause is left out, since its message may quote the value, and this one goes to the job's log.
      throw new IllegalArgumentException(
          header.table + ": a value of the " + header.types.get(column) + " column \"" + column + "\" is no " + javaType);
    }
  }

  /** Its JSON. */
  @Override
  public String toString() {
    StringJoiner json = new StringJoiner(",", "{", "}");
    for (String column : header.places.keySet()) {
      StringBuilder member = new StringBuilder();
      Json.quote(column, member);
      json.add(member.append(':').append(get(column)));
    }
    return json.toString();
  }
}
