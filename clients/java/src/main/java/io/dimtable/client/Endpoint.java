package io.dimtable.client;

import java.io.InterruptedIOException;
import java.net.URI;
import java.net.URISyntaxException;
import java.time.Duration;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import java.util.logging.Logger;

/** Where a table is served, and how long its client waits for a sidecar or a source that is down. */
public final class Endpoint {
  public static final Duration RETRY_TIMEOUT = Duration.ofMinutes(2);
  /** How often a request that waits looks whether it is cancelled. */
  static final int POLL_MILLIS = 50;

  public final String table;
  final URI url;
  final long retryMillis;
  /** What the user calls the timeout. */
  final String retryName;
  final Consumer<String> warn;
  private final BooleanSupplier cancelled;

  /** The sidecar of this pod, with warnings in the JDK's log. */
  public Endpoint(String table) {
    this(table, null, RETRY_TIMEOUT, "the retry timeout", Logger.getLogger("io.dimtable")::warning);
  }

  /** A null {@code url} stands for DIMTABLE_URL. */
  public Endpoint(String table, String url, Duration retryTimeout, String retryName, Consumer<String> warn) {
    String address = url != null ? url : System.getenv("DIMTABLE_URL");
    checkName(table);
    if (address == null) {
      throw new IllegalArgumentException(
          table
              + ": DIMTABLE_URL is not set, so this pod has no sidecar. Give the task managers or executors the label"
              + " dimtable.io/inject: \"true\" and the annotation dimtable.io/tables: "
              + table);
    }
    this.table = table;
    this.url = parseUrl(address);
    this.retryMillis = retryTimeout.toMillis();
    this.retryName = retryName;
    this.warn = warn;
    this.cancelled = () -> false;
  }

  private Endpoint(Endpoint other, BooleanSupplier cancelled) {
    this.table = other.table;
    this.url = other.url;
    this.retryMillis = other.retryMillis;
    this.retryName = other.retryName;
    this.warn = other.warn;
    this.cancelled = cancelled;
  }

  /**
   * The same endpoint, whose requests also end with an InterruptedIOException once this condition holds. An interrupt ends
   * them too, but other code on the thread may swallow it, and Spark may send none. The requesting thread asks.
   */
  public Endpoint cancelledWhen(BooleanSupplier condition) {
    return new Endpoint(this, () -> cancelled.getAsBoolean() || condition.getAsBoolean());
  }

  void throwIfCancelled() throws InterruptedIOException {
    if (!cancelled.getAsBoolean() && !Thread.currentThread().isInterrupted()) return;
    throw new InterruptedIOException(table + ": the task was cancelled");
  }

  public static void checkName(String table) {
    if (table.matches("[a-z0-9][a-z0-9.-]*")) return;
    throw new IllegalArgumentException(
        "'table' must be a DimensionTable's name (lower-case letters, digits, - and .), not '" + table + "'");
  }

  public static URI parseUrl(String address) {
    String advice = "the sidecar's address must look like http://127.0.0.1:7480";
    try {
      URI url = new URI(address);
      boolean bare = url.getHost() != null && url.getUserInfo() == null && url.getPath().matches("/?");
      if (bare && "http".equalsIgnoreCase(url.getScheme())) return url;
    } catch (URISyntaxException e) {
      throw new IllegalArgumentException(advice + ": " + e.getReason());
    }
    throw new IllegalArgumentException(advice);
  }
}
