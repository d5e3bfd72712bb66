package io.dimtable.client;

import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicLongArray;

/** Threads that read the groups of groups.ts in every way. None may see a group in part, or older than any has seen it. */
final class GroupProbe {
  private static final int SIZE = 8;

  private final List<CompletableFuture<Void>> readers = new ArrayList<>();
  private final AtomicLongArray newest;
  private final AtomicLong byFile = new AtomicLong();
  private final AtomicLong bySocket = new AtomicLong();
  private volatile boolean reading = true;

  /** A lookup in {@code socketEvery}, if that is not 0, goes to the sidecar. */
  GroupProbe(Endpoint endpoint, Description description, int groups, int socketEvery, long seed) {
    newest = new AtomicLongArray(groups);
    for (int i = 0; i < 3; i++) {
      Random random = new Random(seed + i);
      Runnable read =
          () -> {
            try (Table table = new Table(endpoint, description, null)) {
              for (Cursor cursor = table.cursor(); reading; ) {
                boolean asks = socketEvery > 0 && (random.nextInt(socketEvery) == 0 || table.snapshot() == null);
                read(table, cursor, random.nextInt(groups), asks, random.nextBoolean());
              }
            } catch (Exception e) {
              throw new CompletionException(e);
            }
          };
      readers.add(CompletableFuture.runAsync(read, task -> new Thread(task).start()));
    }
  }

  private void read(Table table, Cursor cursor, int group, boolean asks, boolean atOnce) throws Exception {
    if (asks) {
      List<String[]> keys = new ArrayList<>();
      // The files cannot tell of a key with a zero before it, so findAll has keys of both kinds.
      for (int i = 0; i < SIZE; i++) keys.add(new String[] {(i == 1 ? "0" : "") + (group * SIZE + i)});
      long floor = newest.get(group);
      check("the socket", group, 0, floor, atOnce ? table.findAll(keys) : table.ask(keys));
      bySocket.incrementAndGet();
      return;
    }
    for (int from = 0, count = atOnce ? SIZE : 1; from + count <= (atOnce ? SIZE : SIZE - 1); from += count) {
      cursor.keys.clear();
      for (int i = from; i < from + count; i++) cursor.keys.add(group * SIZE + i);
      long floor = newest.get(group);
      cursor.find();
      if (cursor.rows(0) == Cursor.ASK) return;
      check("the files", group, from, floor, cursor.takeAll());
      byFile.incrementAndGet();
    }
  }

  private void check(String way, int group, int from, long floor, List<List<Value[]>> answers) {
    long version = answers.get(0).get(0)[1].asLong();
    if (version < floor) throw wrong(way, group, "went back from " + floor + " to " + version);
    for (int i = 0; i < answers.size(); i++) {
      int id = group * SIZE + from + i;
      List<Value[]> rows = answers.get(i);
      boolean right =
          from + i == SIZE - 1 && version % 2 == 1
              ? rows.isEmpty()
              : rows.size() == 1 && rows.get(0)[0].asLong() == id && rows.get(0)[2].text().startsWith(id + "/" + version + " ");
      if (!right) throw wrong(way, group, "at " + version + " has, for " + id + ": " + Probe.json(rows));
    }
    newest.accumulateAndGet(group, version, Math::max);
  }

  private static IllegalStateException wrong(String way, int group, String what) {
    return new IllegalStateException("by " + way + ", group " + group + " " + what);
  }

  /** Throws what a reader has, if any has failed. */
  String progress() {
    for (CompletableFuture<Void> reader : readers) if (reader.isDone()) reader.join();
    return "{\"byFile\":" + byFile + ",\"bySocket\":" + bySocket + ",\"newest\":" + newest + "}";
  }

  String stop() {
    reading = false;
    for (CompletableFuture<Void> reader : readers) reader.join();
    return progress();
  }
}
