package io.dimtable.spark;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.time.format.DateTimeFormatter.ISO_LOCAL_TIME;

import io.dimtable.client.Description;
import java.io.Serializable;
import java.math.BigDecimal;
import java.math.MathContext;
import java.math.RoundingMode;
import java.nio.ByteBuffer;
import java.nio.charset.CharacterCodingException;
import java.sql.Date;
import java.sql.Timestamp;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.LocalTime;
import java.time.ZoneId;
import java.time.ZoneOffset;
import java.util.Base64;
import java.util.Locale;
import java.util.regex.Pattern;
import org.apache.spark.sql.catalyst.util.DateTimeUtils;

/**
 * From the values in a Spark Row to a key's texts. A value is refused if its text would be a guess, which could miss
 * the row or find another key's. A value that equals nothing in its column's type becomes null, and so a miss.
 */
final class Keys implements Serializable {
  private static final long serialVersionUID = 1L;
  private static final Pattern ENDS_IN_ZONE = Pattern.compile(":[\\d.]+ ?([Zz]|[+-][\\d:]+)$");
  private static final String CAST = "Cast it to the column's type";

  /** Says why a part cannot be a key of its column. */
  private static final class Mismatch extends Exception {
    private static final long serialVersionUID = 1L;

    Mismatch(String advice) {
      super(advice);
    }
  }

  private final String table;
  private final ZoneId zone;

  Keys(String table, ZoneId zone) {
    this.table = table;
    this.zone = zone;
  }

  String[] of(Object[] parts, Description description) {
    String[] key = new String[parts.length];
    for (int i = 0; i < Math.min(key.length, description.key.size()); i++) {
      String column = description.key.get(i);
      String type = description.columns.get(column);
      try {
        key[i] = parts[i] == null ? null : textOf(parts[i], type);
      } catch (Mismatch mismatch) {
        throw new IllegalArgumentException(
            String.format(
                "%s: a key of type %s does not fit the %s column \"%s\". %s",
                table, typeOf(parts[i]), type, column, mismatch.getMessage()));
      }
    }
    return key;
  }

  private String textOf(Object part, String type) throws Mismatch {
    String kind = type.indexOf('(') < 0 ? type : type.substring(0, type.indexOf('('));
    if (kind.equals("BYTES") || kind.endsWith("BINARY")) {
      if (part instanceof byte[]) return Base64.getEncoder().encodeToString((byte[]) part);
      throw new Mismatch(CAST);
    }
    if (part instanceof byte[]) return textOf(decoded((byte[]) part), type);
    if (part instanceof String) {
      if (!kind.equals("TIMESTAMP_LTZ") || ENDS_IN_ZONE.matcher((String) part).find()) return (String) part;
      throw new Mismatch("It has no time zone. " + CAST);
    }
    // The java.sql classes count old dates in another calendar.
    if (part instanceof Date) return textOf(LocalDate.ofEpochDay(DateTimeUtils.fromJavaDate((Date) part)), type);
    if (part instanceof Timestamp) {
      return textOf(DateTimeUtils.microsToInstant(DateTimeUtils.fromJavaTimestamp((Timestamp) part)), type);
    }
    switch (kind) {
      case "STRING":
      case "CHAR":
      case "VARCHAR":
        return textIf(isInteger(part) || part instanceof LocalDate, part);
      case "BOOLEAN":
        return textIf(isInteger(part) || part instanceof Boolean, part);
      case "TIME":
        return textIf(part instanceof LocalTime, part);
      case "DATE":
      case "TIMESTAMP":
        return part instanceof LocalDate ? part.toString() : timeText(localTime(part));
      case "TIMESTAMP_LTZ":
        Instant instant = part instanceof Instant ? (Instant) part : localTime(part).atZone(zone).toInstant();
        return timeText(LocalDateTime.ofInstant(instant, ZoneOffset.UTC)) + "Z";
      case "FLOAT":
      case "DOUBLE":
        return asFloat(part, kind.equals("FLOAT"));
      default:
        return isFloat(part) ? asExact((Number) part, scaleOf(type)) : textIf(part instanceof Number, part);
    }
  }

  private static String textIf(boolean fits, Object part) throws Mismatch {
    if (!fits) throw new Mismatch(CAST);
    return part instanceof BigDecimal ? ((BigDecimal) part).toPlainString() : part.toString();
  }

  private static String decoded(byte[] bytes) throws Mismatch {
    try {
      return UTF_8.newDecoder().decode(ByteBuffer.wrap(bytes)).toString();
    } catch (CharacterCodingException e) {
      throw new Mismatch("It is not UTF-8");
    }
  }

  private LocalDateTime localTime(Object part) throws Mismatch {
    if (part instanceof LocalDateTime) return (LocalDateTime) part;
    if (part instanceof LocalDate) return ((LocalDate) part).atStartOfDay();
    if (part instanceof Instant) return LocalDateTime.ofInstant((Instant) part, zone);
    throw new Mismatch(CAST);
  }

  private static String timeText(LocalDateTime time) {
    return time.toLocalDate() + " " + ISO_LOCAL_TIME.format(time);
  }

  /** The one number with so many decimal places that this float stands for. */
  private static String asExact(Number part, int scale) throws Mismatch {
    double value = part.doubleValue();
    if (!Double.isFinite(value)) return null;
    double gap = part instanceof Float ? Math.ulp(part.floatValue()) : Math.ulp(value);
    if (gap > Math.pow(10, -scale)) throw new Mismatch("It has lost digits, and may stand for another key. Use an exact type");
    String text = new BigDecimal(value).setScale(scale, RoundingMode.HALF_EVEN).toPlainString();
    return nearest(text, part instanceof Float) == value ? text : null;
  }

  /** The sidecar rounds a number to the column's type, so only one that keeps all its digits there is sent. */
  private static String asFloat(Object part, boolean single) throws Mismatch {
    if (part instanceof Float && !single) throw new Mismatch("It may have lost digits. " + CAST);
    String text = textIf(part instanceof Number, part);
    double stored = nearest(text, single);
    if (part instanceof Float || (part instanceof Double && Double.compare(stored, (Double) part) == 0)) return text;
    if (Double.isInfinite(stored)) return null;
    BigDecimal digits = new BigDecimal(text).stripTrailingZeros();
    return new BigDecimal(stored).round(new MathContext(digits.precision())).compareTo(digits) == 0 ? text : null;
  }

  private static double nearest(String number, boolean single) {
    return single ? Float.parseFloat(number) : Double.parseDouble(number);
  }

  private static int scaleOf(String type) {
    int comma = type.indexOf(',');
    return comma < 0 ? 0 : Integer.parseInt(type.substring(comma + 1, type.length() - 1));
  }

  private static boolean isFloat(Object part) {
    return part instanceof Float || part instanceof Double;
  }

  private static boolean isInteger(Object part) {
    return part instanceof BigDecimal ? ((BigDecimal) part).scale() <= 0 : part instanceof Number && !isFloat(part);
  }

  /** Spark's word for the part's type, where the name of its class differs. */
  static String typeOf(Object part) {
    if (part instanceof BigDecimal) return "DECIMAL";
    if (part instanceof byte[]) return "BINARY";
    if (part instanceof LocalDate) return "DATE";
    if (part instanceof Instant) return "TIMESTAMP";
    if (part instanceof LocalDateTime) return "TIMESTAMP_NTZ";
    return part.getClass().getSimpleName().toUpperCase(Locale.ROOT);
  }
}
