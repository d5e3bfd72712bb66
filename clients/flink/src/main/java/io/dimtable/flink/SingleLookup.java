package io.dimtable.flink;

import java.io.IOException;
import java.util.Collection;
import java.util.Collections;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.functions.FunctionContext;
import org.apache.flink.table.functions.LookupFunction;
import org.apache.flink.table.functions.SpecializedFunction;
import org.apache.flink.table.functions.UserDefinedFunction;

/** Lookups on the task's own thread: in the mapped snapshot, or else with one request for each row. */
public final class SingleLookup extends LookupFunction implements SpecializedFunction {
  private static final long serialVersionUID = 1L;

  private final Join join;
  private transient Lookups lookups;

  SingleLookup(Join join) {
    this.join = join;
  }

  /** The planner calls this with the types of the stream's side. */
  @Override
  public UserDefinedFunction specialize(SpecializedContext context) {
    if (join.notBefore != null) join.notBefore.warnOfNulls(context.getCallContext());
    return this;
  }

  @Override
  public void open(FunctionContext context) throws IOException {
    lookups = new Lookups(join, context);
  }

  @Override
  public Collection<RowData> lookup(RowData joinKey) throws IOException {
    Collection<RowData> rows = lookups.mayMap ? lookups.findMapped(joinKey) : null;
    return rows != null ? rows : lookups.ask(Collections.singletonList(joinKey)).get(0);
  }

  @Override
  public void close() throws IOException {
    if (lookups != null) lookups.close();
  }
}
