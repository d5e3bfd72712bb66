package io.dimtable.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.management.ThreadMXBean;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.lang.management.BufferPoolMXBean;
import java.lang.management.ManagementFactory;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;

/** Each line of input is [command, table, argument…], and each line of output is {value} or {error}. */
public final class Probe {
  private static final Map<String, Table> TABLES = new HashMap<>();
  private static final Map<String, String> URLS = new HashMap<>();
  private static final ExecutorService THREADS = Executors.newCachedThreadPool();
  private static final List<Future<Long>> READERS = new ArrayList<>();
  private static volatile boolean reading;
  private static GroupProbe groups;

  public static void main(String[] args) throws Exception {
    PrintStream out = new PrintStream(System.out, true, UTF_8);
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    for (String line = input.readLine(); line != null; line = input.readLine()) {
      try {
        out.println("{\"value\":" + run(Json.parse(line.getBytes(UTF_8)).elements()) + "}");
      } catch (Exception | InternalError e) {
        out.println("{\"error\":" + quoted(e.toString()) + "}");
      }
    }
    System.exit(0);
  }

  private static Object run(List<Value> words) throws Exception {
    String name = words.get(1).text();
    Table table = TABLES.get(name);
    switch (words.get(0).text()) {
      case "open":
        Endpoint endpoint = endpoint(name, words.get(2).text());
        Description description = words.size() > 3 ? new Description(words.get(3)) : Table.describe(endpoint);
        URLS.put(name, words.get(2).text());
        TABLES.put(name, new Table(endpoint, description, words.size() > 4 ? words.get(4).texts() : null));
        return null;
      case "close":
        TABLES.remove(name).close();
        return null;
      case "mapped":
        return table.findMapped(keys(words.get(2))).stream().map(Probe::json).toList();
      case "each":
        return keys(words.get(2)).stream().map(key -> json(table.findMapped(List.<String[]>of(key)).get(0))).toList();
      case "cursor":
        return byCursor(table.cursor(), words.get(2));
      case "allocated":
        return allocatedBy(table.cursor(), words.get(2).asInt(32));
      case "direct":
        return ManagementFactory.getPlatformMXBeans(BufferPoolMXBean.class).stream()
            .filter(pool -> pool.getName().equals("direct")).mapToLong(BufferPoolMXBean::getMemoryUsed).sum();
      case "claim":
        table.claim(words.get(2).asInt(32), words.get(3).asInt(32));
        return table.findMapped(keys(words.get(4))).stream().map(Probe::json).toList();
      case "askThenMapped":
        return List.of(json(table.ask(keys(words.get(2))).get(0)), json(table.findMapped(keys(words.get(2))).get(0)));
      case "groups":
        groups = new GroupProbe(endpoint(name, URLS.get(name)), table.description, words.get(2).asInt(32), words.get(3).asInt(32), words.get(4).asLong());
        return null;
      case "progress":
        return groups.progress();
      case "stopGroups":
        return groups.stop();
      case "ask":
        return table.ask(keys(words.get(2))).stream().map(Probe::json).toList();
      case "find":
        return table.findAll(keys(words.get(2))).stream().map(Probe::json).toList();
      case "notBefore":
        List<Instant> times = words.get(3).elements().stream().map(time -> time.isNull() ? null : Instant.parse(time.text())).toList();
        NotBefore latest = words.size() > 4 ? NotBefore.latest(times, Duration.parse(words.get(4).text())) : NotBefore.latest(times);
        return table.findAllNotBefore(latest, keys(words.get(2))).stream().map(Probe::json).toList();
      case "rows":
        return RowProbe.run(words);
      case "hash":
        return Integer.toUnsignedLong(new KeyBatch(1).add(name).hash(0));
      case "doubles":
        return words.get(2).elements().stream().map(Value::asDouble).toList();
      case "exact":
        return words.get(2).elements().stream().map(Value::elements).map(Probe::exact).toList();
      case "read":
        reading = true;
        String url = URLS.get(name);
        for (int i = 0; i < 2; i++) READERS.add(THREADS.submit(() -> read(url, table.description, (int) words.get(2).asLong())));
        return null;
      default:
        reading = false;
        long rows = 0;
        while (!READERS.isEmpty()) rows += READERS.remove(0).get();
        return rows;
    }
  }

  private static Endpoint endpoint(String table, String url) {
    return new Endpoint(table, url, Duration.ofSeconds(60), "a minute", System.err::println);
  }

  /** Reads rows (id, version, "ID/VERSION…") until told to stop. None may be wrong, missing or older than the last. */
  private static long read(String url, Description description, int keys) throws Exception {
    long count = 0;
    try (Table table = new Table(endpoint("unasked", url), description, null)) {
      for (long i = 0, newest = 0; reading; i++) {
        String id = Long.toString(i * 7919 % keys);
        List<Value[]> rows = table.findMapped(List.<String[]>of(new String[] {id})).get(0);
        if (rows == null) continue;
        Value[] row = rows.get(0);
        boolean right = row[0].text().equals(id) && row[2].text().startsWith(id + "/" + row[1].text() + " ");
        if (!right || row[1].asLong() < newest) throw new IllegalStateException(id + " gave " + json(rows));
        newest = row[1].asLong();
        count++;
      }
    }
    return count;
  }

  /** A part that is an integer is given as a long, and any other as bytes in the middle of an array. */
  private static List<String> byCursor(Cursor cursor, Value keys) {
    for (String[] key : keys(keys)) {
      for (String part : key) {
        if (part == null) cursor.keys.add(part);
        else if (part.matches("0|-?[1-9]\\d*")) cursor.keys.add(Long.parseLong(part));
        else cursor.keys.add((" " + part + " ").getBytes(UTF_8), 1, part.getBytes(UTF_8).length);
      }
    }
    cursor.find();
    List<String> answers = new ArrayList<>();
    for (int key = 0; key < cursor.keys.size(); key++) {
      List<String> rows = new ArrayList<>();
      for (int i = 0; i < cursor.rows(key); i++) rows.add(Arrays.stream(cursor.row(key, i)).map(Probe::quoted).toList().toString());
      answers.add(cursor.rows(key) == Cursor.ASK ? "null" : rows.toString());
    }
    return answers;
  }

  /** Looks up the keys from 0 on as one batch, twice. It gives the second time's rows, and the bytes that it allocated. */
  private static List<Long> allocatedBy(Cursor cursor, int keys) {
    ThreadMXBean threads = (ThreadMXBean) ManagementFactory.getThreadMXBean();
    long rows = 0;
    long before = 0;
    for (int round = 0; round < 2; round++) {
      rows = 0;
      before = threads.getCurrentThreadAllocatedBytes();
      cursor.keys.clear();
      for (int key = 0; key < keys; key++) cursor.keys.add(key);
      cursor.find();
      for (int key = 0; key < keys; key++) if (cursor.rows(key) == 1 && cursor.row(key, 0)[0].asLong() == key) rows++;
    }
    long bytes = threads.getCurrentThreadAllocatedBytes() - before;
    return List.of(rows, bytes);
  }

  /** A decimal and an instant, as text that keeps the scale and as nanoseconds. */
  private static List<String> exact(List<Value> pair) {
    Instant time = pair.get(1).asInstant();
    return List.of(quoted(pair.get(0).asDecimal().toPlainString()), "" + time.getEpochSecond(), "" + time.getNano());
  }

  static List<String[]> keys(Value keys) {
    return keys.elements().stream()
        .map(key -> key.elements().stream().map(part -> part.isNull() ? null : part.text()).toArray(String[]::new))
        .toList();
  }

  /** Each value as its text, so that no digit is lost on the way. */
  static String json(List<Value[]> rows) {
    if (rows == null) return "null";
    return rows.stream().map(row -> Arrays.stream(row).map(Probe::quoted).toList()).toList().toString();
  }

  private static String quoted(Value value) {
    return quoted(value.isNull() ? null : value.text());
  }

  static String quoted(String text) {
    StringBuilder json = new StringBuilder();
    Json.quote(text, json);
    return json.toString();
  }
}
