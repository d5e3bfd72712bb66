package io.dimtable.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.time.LocalDate;
import java.time.format.DateTimeParseException;
import java.util.Arrays;
import java.util.List;
import java.util.StringJoiner;
import java.util.function.Predicate;
import java.util.regex.Pattern;

/** A key as the snapshot has it, and as its share is taken from. */
public final class KeyText {
  private static final String DATE = "\\d{4}-\\d\\d-\\d\\d";
  private static final String TIME = "([01]\\d|2[0-3]):[0-5]\\d:[0-5]\\d(\\.\\d{0,8}[1-9])?";

  private KeyText() {}

  public static String of(String[] key) {
    if (key.length == 1) return String.valueOf(key[0]);
    StringJoiner text = new StringJoiner(":");
    for (String part : key) text.add(String.valueOf(part).replace("\\", "\\\\").replace(":", "\\:"));
    return text.toString();
  }

  /** Tells the keys that the sidecar would neither refuse nor turn into another. Only for those is "not in the files" a miss. */
  interface Plain {
    boolean test(byte[] text, int from, int to);
  }

  static Plain plain(List<String> types, List<Value> scales) {
    Plain[] parts = new Plain[types.size()];
    Arrays.setAll(parts, i -> plainPart(types.get(i), scales.get(i).asInt(8), parts.length > 1));
    if (parts.length == 1) return parts[0];
    return (text, from, to) -> {
      int at = from;
      for (Plain part : parts) {
        int start = at;
        while (at < to && text[at] != ':') at += text[at] == '\\' ? 2 : 1;
        if (!part.test(text, start, at++)) return false;
      }
      return true;
    };
  }

  private static Plain plainPart(String type, int scale, boolean escaped) {
    if (type.endsWith("INT") || (type.equals("DECIMAL") && scale == 0)) return KeyText::isInteger;
    if (type.equals("STRING")) return (text, from, to) -> from == to || text[to - 1] != ' ';
    Predicate<String> form = formOf(type, scale);
    return (text, from, to) -> {
      String part = new String(text, from, to - from, UTF_8);
      return form.test(escaped ? part.replace("\\:", ":") : part);
    };
  }

  private static Predicate<String> formOf(String type, int scale) {
    switch (type) {
      case "BOOLEAN":
        return matching("true|false");
      case "DECIMAL":
        return matching("(?!-0\\.0*$)-?(0|[1-9]\\d*)\\.\\d{" + scale + "}");
      case "BYTES":
        return matching("[A-Za-z0-9+/]*([AQgw]==|[AEIMQUYcgkosw048]=)?").and(text -> text.length() % 4 == 0);
      case "TIME":
        return matching(TIME);
      case "DATE":
        return matching(DATE).and(KeyText::startsWithDate);
      case "TIMESTAMP":
        return matching(DATE + " " + TIME).and(KeyText::startsWithDate);
      case "TIMESTAMP_LTZ":
        return matching(DATE + " " + TIME + "Z").and(KeyText::startsWithDate);
      default:
        return text -> false;
    }
  }

  private static Predicate<String> matching(String regex) {
    Pattern pattern = Pattern.compile(regex);
    return text -> pattern.matcher(text).matches();
  }

  private static boolean isInteger(byte[] text, int from, int to) {
    int first = from < to && text[from] == '-' ? from + 1 : from;
    if (first == to || text[first] == '0') return to == from + 1 && first == from;
    for (int at = first; at < to; at++) if (text[at] < '0' || text[at] > '9') return false;
    return true;
  }

  private static boolean startsWithDate(String text) {
    try {
      LocalDate.parse(text.substring(0, 10));
      return true;
    } catch (DateTimeParseException e) {
      return false;
    }
  }
}
