import java.util.Set;
import java.util.SplittableRandom;
import org.apache.flink.configuration.ConfigOption;
import org.apache.flink.configuration.ConfigOptions;
import org.apache.flink.connector.datagen.source.DataGeneratorSource;
import org.apache.flink.connector.datagen.source.GeneratorFunction;
import org.apache.flink.table.connector.ChangelogMode;
import org.apache.flink.table.connector.source.DynamicTableSource;
import org.apache.flink.table.connector.source.ScanTableSource;
import org.apache.flink.table.connector.source.SourceProvider;
import org.apache.flink.table.data.GenericRowData;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.factories.DynamicTableSourceFactory;
import org.apache.flink.table.types.DataType;

/**
 * An endless stream of uniform keys from 1 to 'keys', on the source API that Kafka's connector uses. SQL's own datagen is
 * a legacy source, to which Flink chains no asynchronous operator: that would give one join two threads and another one.
 */
public final class Events implements DynamicTableSourceFactory {
  private static final ConfigOption<Long> KEYS = ConfigOptions.key("keys").longType().noDefaultValue();

  @Override
  public String factoryIdentifier() {
    return "events";
  }

  @Override
  public Set<ConfigOption<?>> requiredOptions() {
    return Set.of(KEYS);
  }

  @Override
  public Set<ConfigOption<?>> optionalOptions() {
    return Set.of();
  }

  @Override
  public DynamicTableSource createDynamicTableSource(Context context) {
    long keys = Long.parseLong(context.getCatalogTable().getOptions().get(KEYS.key()));
    return new Scan(keys, context.getPhysicalRowDataType());
  }

  private record Scan(long keys, DataType row) implements ScanTableSource {
    @Override
    public ScanRuntimeProvider getScanRuntimeProvider(ScanContext context) {
      return SourceProvider.of(
          new DataGeneratorSource<>(new Keys(keys), Long.MAX_VALUE, context.<RowData>createTypeInformation(row)));
    }

    @Override
    public ChangelogMode getChangelogMode() {
      return ChangelogMode.insertOnly();
    }

    @Override
    public DynamicTableSource copy() {
      return this;
    }

    @Override
    public String asSummaryString() {
      return "events";
    }
  }

  /** Every join gets the same keys in the same order. */
  private record Keys(long keys) implements GeneratorFunction<Long, RowData> {
    @Override
    public RowData map(Long index) {
      return GenericRowData.of(1 + new SplittableRandom(index).nextLong(keys));
    }
  }
}
