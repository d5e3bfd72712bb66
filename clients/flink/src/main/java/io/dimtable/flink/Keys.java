package io.dimtable.flink;

import io.dimtable.client.Description;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import org.apache.flink.table.api.ValidationException;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.types.logical.LogicalType;
import org.apache.flink.table.types.logical.LogicalTypeRoot;
import org.apache.flink.table.types.logical.RowType;

/** Sorts the columns that a join compares into the table's key, in its order, and the rest. */
final class Keys {
  /** One compared column, as text: on the stream's side, and in a row of the table. */
  private static final class Part {
    final Function<RowData, String> inStream;
    final Function<RowData, String> inTable;
    /** The DDL's type has more digits than the table's, so the sidecar may round a key to another one. */
    final boolean rounded;

    Part(Join join, int place, RowType columns) {
      RowType.RowField field = join.rowType.getFields().get(join.compared[place]);
      LogicalType type = field.getType();
      LogicalType served = Columns.typeOf(columns, field.getName());
      inStream = Texts.ofField(type, served, place);
      inTable = Texts.ofField(type, served, join.compared[place]);
      rounded = type.is(LogicalTypeRoot.DOUBLE) && served.is(LogicalTypeRoot.FLOAT);
    }
  }

  private final Part[] key;
  private final Part[] rest;

  /** Fails where the DDL or the join does not fit the table that is described. */
  Keys(Join join, Description table) {
    RowType served = Columns.of(table);
    if (join.notBefore != null && table.columns.containsKey(join.notBefore.name)) {
      throw join.notBefore.refusal("that is a column of the DimensionTable. Add a column of another name to the DDL for it");
    }
    Columns.check(join.settings.table, join.tableColumns, served);
    List<String> compared = new ArrayList<>();
    for (int column : join.compared) compared.add(join.rowType.getFieldNames().get(column));
    List<String> names = table.key;
    if (!compared.containsAll(names)) {
      throw new ValidationException(
          join.settings.table + ": the table's key is " + names + ", but the join compares " + compared
              + ". Compare every key column with =");
    }
    Function<String, Part> part = name -> new Part(join, compared.indexOf(name), served);
    key = names.stream().map(part).toArray(Part[]::new);
    rest =
        compared.stream()
            .filter(table.columns::containsKey)
            .filter(name -> !names.contains(name) || part.apply(name).rounded)
            .map(part)
            .toArray(Part[]::new);
  }

  /** A null part is a miss. */
  String[] of(RowData joinKey) {
    String[] parts = new String[key.length];
    for (int i = 0; i < parts.length; i++) parts[i] = key[i].inStream.apply(joinKey);
    return parts;
  }

  /** Flink hands every equality of a join to the connector, and does not check it again. */
  boolean matchesOutsideKey(RowData joinKey, RowData row) {
    for (Part part : rest) {
      String inStream = part.inStream.apply(joinKey);
      if (inStream == null || !inStream.equals(part.inTable.apply(row))) return false;
    }
    return true;
  }
}
