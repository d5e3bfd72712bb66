package io.dimtable.spark;

import io.dimtable.client.Value;
import java.io.Serializable;
import java.math.BigDecimal;
import java.math.RoundingMode;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.ZoneId;
import java.time.ZoneOffset;
import java.util.Map;
import java.util.stream.Stream;
import org.apache.spark.sql.RowFactory;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.util.DateTimeUtils;
import org.apache.spark.sql.types.ArrayType;
import org.apache.spark.sql.types.BinaryType;
import org.apache.spark.sql.types.BooleanType;
import org.apache.spark.sql.types.ByteType;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DateType;
import org.apache.spark.sql.types.DecimalType;
import org.apache.spark.sql.types.DoubleType;
import org.apache.spark.sql.types.FloatType;
import org.apache.spark.sql.types.IntegerType;
import org.apache.spark.sql.types.LongType;
import org.apache.spark.sql.types.ShortType;
import org.apache.spark.sql.types.StringType;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.sql.types.TimestampNTZType;
import org.apache.spark.sql.types.TimestampType;

/** From the sidecar's values to those in a Spark Row. The java.sql classes count old dates in another calendar. */
final class Values implements Serializable {
  private static final long serialVersionUID = 1L;

  private final ZoneId zone;
  private final boolean javaTime;

  Values(SparkSession spark, ZoneId zone) {
    this.zone = zone;
    javaTime = Boolean.parseBoolean(spark.conf().get("spark.sql.datetime.java8API.enabled"));
  }

  /** Throws where the value does not fit, which Spark's own casts would make a null. */
  Object decode(Value value, DataType type) {
    if (value.isNull()) return null;
    if (type instanceof StringType) return value.text();
    if (type instanceof LongType) return value.asLong();
    if (type instanceof IntegerType) return value.asInt(32);
    if (type instanceof DoubleType) return value.asDouble();
    if (type instanceof DecimalType) return decimal(value.asDecimal(), (DecimalType) type);
    if (type instanceof BooleanType) return value.asBoolean();
    if (type instanceof ShortType) return (short) value.asInt(16);
    if (type instanceof ByteType) return (byte) value.asInt(8);
    if (type instanceof FloatType) return value.asFloat();
    if (type instanceof BinaryType) return value.asBytes();
    if (type instanceof DateType) {
      LocalDate date = value.asDate();
      return javaTime ? date : DateTimeUtils.toJavaDate((int) date.toEpochDay());
    }
    if (type instanceof TimestampNTZType) return localTime(value.text());
    if (type instanceof TimestampType) {
      String text = value.text();
      Instant time = localTime(text.replace("Z", "")).atZone(text.endsWith("Z") ? ZoneOffset.UTC : zone).toInstant();
      return javaTime ? time : DateTimeUtils.toJavaTimestamp(DateTimeUtils.instantToMicros(time));
    }
    if (type instanceof ArrayType) {
      return value.elements().stream().map(element -> decode(element, ((ArrayType) type).elementType())).toArray();
    }
    Map<String, Value> fields = value.fields();
    return RowFactory.create(
        Stream.of(((StructType) type).fields()).map(field -> decode(fields.get(field.name()), field.dataType())).toArray());
  }

  private static LocalDateTime localTime(String text) {
    return text.indexOf(' ') < 0 ? LocalDate.parse(text).atStartOfDay() : LocalDateTime.parse(text.replace(' ', 'T'));
  }

  private static BigDecimal decimal(BigDecimal number, DecimalType type) {
    BigDecimal scaled = number.setScale(type.scale(), RoundingMode.UNNECESSARY);
    if (scaled.precision() > type.precision()) throw new IllegalArgumentException("it has too many digits");
    return scaled;
  }
}
