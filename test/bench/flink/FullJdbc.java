import java.time.Duration;
import org.apache.flink.connector.jdbc.core.table.JdbcDynamicTableFactory;
import org.apache.flink.table.connector.source.DynamicTableSource;
import org.apache.flink.table.connector.source.LookupTableSource;
import org.apache.flink.table.connector.source.ScanTableSource;
import org.apache.flink.table.connector.source.abilities.SupportsProjectionPushDown;
import org.apache.flink.table.connector.source.lookup.FullCachingLookupProvider;
import org.apache.flink.table.connector.source.lookup.cache.trigger.PeriodicCacheReloadTrigger;
import org.apache.flink.table.runtime.connector.source.ScanRuntimeProviderContext;
import org.apache.flink.table.types.DataType;

/** The JDBC connector has no FULL cache. This puts Flink's own over that connector's scan, and holds only the columns that are read. */
public final class FullJdbc extends JdbcDynamicTableFactory {
  @Override
  public String factoryIdentifier() {
    return "full-jdbc";
  }

  @Override
  public DynamicTableSource createDynamicTableSource(Context context) {
    return new Cached((ScanTableSource) super.createDynamicTableSource(context));
  }

  private record Cached(ScanTableSource jdbc) implements LookupTableSource, SupportsProjectionPushDown {
    @Override
    public LookupRuntimeProvider getLookupRuntimeProvider(LookupContext context) {
      return FullCachingLookupProvider.of(
          jdbc.getScanRuntimeProvider(ScanRuntimeProviderContext.INSTANCE),
          new PeriodicCacheReloadTrigger(Duration.ofDays(1), PeriodicCacheReloadTrigger.ScheduleMode.FIXED_DELAY));
    }

    @Override
    public boolean supportsNestedProjection() {
      return false;
    }

    @Override
    public void applyProjection(int[][] fields, DataType produced) {
      ((SupportsProjectionPushDown) jdbc).applyProjection(fields, produced);
    }

    @Override
    public DynamicTableSource copy() {
      return new Cached((ScanTableSource) jdbc.copy());
    }

    @Override
    public String asSummaryString() {
      return "full-jdbc";
    }
  }
}
