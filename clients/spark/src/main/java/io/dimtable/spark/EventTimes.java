package io.dimtable.spark;

import io.dimtable.client.NotBefore;
import java.io.Serializable;
import java.sql.Timestamp;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalDateTime;
import java.time.ZoneId;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DataTypes;

/** From the events' times in Spark Rows to the time that their answers must not be older than. */
final class EventTimes implements Serializable {
  private static final long serialVersionUID = 1L;
  private static final String MARGIN = "spark.dimtable.notBeforeMargin";
  private static final List<DataType> TYPES =
      Arrays.asList(DataTypes.TimestampType, DataTypes.TimestampNTZType, DataTypes.LongType, DataTypes.NullType);

  private final String table;
  private final ZoneId zone;
  private final Duration margin;

  EventTimes(SparkSession spark, String table) {
    this.table = table;
    zone = Settings.zoneOf(spark);
    margin = Settings.durationOf(spark, MARGIN, NotBefore.MARGIN, true);
  }

  void check(DataType type) {
    if (!TYPES.contains(type)) throw refusal(type.sql());
  }

  NotBefore latestOf(List<Object> times) {
    List<Instant> instants = new ArrayList<>(times.size());
    for (Object time : times) instants.add(instantOf(time));
    return NotBefore.latest(instants, margin);
  }

  private Instant instantOf(Object time) {
    if (time == null || time instanceof Instant) return (Instant) time;
    if (time instanceof Timestamp) return ((Timestamp) time).toInstant();
    if (time instanceof LocalDateTime) return NotBefore.instantOf((LocalDateTime) time, zone);
    if (time instanceof Long) return Instant.ofEpochMilli((Long) time);
    throw refusal(Keys.typeOf(time));
  }

  private IllegalArgumentException refusal(String type) {
    return new IllegalArgumentException(
        table + ": the not-before time is of type " + type
            + ". It must be TIMESTAMP, TIMESTAMP_NTZ, or BIGINT for milliseconds since 1970");
  }
}
