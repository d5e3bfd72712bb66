package io.dimtable.client;

import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** What the sidecar says of a table. */
public final class Description {
  /** Each column's type in Flink SQL, in the table's order. */
  public final Map<String, String> columns;
  public final List<String> key;
  public final boolean partitioned;
  /** The path of the table's manifest, or null where the job may not map its rows. */
  final String snapshotFile;
  final String policy;
  /** Absent, Wait or Source. Null unless the policy is ALL, and from a sidecar that is older than that setting. */
  private final String onMiss;

  Description(Value json) {
    Map<String, String> types = new LinkedHashMap<>();
    for (Value column : json.field("columns").elements()) {
      types.put(column.field("name").text(), column.field("type").text());
    }
    Value file = json.fields().get("snapshotFile");
    Value miss = json.fields().get("onMiss");
    columns = Collections.unmodifiableMap(types);
    key = Collections.unmodifiableList(json.field("key").texts());
    partitioned = json.field("partitioned").asBoolean();
    snapshotFile = file == null ? null : file.text();
    policy = json.field("policy").text();
    onMiss = miss == null ? null : miss.text();
  }

  /** Whether a key that the table's rows lack is a miss, with no wait and no question to the source. */
  boolean missesAreFinal() {
    return onMiss == null || onMiss.equals("Absent");
  }

  /** False if the sidecar would refuse a not-before time, or is so old that it would pass over the header. */
  boolean mayHeedNotBefore() {
    return onMiss != null || policy.equals("None");
  }

  /** Throws where the table lacks some of these columns, and names each. */
  public void check(String table, List<String> names) {
    List<String> errors = new ArrayList<>();
    for (String name : names) if (!columns.containsKey(name)) errors.add(lacks(name, columns.keySet()));
    if (!errors.isEmpty()) throw new IllegalArgumentException(table + ": " + String.join("; ", errors));
  }

  public static String lacks(String name, Iterable<String> columns) {
    return "column \"" + name + "\" is not in the DimensionTable (it has " + String.join(", ", columns) + ")";
  }
}
