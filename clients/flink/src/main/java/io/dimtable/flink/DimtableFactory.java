package io.dimtable.flink;

import io.dimtable.client.Endpoint;
import io.dimtable.client.NotBefore;
import java.time.Duration;
import java.time.ZoneId;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashSet;
import java.util.Set;
import org.apache.flink.configuration.ConfigOption;
import org.apache.flink.configuration.ConfigOptions;
import org.apache.flink.configuration.ReadableConfig;
import org.apache.flink.table.api.ValidationException;
import org.apache.flink.table.connector.source.DynamicTableSource;
import org.apache.flink.table.factories.DynamicTableSourceFactory;
import org.apache.flink.table.factories.FactoryUtil;
import org.apache.flink.table.types.logical.RowType;

/** {@code 'connector' = 'dimtable'}. Planning needs no sidecar: only task managers have one. */
public final class DimtableFactory implements DynamicTableSourceFactory {
  private static final int MOST_KEYS = 100_000;
  /** Flink's own options. Their constants are in a jar that connectors do not depend on. */
  private static final String SESSION_ZONE = "table.local-time-zone";
  private static final String UPDATE_STRATEGY = "table.optimizer.non-deterministic-update.strategy";

  static final ConfigOption<String> TABLE =
      ConfigOptions.key("table").stringType().noDefaultValue().withDescription("The DimensionTable's name.");
  static final ConfigOption<String> URL =
      ConfigOptions.key("url")
          .stringType()
          .noDefaultValue()
          .withDescription("The sidecar's address. By default, the task manager's DIMTABLE_URL.");
  static final ConfigOption<Boolean> ASYNC =
      ConfigOptions.key("lookup.async")
          .booleanType()
          .defaultValue(true)
          .withDescription("Look keys up in batches, while the task goes on.");
  static final ConfigOption<Integer> BATCH_SIZE =
      ConfigOptions.key("lookup.batch-size")
          .intType()
          .defaultValue(1000)
          .withDescription("The most keys in one request.");
  static final ConfigOption<Duration> RETRY_TIMEOUT =
      ConfigOptions.key("lookup.retry-timeout")
          .durationType()
          .defaultValue(Endpoint.RETRY_TIMEOUT)
          .withDescription("How long a lookup waits for a sidecar or a source that is down.");
  static final ConfigOption<String> NOT_BEFORE_COLUMN =
      ConfigOptions.key("lookup.not-before-column")
          .stringType()
          .noDefaultValue()
          .withDescription("An extra column that the join compares with the event's time. Rows hold every commit before it.");
  static final ConfigOption<Duration> NOT_BEFORE_MARGIN =
      ConfigOptions.key("lookup.not-before-margin")
          .durationType()
          .defaultValue(NotBefore.MARGIN)
          .withDescription("Added to the event's time, since an event is often stamped before its row is committed.");

  @Override
  public String factoryIdentifier() {
    return "dimtable";
  }

  @Override
  public Set<ConfigOption<?>> requiredOptions() {
    return Collections.singleton(TABLE);
  }

  @Override
  public Set<ConfigOption<?>> optionalOptions() {
    return new HashSet<>(Arrays.asList(URL, ASYNC, BATCH_SIZE, RETRY_TIMEOUT, NOT_BEFORE_COLUMN, NOT_BEFORE_MARGIN));
  }

  @Override
  public DynamicTableSource createDynamicTableSource(Context context) {
    FactoryUtil.TableFactoryHelper helper = FactoryUtil.createTableFactoryHelper(this, context);
    helper.validate();
    ReadableConfig options = helper.getOptions();
    int batchSize = options.get(BATCH_SIZE);
    if (batchSize < 1 || batchSize > MOST_KEYS) {
      throw new ValidationException("'lookup.batch-size' must be from 1 to " + MOST_KEYS + ", not " + batchSize);
    }
    if (options.get(RETRY_TIMEOUT).toMillis() < 1) {
      throw new ValidationException("'lookup.retry-timeout' must be at least 1 ms");
    }
    if (options.getOptional(NOT_BEFORE_MARGIN).isPresent() && options.get(NOT_BEFORE_COLUMN) == null) {
      throw new ValidationException("'lookup.not-before-margin' has no effect without 'lookup.not-before-column'");
    }
    try {
      Endpoint.checkName(options.get(TABLE));
      options.getOptional(URL).ifPresent(Endpoint::parseUrl);
    } catch (IllegalArgumentException e) {
      throw new ValidationException(e.getMessage());
    }
    Settings settings = new Settings(options, zoneOf(context.getConfiguration()));
    RowType ddl = (RowType) context.getPhysicalRowDataType().getLogicalType();
    return mayProject(context) ? new ProjectedSource(settings, ddl) : new DimtableSource(settings, ddl);
  }

  /**
   * Under TRY_RESOLVE the planner goes by the primary key's place in the row. It fails if a projection has dropped that
   * key. If one has moved it, the join keeps its state under another name, and would not find that of a savepoint.
   */
  private static boolean mayProject(Context context) {
    String strategy = context.getConfiguration().get(ConfigOptions.key(UPDATE_STRATEGY).stringType().defaultValue(""));
    return context.getPrimaryKeyIndexes().length == 0 || !strategy.equalsIgnoreCase("TRY_RESOLVE");
  }

  /** The zone in which Flink's own casts read a TIMESTAMP. By default it is that of the JVM which plans the job. */
  private static ZoneId zoneOf(ReadableConfig session) {
    String zone = session.get(ConfigOptions.key(SESSION_ZONE).stringType().defaultValue("default"));
    return zone.equals("default") ? ZoneId.systemDefault() : ZoneId.of(zone);
  }
}
