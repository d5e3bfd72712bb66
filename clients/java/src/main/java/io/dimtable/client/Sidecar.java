package io.dimtable.client;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import io.dimtable.client.Connection.Response;
import java.io.Closeable;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.concurrent.locks.LockSupport;

/** One table's requests to the sidecar, tried again while it or the source is down. For one thread at a time. */
final class Sidecar implements Closeable {
  private static final byte[] NO_BODY = {};
  private static final long LONGEST_PAUSE_MILLIS = 1000;
  /** A claim is answered when its share is loaded. The pod's startup probe waits as long. */
  private static final long CLAIM_MILLIS = 3_600_000;

  /** The sidecar understood the request, and another try would get the same answer. */
  static final class Refusal extends IOException {
    private static final long serialVersionUID = 1L;
    final int status;

    Refusal(int status, String message) {
      super(message);
      this.status = status;
    }
  }

  private final Endpoint endpoint;
  private final String path;
  private Connection connection;
  private String claim;
  private volatile boolean closed;

  Sidecar(Endpoint endpoint) {
    this.endpoint = endpoint;
    this.path = "/v1/tables/" + endpoint.table;
  }

  byte[] describe() throws IOException {
    return request("GET", path, null, NO_BODY, endpoint.retryMillis);
  }

  /** Returns when the sidecar serves all that the table's files held before this call. */
  void awaitSettled() throws IOException {
    request("GET", path + "/settled", null, NO_BODY, endpoint.retryMillis);
  }

  void claim(int share, int of) throws IOException {
    String sharePath = path + "/shares/" + share + "?of=" + of;
    request("PUT", sharePath, null, NO_BODY, CLAIM_MILLIS);
    claim = sharePath;
  }

  /** {@code notBefore} may be null. */
  byte[] lookup(byte[] keys, NotBefore notBefore) throws IOException {
    return request("POST", path + "/lookup", notBefore, keys, endpoint.retryMillis);
  }

  private byte[] request(String method, String target, NotBefore notBefore, byte[] body, long timeoutMillis)
      throws IOException {
    long start = System.nanoTime();
    // A short retry timeout must still leave one try the time to be answered.
    int tryMillis = (int) Math.min(Math.max(timeoutMillis, LONGEST_PAUSE_MILLIS), Integer.MAX_VALUE);
    // The first retry is at once: the sidecar may only have closed an idle connection.
    for (long pause = 0; ; pause = Math.min(2 * pause + 10, LONGEST_PAUSE_MILLIS)) {
      endpoint.throwIfCancelled();
      String failure;
      try {
        Response response = send(method, target, notBefore, body, tryMillis);
        if (response.status / 100 == 2) return response.body;
        failure = detailOf(response);
        if (response.status != 503) throw new Refusal(response.status, failure);
      } catch (Refusal e) {
        throw e;
      } catch (IOException e) {
        disconnect();
        endpoint.throwIfCancelled();
        failure = e.toString();
      }
      long waited = NANOSECONDS.toMillis(System.nanoTime() - start);
      if (waited >= endpoint.retryMillis) {
        throw new IOException(
            String.format(
                "%s: no answer from the sidecar at %s within %s (%d ms): %s",
                endpoint.table, endpoint.url, endpoint.retryName, endpoint.retryMillis, failure));
      }
      if (pause > 0) endpoint.warn.accept(endpoint.table + ": trying the sidecar again in " + pause + " ms: " + failure);
      sleep(pause);
    }
  }

  private Response send(String method, String target, NotBefore notBefore, byte[] body, int timeoutMillis)
      throws IOException {
    if (connection == null) {
      connection = new Connection(endpoint, timeoutMillis);
      if (claim != null) renewClaim();
    }
    return connection.send(method, target, notBefore, body, timeoutMillis);
  }

  /**
   * A sidecar that restarted may have lost the claim. Lookups need not wait for it: they fall back on the source. The
   * renewal ends with this client, or it could replace the claims of a job that has since been rescaled.
   */
  private void renewClaim() {
    Sidecar other = new Sidecar(endpoint.cancelledWhen(() -> closed));
    String target = claim;
    Runnable renew =
        () -> {
          try (Sidecar sidecar = other) {
            sidecar.request("PUT", target, null, NO_BODY, CLAIM_MILLIS);
          } catch (IOException e) {
            if (!closed) endpoint.warn.accept(endpoint.table + ": the share could not be claimed again: " + e.getMessage());
          }
        };
    Thread thread = new Thread(renew, "dimtable-claim-" + endpoint.table);
    thread.setDaemon(true);
    thread.start();
  }

  private String detailOf(Response response) {
    String detail;
    try {
      detail = Json.parse(response.body).field("detail").text();
    } catch (IllegalArgumentException e) {
      detail = new String(response.body, 0, Math.min(response.body.length, 200), UTF_8);
    }
    return detail + " (HTTP " + response.status + " from the sidecar, for table " + endpoint.table + ")";
  }

  private void sleep(long millis) throws InterruptedIOException {
    long end = System.nanoTime() + MILLISECONDS.toNanos(millis);
    for (long left = end - System.nanoTime(); left > 0; left = end - System.nanoTime()) {
      endpoint.throwIfCancelled();
      LockSupport.parkNanos(Math.min(left, MILLISECONDS.toNanos(Endpoint.POLL_MILLIS)));
    }
  }

  @Override
  public void close() throws IOException {
    closed = true;
    disconnect();
  }

  private void disconnect() throws IOException {
    Connection open = connection;
    connection = null;
    if (open != null) open.close();
  }
}
