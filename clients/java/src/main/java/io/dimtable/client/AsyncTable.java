package io.dimtable.client;

import java.io.Closeable;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;

/**
 * Lookups in one table that never wait, for any number of threads. If the mapped snapshot has the answer, the future is
 * complete already. Other keys go to the sidecar from a thread of this table's own: those that come during one request
 * share the next. That thread also runs the futures' callbacks, so a callback must not block.
 *
 * <p>A failure is never a miss: it fails the future.
 */
public final class AsyncTable implements Closeable {
  private static final int LARGEST_BATCH = 1000;

  private static final class Lookup {
    final String[] key;
    /** Null if the rows may be of any age. */
    final NotBefore notBefore;
    final CompletableFuture<List<Row>> rows = new CompletableFuture<>();

    Lookup(String[] key, NotBefore notBefore) {
      this.key = key;
      this.notBefore = notBefore;
    }
  }

  public final Description description;
  private final String name;
  private final Table table;
  /** Its monitor guards itself and {@code taken}. */
  private final Queue<Lookup> waiting = new ArrayDeque<>();
  /** The lookups that the thread is working on. */
  private List<Lookup> taken = Collections.emptyList();
  private final QueuedKeys queued = new QueuedKeys();
  private volatile boolean closed;

  /** Waits for the sidecar's description of the table. {@code columns} is as for a {@link Table}. */
  public AsyncTable(Endpoint endpoint, List<String> columns) throws IOException {
    name = endpoint.table;
    table = new Table(endpoint.cancelledWhen(() -> closed), columns);
    description = table.description;
    Thread thread = new Thread(this::askUntilClosed, "dimtable-async-" + name);
    thread.setDaemon(true);
    thread.start();
  }

  /** A key's rows, of which a miss has none. Throws IllegalArgumentException if the key has too few or too many parts. */
  public CompletableFuture<List<Row>> rows(String... key) {
    List<Value[]> mapped = queued.has(key) ? null : table.findMapped(Collections.singletonList(key)).get(0);
    return mapped == null || closed ? enqueue(key, null) : CompletableFuture.completedFuture(table.named(mapped));
  }

  /** A key's rows, with every commit before that time. */
  public CompletableFuture<List<Row>> rowsNotBefore(NotBefore notBefore, String... key) {
    table.checkParts(Collections.singletonList(key));
    return enqueue(key, NotBefore.required(notBefore));
  }

  private CompletableFuture<List<Row>> enqueue(String[] key, NotBefore notBefore) {
    // The caller may fill the same array with its next key.
    Lookup lookup = new Lookup(key.clone(), notBefore);
    synchronized (waiting) {
      if (closed) {
        lookup.rows.completeExceptionally(closedFailure());
        return lookup.rows;
      }
      queued.add(lookup.key);
      waiting.add(lookup);
      if (waiting.size() == 1) waiting.notify();
    }
    return lookup.rows;
  }

  private void askUntilClosed() {
    try {
      for (List<Lookup> batch = take(); batch != null; batch = take()) {
        // A key with no time must not wait for another's time, nor be refused for it.
        List<Lookup> plain = new ArrayList<>(batch.size());
        List<Lookup> timed = new ArrayList<>();
        for (Lookup lookup : batch) (lookup.notBefore == null ? plain : timed).add(lookup);
        if (!plain.isEmpty()) complete(plain);
        if (!timed.isEmpty()) complete(timed);
      }
    } finally {
      // If an Error has ended the loop, no lookup may be left to wait for ever.
      close();
      try {
        table.close();
      } catch (IOException closing) {
        // No lookup is left that could be told.
      }
    }
  }

  /** Waits for the next batch. It gives null once the table is closed. */
  private List<Lookup> take() {
    synchronized (waiting) {
      taken = new ArrayList<>();
      while (waiting.isEmpty() && !closed) {
        try {
          waiting.wait();
        } catch (InterruptedException e) {
          // Only close ends this thread.
        }
      }
      while (taken.size() < LARGEST_BATCH && !waiting.isEmpty()) {
        Lookup lookup = waiting.remove();
        // Its caller may have cancelled it.
        if (lookup.rows.isDone()) queued.remove(lookup.key);
        else taken.add(lookup);
      }
      return closed ? null : taken;
    }
  }

  /** Either all of these have a not-before time, or none has. */
  private void complete(List<Lookup> batch) {
    // An interrupt that a callback has left on this thread would end the request.
    Thread.interrupted();
    try {
      List<String[]> keys = new ArrayList<>(batch.size());
      NotBefore latest = batch.get(0).notBefore;
      for (Lookup lookup : batch) {
        keys.add(lookup.key);
        if (latest != null) latest = latest.orLater(lookup.notBefore);
      }
      List<List<Value[]>> found = latest == null ? table.ask(keys) : table.findAllNotBefore(latest, keys);
      for (String[] key : keys) queued.remove(key);
      for (int i = 0; i < batch.size(); i++) batch.get(i).rows.complete(table.named(found.get(i)));
    } catch (Throwable failure) {
      // The sidecar refuses a whole request for one bad key or value. Halving it finds the keys that are to blame.
      if (failure instanceof Sidecar.Refusal && batch.size() > 1) {
        complete(batch.subList(0, batch.size() / 2));
        complete(batch.subList(batch.size() / 2, batch.size()));
      } else if (!closed) {
        for (Lookup lookup : batch) queued.remove(lookup.key);
        for (Lookup lookup : batch) lookup.rows.completeExceptionally(failure);
      }
    }
  }

  /** True from just before {@link #close} fails the pending lookups. So a callback can tell that from a real failure. */
  public boolean isClosed() {
    return closed;
  }

  /** Fails every pending lookup, and every later one. It does not wait for the thread, so a callback may call it. */
  @Override
  public void close() {
    List<Lookup> pending;
    synchronized (waiting) {
      closed = true;
      pending = new ArrayList<>(taken);
      pending.addAll(waiting);
      waiting.clear();
      waiting.notify();
    }
    IOException failure = closedFailure();
    for (Lookup lookup : pending) lookup.rows.completeExceptionally(failure);
  }

  private IOException closedFailure() {
    return new IOException(name + ": the table was closed before this lookup had an answer");
  }
}
