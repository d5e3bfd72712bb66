package io.dimtable.flink;

import java.util.ArrayDeque;
import java.util.Deque;
import java.util.Optional;
import org.apache.flink.api.common.TaskInfo;
import org.apache.flink.table.connector.source.DynamicTableSource;
import org.apache.flink.table.connector.source.LookupTableSource;
import org.apache.flink.table.connector.source.abilities.SupportsLookupCustomShuffle;
import org.apache.flink.table.functions.FunctionContext;
import org.apache.flink.table.types.logical.RowType;

/** The table in Flink 2. With the hint {@code 'shuffle'='true'}, subtask I of N gets the keys of share I of N. */
class DimtableSource implements LookupTableSource, SupportsLookupCustomShuffle {
  final Settings settings;
  final RowType ddl;
  /** The DDL's columns that a join's rows have. */
  RowType rowType;
  /**
   * The planner asks for a join's provider, plans the join's input, and then asks for its partitioner. That input may
   * have another join with this very source.
   */
  private final Deque<Join> awaitingPartitioner = new ArrayDeque<>();

  DimtableSource(Settings settings, RowType ddl) {
    this.settings = settings;
    this.ddl = ddl;
    rowType = ddl;
  }

  @Override
  public LookupRuntimeProvider getLookupRuntimeProvider(LookupContext context) {
    if (!context.preferCustomShuffle()) return new Join(this, context.getKeys(), null).provider();
    awaitingPartitioner.push(new Join(this, context.getKeys(), DimtableSource::shareOf));
    return awaitingPartitioner.element().provider();
  }

  private static int[] shareOf(FunctionContext context) {
    TaskInfo task = context.getTaskInfo();
    return new int[] {task.getIndexOfThisSubtask(), task.getNumberOfParallelSubtasks()};
  }

  @Override
  public Optional<InputDataPartitioner> getPartitioner() {
    return Optional.of(new SharePartitioner(awaitingPartitioner.pop()));
  }

  @Override
  public DynamicTableSource copy() {
    return new DimtableSource(settings, ddl);
  }

  @Override
  public String asSummaryString() {
    return "dimtable " + settings.table;
  }
}
