package io.dimtable.flink;

import io.dimtable.client.Description;
import io.dimtable.client.KeyBatch;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import org.apache.flink.table.api.ValidationException;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.data.StringData;
import org.apache.flink.table.types.logical.LogicalType;
import org.apache.flink.table.types.logical.LogicalTypeFamily;
import org.apache.flink.table.types.logical.LogicalTypeRoot;
import org.apache.flink.table.types.logical.RowType;

/** Sorts the columns that a join compares into the table's key, in its order, and the rest. */
final class Keys {
  /** One compared column. Integers and strings are taken as they are, and other types by their text. */
  private static final class Part {
    private final RowData.FieldGetter inStream;
    private final RowData.FieldGetter inTable;
    private final Function<Object, String> text;
    private final boolean integer;
    private final boolean string;
    /** The DDL's type has more digits than the table's, so the sidecar may round a key to another one. */
    final boolean rounded;

    Part(Join join, int place, RowType columns) {
      RowType.RowField field = join.rowType.getFields().get(join.compared[place]);
      // The stream's side may be null where the table's is NOT NULL.
      LogicalType type = field.getType().copy(true);
      LogicalType served = Columns.typeOf(columns, field.getName());
      inStream = RowData.createFieldGetter(type, place);
      inTable = RowData.createFieldGetter(type, join.compared[place]);
      text = Texts.of(type, served);
      integer = type.is(LogicalTypeFamily.INTEGER_NUMERIC);
      string = type.is(LogicalTypeFamily.CHARACTER_STRING);
      rounded = type.is(LogicalTypeRoot.DOUBLE) && served.is(LogicalTypeRoot.FLOAT);
    }

    String textOf(RowData joinKey) {
      return textOrNull(inStream.getFieldOrNull(joinKey));
    }

    void addTo(KeyBatch batch, RowData joinKey) {
      Object value = inStream.getFieldOrNull(joinKey);
      if (value != null && integer) {
        batch.add(((Number) value).longValue());
      } else if (value != null && string) {
        byte[] utf8 = ((StringData) value).toBytes();
        batch.add(utf8, 0, utf8.length);
      } else {
        batch.add(textOrNull(value));
      }
    }

    boolean matches(RowData joinKey, RowData row) {
      Object wanted = comparable(inStream.getFieldOrNull(joinKey));
      return wanted != null && wanted.equals(comparable(inTable.getFieldOrNull(row)));
    }

    private Object comparable(Object value) {
      return integer || string ? value : textOrNull(value);
    }

    private String textOrNull(Object value) {
      return value == null ? null : text.apply(value);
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
    Columns.check(join.settings.table, join.declared, served);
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
    for (int i = 0; i < parts.length; i++) parts[i] = key[i].textOf(joinKey);
    return parts;
  }

  /** Adds the same key as {@link #of} gives. */
  void addTo(KeyBatch batch, RowData joinKey) {
    for (Part part : key) part.addTo(batch, joinKey);
  }

  /** Flink hands every equality of a join to the connector, and does not check it again. */
  boolean matchesOutsideKey(RowData joinKey, RowData row) {
    for (Part part : rest) if (!part.matches(joinKey, row)) return false;
    return true;
  }
}
