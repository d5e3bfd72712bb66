package io.dimtable.client;

import java.lang.reflect.InvocationTargetException;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HexFormat;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;

/** The Probe's commands for rows by name. One table is open at a time, both as a Table and as an AsyncTable. */
final class RowProbe {
  private static final List<CompletableFuture<List<Row>>> STARTED = new ArrayList<>();
  private static Table table;
  private static AsyncTable async;

  /** The words are ["rows", command, argument…]. */
  static Object run(List<Value> words) throws Exception {
    switch (words.get(1).text()) {
      case "open":
        Duration retry = Duration.ofMillis(words.get(4).asLong());
        Endpoint endpoint = new Endpoint(words.get(2).text(), words.get(3).text(), retry, "the timeout", System.err::println);
        List<String> columns = words.get(5).isNull() ? null : words.get(5).texts();
        table = new Table(endpoint, columns);
        async = new AsyncTable(endpoint, columns);
        STARTED.clear();
        return null;
      case "close":
        table.close();
        async.close();
        return null;
      case "start":
        return start(Probe.keys(words.get(2)), words.size() > 3 ? words.get(3).elements() : null);
      case "done":
        return STARTED.stream().map(CompletableFuture::isDone).toList();
      case "outcomes":
        List<String> outcomes = STARTED.stream().map(RowProbe::outcomeOf).toList();
        STARTED.clear();
        return outcomes;
      case "cancel":
        return STARTED.get(words.get(2).asInt(32)).cancel(true);
      case "closeAfter":
        STARTED.get(words.get(2).asInt(32)).thenRun(async::close);
        return null;
      case "interruptAfter":
        STARTED.get(words.get(2).asInt(32)).thenRun(() -> Thread.currentThread().interrupt());
        return null;
      case "wait":
        String[] key = Probe.keys(words.get(2)).get(0);
        return words.size() > 3 ? table.rowsNotBefore(notBefore(words.get(3)), key) : table.rows(key);
      case "get":
        Row row = async.rows(words.get(2).text()).join().get(0);
        return words.get(3).elements().stream().map(Value::texts).map(call -> get(row, call.get(0), call.get(1))).toList();
      case "crowd":
        return crowd(words.get(2).asInt(32));
      case "threads":
        return Thread.getAllStackTraces().keySet().stream().filter(each -> each.getName().startsWith("dimtable-")).count();
      default:
        throw new IllegalArgumentException("no such command");
    }
  }

  /** Gives, for each key, whether its future was complete when the call returned. One array holds each key in turn. */
  private static List<Boolean> start(List<String[]> keys, List<Value> times) {
    List<Boolean> done = new ArrayList<>();
    String[] key = new String[keys.get(0).length];
    for (int i = 0; i < keys.size(); i++) {
      System.arraycopy(keys.get(i), 0, key, 0, key.length);
      boolean timed = times != null && !times.get(i).isNull();
      CompletableFuture<List<Row>> rows = timed ? async.rowsNotBefore(notBefore(times.get(i)), key) : async.rows(key);
      done.add(rows.isDone());
      STARTED.add(rows);
    }
    return done;
  }

  private static NotBefore notBefore(Value time) {
    return time.text().equals("now") ? NotBefore.NOW : NotBefore.of(Instant.parse(time.text()));
  }

  /** The rows, or the failure as text. */
  private static String outcomeOf(CompletableFuture<List<Row>> rows) {
    return rows.handle((found, failure) -> failure == null ? found.toString() : Probe.quoted(failure.toString())).join();
  }

  /** What a getter gives, as Java prints it, or its failure with the cause. */
  private static String get(Row row, String getter, String column) {
    try {
      Object value = Row.class.getMethod(getter, String.class).invoke(row, column);
      return Probe.quoted(value instanceof byte[] bytes ? HexFormat.of().formatHex(bytes) : value == null ? null : value.toString());
    } catch (InvocationTargetException e) {
      return Probe.quoted(e.getCause() + (e.getCause().getCause() == null ? "" : " from " + e.getCause().getCause()));
    } catch (ReflectiveOperationException e) {
      throw new CompletionException(e);
    }
  }

  /** Four threads each look up the products 1 to {@code keys}. It counts the futures that got their own key's row. */
  private static long crowd(int keys) throws InterruptedException {
    List<CompletableFuture<Boolean>> right = Collections.synchronizedList(new ArrayList<>());
    Runnable askAll =
        () -> {
          for (int id = 1; id <= keys; id++) {
            String name = "product " + id;
            right.add(async.rows("" + id).thenApply(rows -> rows.size() == 1 && rows.get(0).getString("name").equals(name)));
          }
        };
    List<Thread> threads = List.of(new Thread(askAll), new Thread(askAll), new Thread(askAll), new Thread(askAll));
    threads.forEach(Thread::start);
    for (Thread thread : threads) thread.join();
    return right.stream().filter(CompletableFuture::join).count();
  }
}
