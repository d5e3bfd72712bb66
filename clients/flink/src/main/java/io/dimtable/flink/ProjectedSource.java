package io.dimtable.flink;

import org.apache.flink.table.connector.source.DynamicTableSource;
import org.apache.flink.table.connector.source.abilities.SupportsProjectionPushDown;
import org.apache.flink.table.types.DataType;
import org.apache.flink.table.types.logical.RowType;

/** The table with projection push-down: a join reads only the columns that its query uses. */
final class ProjectedSource extends DimtableSource implements SupportsProjectionPushDown {
  ProjectedSource(Settings settings, RowType ddl) {
    super(settings, ddl);
  }

  @Override
  public boolean supportsNestedProjection() {
    return false;
  }

  @Override
  public void applyProjection(int[][] columns, DataType produced) {
    rowType = (RowType) produced.getLogicalType();
  }

  @Override
  public DynamicTableSource copy() {
    ProjectedSource copy = new ProjectedSource(settings, ddl);
    copy.rowType = rowType;
    return copy;
  }
}
