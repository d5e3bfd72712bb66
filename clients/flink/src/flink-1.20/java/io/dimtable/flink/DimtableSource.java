package io.dimtable.flink;

import org.apache.flink.table.connector.source.DynamicTableSource;
import org.apache.flink.table.connector.source.LookupTableSource;
import org.apache.flink.table.types.logical.RowType;

/** The table in Flink 1.20, which cannot route keys to the subtask that holds their share. */
class DimtableSource implements LookupTableSource {
  final Settings settings;
  final RowType ddl;
  /** The DDL's columns that a join's rows have. */
  RowType rowType;

  DimtableSource(Settings settings, RowType ddl) {
    this.settings = settings;
    this.ddl = ddl;
    rowType = ddl;
  }

  @Override
  public LookupRuntimeProvider getLookupRuntimeProvider(LookupContext context) {
    return new Join(this, context.getKeys(), null).provider();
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
