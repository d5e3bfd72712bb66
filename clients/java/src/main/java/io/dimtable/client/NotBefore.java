package io.dimtable.client;

import java.time.Duration;
import java.time.Instant;
import java.time.LocalDateTime;
import java.time.ZoneId;
import java.time.temporal.ChronoUnit;
import java.util.Collections;
import java.util.Objects;

/**
 * How fresh an answer must be: it holds every commit before a time, by the source's clock. A later time is never wrong,
 * and only costs a wait. So every doubt about an event's time ends in {@link #NOW}.
 */
public final class NotBefore {
  /** An event is often stamped before its row is committed, so this much is added to its time. */
  public static final Duration MARGIN = Duration.ofSeconds(5);
  /** Every commit before the request. */
  public static final NotBefore NOW = new NotBefore(Instant.MAX);

  /** An earlier time is no event's: it is a zero that stands for none, or seconds that were taken for milliseconds. */
  private static final Instant EARLIEST = Instant.parse("1980-01-01T00:00:00Z");
  /** The header's years have four digits. */
  private static final Instant LATEST = Instant.parse("9999-01-01T00:00:00Z");
  /** Every pod is past this time, so it never waits. */
  static final NotBefore LONG_AGO = new NotBefore(EARLIEST);

  private final Instant time;

  private NotBefore(Instant time) {
    this.time = time;
  }

  /** For an event of this time, with the usual margin. Null means {@link #NOW}. */
  public static NotBefore of(Instant eventTime) {
    return of(eventTime, MARGIN);
  }

  public static NotBefore of(Instant eventTime, Duration margin) {
    return latest(Collections.singleton(eventTime), margin);
  }

  /** For a batch of events, with the usual margin. */
  public static NotBefore latest(Iterable<Instant> eventTimes) {
    return latest(eventTimes, MARGIN);
  }

  public static NotBefore latest(Iterable<Instant> eventTimes, Duration margin) {
    if (margin.isNegative()) throw new IllegalArgumentException("the not-before margin must not be negative: " + margin);
    Instant latest = null;
    for (Instant time : eventTimes) {
      if (time == null || time.isBefore(EARLIEST)) return NOW;
      if (latest == null || time.isAfter(latest)) latest = time;
    }
    if (latest == null || margin.getSeconds() >= LATEST.getEpochSecond() - latest.getEpochSecond()) return NOW;
    return new NotBefore(latest.plus(margin).plusNanos(999_999).truncatedTo(ChronoUnit.MILLIS));
  }

  /** An event's time from a clock in this zone. If the clock showed that time twice, it is the later one. */
  public static Instant instantOf(LocalDateTime eventTime, ZoneId zone) {
    return eventTime.atZone(zone).withLaterOffsetAtOverlap().toInstant();
  }

  static NotBefore required(NotBefore notBefore) {
    return Objects.requireNonNull(notBefore, "notBefore is null. For an event with no time, pass NotBefore.NOW");
  }

  /** The time that holds both this one's commits and the other's. */
  NotBefore orLater(NotBefore other) {
    return other.time.isAfter(time) ? other : this;
  }

  /** The value of the header Dimtable-Not-Before. */
  @Override
  public String toString() {
    return this == NOW ? "now" : time.toString();
  }
}
