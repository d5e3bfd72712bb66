package io.dimtable.flink;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.apache.flink.table.types.logical.utils.LogicalTypeChecks.getScale;

import java.math.BigDecimal;
import java.math.MathContext;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.LocalTime;
import java.time.format.DateTimeFormatter;
import java.util.Arrays;
import java.util.Base64;
import java.util.StringJoiner;
import java.util.function.Function;
import java.util.function.Predicate;
import org.apache.flink.table.api.ValidationException;
import org.apache.flink.table.data.ArrayData;
import org.apache.flink.table.data.DecimalData;
import org.apache.flink.table.data.StringData;
import org.apache.flink.table.data.TimestampData;
import org.apache.flink.table.types.logical.DecimalType;
import org.apache.flink.table.types.logical.LogicalType;
import org.apache.flink.table.types.logical.LogicalTypeFamily;
import org.apache.flink.table.types.logical.LogicalTypeRoot;

/** A value's canonical text, the same as the sidecar's: equal values have equal texts, and so the same share. */
final class Texts {
  private Texts() {}

  /** The function gives null for what equals no value of the table's type, which may be narrower than the DDL's. */
  static Function<Object, String> of(LogicalType type, LogicalType served) {
    if (!type.is(LogicalTypeFamily.NUMERIC) || !served.is(LogicalTypeFamily.EXACT_NUMERIC)) return of(type);
    if (type.is(LogicalTypeRoot.DECIMAL)) return of(new DecimalType(DecimalType.MAX_PRECISION, getScale(served)));
    Function<Object, String> text = of(type);
    return value -> Double.isFinite(((Number) value).doubleValue()) ? text.apply(value) : null;
  }

  private static Function<Object, String> of(LogicalType type) {
    switch (type.getTypeRoot()) {
      case BOOLEAN:
      case TINYINT:
      case SMALLINT:
      case INTEGER:
      case BIGINT:
        return Object::toString;
      case CHAR:
      case VARCHAR:
        return value -> string(((StringData) value).toBytes());
      case FLOAT:
        return value -> shortest((Float) value, digits -> Float.parseFloat(digits.toString()) == (Float) value);
      case DOUBLE:
        return value -> shortest((Double) value, digits -> Double.parseDouble(digits.toString()) == (Double) value);
      case DECIMAL:
        int scale = ((DecimalType) type).getScale();
        return value -> atScale(((DecimalData) value).toBigDecimal().stripTrailingZeros(), scale);
      case BINARY:
      case VARBINARY:
        return value -> Base64.getEncoder().encodeToString((byte[]) value);
      case DATE:
        return value -> LocalDate.ofEpochDay((Integer) value).toString();
      case TIME_WITHOUT_TIME_ZONE:
        return value -> DateTimeFormatter.ISO_LOCAL_TIME.format(LocalTime.ofNanoOfDay((Integer) value * 1_000_000L));
      case TIMESTAMP_WITHOUT_TIME_ZONE:
        return value -> timestamp((TimestampData) value);
      case TIMESTAMP_WITH_LOCAL_TIME_ZONE:
        return value -> timestamp((TimestampData) value) + "Z";
      case ARRAY:
        return array(type.getChildren().get(0));
      default:
        throw new ValidationException("a lookup join cannot compare a whole " + type.asSummaryString() + " with =");
    }
  }

  /** Flink compares strings by their bytes. If those are not UTF-8, a String would stand for another key. */
  private static String string(byte[] bytes) {
    String text = new String(bytes, UTF_8);
    return text.indexOf('\uFFFD') < 0 || Arrays.equals(text.getBytes(UTF_8), bytes) ? text : null;
  }

  private static String atScale(BigDecimal number, int scale) {
    return number.setScale(Math.max(scale, number.scale())).toPlainString();
  }

  private static String timestamp(TimestampData value) {
    LocalDateTime time = value.toLocalDateTime();
    return time.toLocalDate() + " " + DateTimeFormatter.ISO_LOCAL_TIME.format(time);
  }

  /** The fewest digits that read back as the same number, laid out as JavaScript does. */
  private static String shortest(double value, Predicate<BigDecimal> readsBack) {
    if (Double.isNaN(value) || Double.isInfinite(value)) return Double.toString(value);
    BigDecimal exact = new BigDecimal(value);
    BigDecimal digits = BigDecimal.ZERO;
    for (int count = 1; !readsBack.test(digits); count++) digits = exact.round(new MathContext(count));
    int exponent = digits.precision() - digits.scale() - 1;
    if (exponent > -7 && exponent < 21) return digits.stripTrailingZeros().toPlainString();
    return digits.movePointLeft(exponent).stripTrailingZeros().toPlainString() + (exponent < 0 ? "e" : "e+") + exponent;
  }

  /** An array is never a key, so its text serves only for comparing. */
  private static Function<Object, String> array(LogicalType elementType) {
    ArrayData.ElementGetter getter = ArrayData.createElementGetter(elementType.copy(true));
    Function<Object, String> textOf = of(elementType);
    return value -> {
      StringJoiner texts = new StringJoiner(",");
      for (int i = 0; i < ((ArrayData) value).size(); i++) {
        Object element = getter.getElementOrNull((ArrayData) value, i);
        String text = element == null ? null : textOf.apply(element);
        texts.add(text == null ? "null" : text.length() + ":" + text);
      }
      return texts.toString();
    };
  }
}
