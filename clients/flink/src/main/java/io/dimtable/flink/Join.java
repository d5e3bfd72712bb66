package io.dimtable.flink;

import java.io.Serializable;
import java.util.Arrays;
import org.apache.flink.table.api.ValidationException;
import org.apache.flink.table.connector.source.LookupTableSource.LookupRuntimeProvider;
import org.apache.flink.table.connector.source.lookup.AsyncLookupFunctionProvider;
import org.apache.flink.table.connector.source.lookup.LookupFunctionProvider;
import org.apache.flink.table.functions.AsyncLookupFunction;
import org.apache.flink.table.functions.FunctionContext;
import org.apache.flink.table.functions.LookupFunction;
import org.apache.flink.table.types.logical.RowType;

/** What the planner knows of one lookup join. It travels to the task managers. */
final class Join implements Serializable {
  private static final long serialVersionUID = 1L;

  /** Gives a subtask its share of a partitioned table: the index, and the number of shares. */
  interface Routing extends Serializable {
    int[] shareOf(FunctionContext context);
  }

  final Settings settings;
  /** The DDL's columns that the table must have, whether this join uses them or not: all but the not-before column. */
  final RowType declared;
  /** The columns that this join uses, which a row has. */
  final RowType rowType;
  /** Those of them that are read from the table. */
  final RowType read;
  /** Null if the rows may be of any age. */
  final NotBeforeColumn notBefore;
  /** The columns that the join compares with {@code =}: the table's key, and perhaps more. */
  final int[] compared;
  /** Null where any key may come to any subtask. */
  final Routing routing;

  Join(DimtableSource source, int[][] keys, Routing routing) {
    settings = source.settings;
    rowType = source.rowType;
    if (Arrays.stream(keys).anyMatch(path -> path.length != 1)) {
      throw new ValidationException(settings.table + ": a field of a ROW cannot be a lookup key");
    }
    compared = Arrays.stream(keys).mapToInt(path -> path[0]).toArray();
    this.routing = routing;
    notBefore = settings.notBeforeColumn == null ? null : new NotBeforeColumn(source, compared);
    declared = notBefore == null ? source.ddl : notBefore.without(source.ddl);
    read = notBefore == null ? rowType : notBefore.without(rowType);
  }

  LookupRuntimeProvider provider() {
    return settings.async ? new BothFunctions() : LookupFunctionProvider.of(new SingleLookup(this));
  }

  /** The planner prefers the asynchronous function. A hint, or an updating input under TRY_RESOLVE, needs the other. */
  private final class BothFunctions implements AsyncLookupFunctionProvider, LookupFunctionProvider {
    @Override
    public AsyncLookupFunction createAsyncLookupFunction() {
      return new BatchedLookup(Join.this);
    }

    @Override
    public LookupFunction createLookupFunction() {
      return new SingleLookup(Join.this);
    }
  }
}
