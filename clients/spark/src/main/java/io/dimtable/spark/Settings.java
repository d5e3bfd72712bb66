package io.dimtable.spark;

import io.dimtable.client.Endpoint;
import java.io.Serializable;
import java.time.Duration;
import java.time.ZoneId;
import java.util.logging.Logger;
import org.apache.spark.TaskContext;
import org.apache.spark.network.util.JavaUtils;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.util.DateTimeUtils;

/** How a session reaches a table. It travels to the executors, where each finds its own sidecar. */
final class Settings implements Serializable {
  private static final long serialVersionUID = 1L;
  private static final String RETRY_TIMEOUT = "spark.dimtable.retryTimeout";

  final String table;
  final Duration retryTimeout;

  Settings(SparkSession spark, String table) {
    Endpoint.checkName(table);
    this.table = table;
    retryTimeout = durationOf(spark, RETRY_TIMEOUT, Endpoint.RETRY_TIMEOUT, false);
  }

  static Duration durationOf(SparkSession spark, String setting, Duration usual, boolean mayBeZero) {
    String text = spark.conf().get(setting, usual.toMillis() + "ms");
    if (mayBeZero && text.matches("0(ms|s|m|min|h)?")) return Duration.ZERO;
    if (!text.matches("[1-9]\\d{0,8}(ms|s|m|min|h)")) {
      throw new IllegalArgumentException(setting + " must be a time like 500ms, 30s or 2min, not '" + text + "'");
    }
    return Duration.ofMillis(JavaUtils.timeStringAsMs(text));
  }

  static ZoneId zoneOf(SparkSession spark) {
    return DateTimeUtils.getZoneId(spark.conf().get("spark.sql.session.timeZone"));
  }

  Endpoint endpoint() {
    return new Endpoint(table, null, retryTimeout, RETRY_TIMEOUT, Logger.getLogger("io.dimtable")::warning)
        .cancelledWhen(Settings::isTaskKilled);
  }

  /** Spark interrupts a task that it kills only if the job has asked for that. */
  private static boolean isTaskKilled() {
    TaskContext task = TaskContext.get();
    return task != null && task.isInterrupted();
  }
}
