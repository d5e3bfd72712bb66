package io.dimtable.flink;

import io.dimtable.client.Endpoint;
import java.io.Serializable;
import java.time.Duration;
import java.time.ZoneId;
import org.apache.flink.configuration.ReadableConfig;
import org.slf4j.LoggerFactory;

/** The WITH clause, checked. */
final class Settings implements Serializable {
  private static final long serialVersionUID = 1L;

  final String table;
  /** Null where the task manager's environment gives it. */
  final String url;

  final boolean async;
  final int batchSize;
  final Duration retryTimeout;
  /** Null if the rows may be of any age. */
  final String notBeforeColumn;
  final Duration notBeforeMargin;
  /** The session's time zone. */
  final ZoneId zone;

  Settings(ReadableConfig options, ZoneId zone) {
    table = options.get(DimtableFactory.TABLE);
    url = options.get(DimtableFactory.URL);
    async = options.get(DimtableFactory.ASYNC);
    batchSize = options.get(DimtableFactory.BATCH_SIZE);
    retryTimeout = options.get(DimtableFactory.RETRY_TIMEOUT);
    notBeforeColumn = options.get(DimtableFactory.NOT_BEFORE_COLUMN);
    notBeforeMargin = options.get(DimtableFactory.NOT_BEFORE_MARGIN);
    this.zone = zone;
  }

  Endpoint endpoint() {
    return new Endpoint(table, url, retryTimeout, "'lookup.retry-timeout'", LoggerFactory.getLogger(Lookups.class)::warn);
  }
}
