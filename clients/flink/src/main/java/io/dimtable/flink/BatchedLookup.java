package io.dimtable.flink;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.functions.AsyncLookupFunction;
import org.apache.flink.table.functions.FunctionContext;
import org.apache.flink.table.functions.SpecializedFunction;
import org.apache.flink.table.functions.UserDefinedFunction;

/**
 * Asynchronous lookups. The task itself looks in the mapped snapshot. Keys that need the sidecar are sent in batches,
 * by a thread of their own. Flink's buffer capacity bounds the queues.
 */
public final class BatchedLookup extends AsyncLookupFunction implements SpecializedFunction {
  private static final long serialVersionUID = 1L;

  private interface Finder {
    List<Collection<RowData>> find(List<RowData> joinKeys) throws IOException;
  }

  private interface Loop {
    void runUntilClosed() throws InterruptedException;
  }

  private final Join join;
  private transient Lookups lookups;
  private transient Grouper<PendingKey> forSnapshot;
  private transient Batcher<PendingKey> forSidecar;
  private transient List<Thread> threads;

  BatchedLookup(Join join) {
    this.join = join;
  }

  /** The planner calls this with the types of the stream's side. */
  @Override
  public UserDefinedFunction specialize(SpecializedContext context) {
    if (join.notBefore != null) join.notBefore.warnOfNulls(context.getCallContext());
    return this;
  }

  @Override
  public void open(FunctionContext context) throws IOException {
    lookups = new Lookups(join, context);
    forSnapshot = new Grouper<>(group -> complete(group, lookups::findMapped));
    forSidecar = new Batcher<>(join.settings.batchSize);
    threads = Arrays.asList(start("ask", this::askUntilClosed), start("group", forSnapshot::tickUntilClosed));
  }

  @Override
  public CompletableFuture<Collection<RowData>> asyncLookup(RowData joinKey) {
    PendingKey pending = new PendingKey(joinKey);
    if (lookups.mayMap) forSnapshot.add(pending);
    else forSidecar.add(pending);
    return pending;
  }

  private void askUntilClosed() throws InterruptedException {
    for (List<PendingKey> batch = forSidecar.take(); batch != null; batch = forSidecar.take()) complete(batch, lookups::ask);
  }

  private void complete(List<PendingKey> batch, Finder finder) {
    try {
      List<RowData> joinKeys = new ArrayList<>(batch.size());
      for (PendingKey pending : batch) joinKeys.add(pending.joinKey);
      List<Collection<RowData>> results = finder.find(joinKeys);
      for (int i = 0; i < batch.size(); i++) {
        if (results.get(i) != null) batch.get(i).complete(results.get(i));
        else forSidecar.add(batch.get(i));
      }
    } catch (Throwable failure) {
      // Errors too: a future that nobody completes would hide the cause behind Flink's timeout.
      for (PendingKey pending : batch) pending.completeExceptionally(failure);
    }
  }

  private Thread start(String job, Loop loop) {
    Runnable untilClosed =
        () -> {
          try {
            loop.runUntilClosed();
          } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
          }
        };
    Thread thread = new Thread(untilClosed, "dimtable-" + join.settings.table + "-" + job);
    thread.setDaemon(true);
    thread.start();
    return thread;
  }

  /** An interrupt would not stop the threads: Flink's join runs on them when a future completes, and swallows it. */
  @Override
  public void close() throws IOException, InterruptedException {
    if (threads == null) return;
    lookups.cancel();
    forSidecar.close();
    forSnapshot.close();
    try {
      for (Thread thread : threads) thread.join();
    } finally {
      lookups.close();
    }
  }
}
