package io.dimtable.flink;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.dimtable.client.Value;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import org.apache.flink.core.memory.MemorySegment;
import org.apache.flink.core.memory.MemorySegmentFactory;
import org.apache.flink.table.api.ValidationException;
import org.apache.flink.table.data.DecimalData;
import org.apache.flink.table.data.GenericArrayData;
import org.apache.flink.table.data.GenericRowData;
import org.apache.flink.table.data.StringData;
import org.apache.flink.table.data.TimestampData;
import org.apache.flink.table.data.binary.BinaryStringData;
import org.apache.flink.table.types.logical.DecimalType;
import org.apache.flink.table.types.logical.LogicalType;
import org.apache.flink.table.types.logical.RowType;
import org.apache.flink.table.types.logical.utils.LogicalTypeChecks;

/** From the sidecar's values to Flink's internal ones. */
final class Decoders {
  interface Decoder {
    Object decode(Value value) throws IOException;
  }

  private Decoders() {}

  /** {@code type} is the DDL's, and {@code served} the table's. */
  static Decoder of(LogicalType type, LogicalType served) {
    switch (type.getTypeRoot()) {
      case BOOLEAN:
        return Value::asBoolean;
      case TINYINT:
        return value -> (byte) value.asInt(8);
      case SMALLINT:
        return value -> (short) value.asInt(16);
      case INTEGER:
        return value -> value.asInt(32);
      case BIGINT:
        return Value::asLong;
      case FLOAT:
        return Value::asFloat;
      case DOUBLE:
        return Value::asDouble;
      case DECIMAL:
        return decimal((DecimalType) type);
      case CHAR:
      case VARCHAR:
        return Decoders::string;
      case BINARY:
      case VARBINARY:
        return Value::asBytes;
      case DATE:
        return value -> (int) value.asDate().toEpochDay();
      case TIME_WITHOUT_TIME_ZONE:
        // Before 2.2, Flink drops the precision that a DDL gives a TIME.
        long unit = Math.max(1_000_000, Math.min(nanosInUnit(type), nanosInUnit(served)));
        return value -> (int) (value.asTime().toNanoOfDay() / unit * unit / 1_000_000);
      case TIMESTAMP_WITHOUT_TIME_ZONE:
        return timestamp(type, value -> TimestampData.fromLocalDateTime(value.asTimestamp()));
      case TIMESTAMP_WITH_LOCAL_TIME_ZONE:
        return timestamp(type, value -> TimestampData.fromInstant(value.asInstant()));
      case ARRAY:
        return array(type.getChildren().get(0), served.getChildren().get(0));
      case ROW:
        return row((RowType) type, (RowType) served);
      default:
        throw new ValidationException("dimtable has no type " + type.asSummaryString());
    }
  }

  /**
   * With both its forms: Flink copies the bytes between operators, and sinks and functions ask for the String. With the
   * bytes alone the benchmark's join takes 20% more CPU, and with the String alone 4% more.
   */
  private static StringData string(Value value) {
    byte[] utf8 = value.utf8();
    MemorySegment[] segments = {MemorySegmentFactory.wrap(utf8)};
    return new BinaryStringData(segments, 0, utf8.length, new String(utf8, UTF_8));
  }

  private static Decoder decimal(DecimalType type) {
    return value -> {
      DecimalData number = DecimalData.fromBigDecimal(value.asDecimal(), type.getPrecision(), type.getScale());
      if (number == null) throw new IOException("the table's numbers have outgrown the DDL's " + type.asSummaryString());
      return number;
    };
  }

  /** The sidecar keeps all of a source's digits. Flink would compare those past the precision, and not print them. */
  private static Decoder timestamp(LogicalType type, Function<Value, TimestampData> read) {
    long unit = nanosInUnit(type);
    return value -> {
      TimestampData time = read.apply(value);
      long millisOfSecond = Math.floorMod(time.getMillisecond(), 1000L);
      long nanos = (millisOfSecond * 1_000_000 + time.getNanoOfMillisecond()) / unit * unit;
      long millis = time.getMillisecond() - millisOfSecond + nanos / 1_000_000;
      return TimestampData.fromEpochMillis(millis, (int) (nanos % 1_000_000));
    };
  }

  private static long nanosInUnit(LogicalType time) {
    return (long) Math.pow(10, 9 - LogicalTypeChecks.getPrecision(time));
  }

  /** Flink reads a NOT NULL value without looking, so a null there would become a zero or a crash far away. */
  static final class Field {
    private final Decoder decoder;
    private final boolean nullable;
    private final String place;

    Field(LogicalType type, LogicalType served, String place) {
      this.decoder = of(type, served);
      this.nullable = type.isNullable();
      this.place = place;
    }

    Object decode(Value value) throws IOException {
      if (!value.isNull()) return decoder.decode(value);
      if (nullable) return null;
      throw new IOException(place + " is NOT NULL in the DDL, but the table holds a null there");
    }
  }

  private static Decoder array(LogicalType elementType, LogicalType served) {
    Field element = new Field(elementType, served, "an array's element");
    return value -> {
      List<Value> values = value.elements();
      Object[] elements = new Object[values.size()];
      for (int i = 0; i < elements.length; i++) elements[i] = element.decode(values.get(i));
      return new GenericArrayData(elements);
    };
  }

  private static Decoder row(RowType type, RowType served) {
    Field[] decoders = fields(type, served);
    List<String> names = type.getFieldNames();
    return value -> {
      Map<String, Value> fields = value.fields();
      if (!fields.keySet().containsAll(names)) throw new IOException("the table has lost one of " + names);
      return decode(decoders, names.stream().map(fields::get).toArray(Value[]::new));
    };
  }

  static Field[] fields(RowType type, RowType served) {
    return type.getFields().stream()
        .map(f -> new Field(f.getType(), Columns.typeOf(served, f.getName()), "column \"" + f.getName() + "\""))
        .toArray(Field[]::new);
  }

  static GenericRowData decode(Field[] fields, Value[] values) throws IOException {
    GenericRowData row = new GenericRowData(fields.length);
    for (int i = 0; i < fields.length; i++) row.setField(i, fields[i].decode(values[i]));
    return row;
  }
}
