import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;
import org.apache.flink.api.common.JobID;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.core.execution.SavepointFormatType;
import org.apache.flink.runtime.minicluster.MiniCluster;
import org.apache.flink.runtime.minicluster.MiniClusterConfiguration;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.JsonNode;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.ObjectMapper;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.table.annotation.DataTypeHint;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.api.TableResult;
import org.apache.flink.table.data.StringData;
import org.apache.flink.table.functions.ScalarFunction;
import org.apache.flink.types.Row;
import org.apache.flink.util.CloseableIterator;

/**
 * A Flink mini-cluster on loopback. Each line of input is {id, settings, statements}; each line of output is
 * {id, rows}, the last statement's, or {id, error}. Scripts run side by side. {id, cancel} cancels the job of the script
 * whose id is `cancel`, after a savepoint if there is a folder `savepoints` too. {id, file}
 * gives that SQL file to the connector's main class.
 */
public final class SqlRunner {
  private static final ObjectMapper JSON = new ObjectMapper();
  private static final PrintStream OUT = new PrintStream(System.out, true, StandardCharsets.UTF_8);
  private static final Map<JsonNode, CompletableFuture<JobID>> JOBS = new ConcurrentHashMap<>();
  private static MiniCluster cluster;

  /** The index of the subtask that runs it, from its thread's name. Its argument keeps it after the join. */
  public static final class Subtask extends ScalarFunction {
    public Integer eval(Integer joined) {
      return Integer.parseInt(Thread.currentThread().getName().replaceAll("(?s).*\\((\\d+)/\\d+\\).*", "$1")) - 1;
    }

    @Override
    public boolean isDeterministic() {
      return false;
    }
  }

  /** A string of these bytes, UTF-8 or not, as Flink's raw format makes one. */
  public static final class Raw extends ScalarFunction {
    public @DataTypeHint(value = "STRING", bridgedTo = StringData.class) StringData eval(String hex) {
      return StringData.fromBytes(HexFormat.of().parseHex(hex));
    }
  }

  /** Sends every job of this JVM to the mini-cluster, as Flink's client does for a main class that it runs. */
  private static final class Context extends StreamExecutionEnvironment {
    static void useCluster(URI rest) {
      initializeContextEnvironment(
          own -> {
            Configuration all = Configuration.fromMap(settingsFor(rest));
            all.addAll(own);
            return new StreamExecutionEnvironment(all);
          });
    }
  }

  public static void main(String[] args) throws Exception {
    Context.useCluster(startCluster());
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line = input.readLine(); line != null; line = input.readLine()) {
      JsonNode script = JSON.readTree(line);
      new Thread(() -> answer(script)).start();
    }
    System.exit(0);
  }

  private static URI startCluster() throws Exception {
    Map<String, String> settings = new HashMap<>();
    for (String key :
        List.of("rest.address", "rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host", "taskmanager.host")) {
      settings.put(key, "127.0.0.1");
    }
    settings.put("rest.bind-port", "0");
    settings.put("metrics.reporter.printed.factory.class", "PrintedMetrics");
    settings.put("taskmanager.memory.managed.size", "16m");
    // A busy machine must not look like a lost task manager.
    settings.put("heartbeat.timeout", "10 min");
    settings.put("pekko.ask.timeout", "5 min");
    cluster =
        new MiniCluster(
            new MiniClusterConfiguration.Builder()
                .setConfiguration(Configuration.fromMap(settings))
                .setCommonBindAddress("127.0.0.1")
                .setNumSlotsPerTaskManager(32)
                .build());
    cluster.start();
    return cluster.getRestAddress().get();
  }

  private static void answer(JsonNode script) {
    Map<String, Object> answer = new HashMap<>(Map.of("id", script.get("id")));
    try {
      if (script.has("file")) runFile(script.get("file").asText());
      else if (script.has("savepoints")) answer.put("rows", save(jobOf(script.get("cancel")).get(), script.get("savepoints")));
      else answer.put("rows", script.has("cancel") ? cancel(jobOf(script.get("cancel")).get()) : run(script));
    } catch (Throwable failure) {
      StringBuilder causes = new StringBuilder();
      for (Throwable cause = failure; cause != null; cause = cause.getCause()) causes.append(cause).append('\n');
      answer.put("error", causes.toString());
    }
    OUT.println(JSON.valueToTree(answer).toString());
  }

  /** By its name, since an earlier release's jar has no such class. */
  private static void runFile(String file) throws Throwable {
    MethodType main = MethodType.methodType(void.class, String[].class);
    MethodHandles.lookup().findStatic(Class.forName("io.dimtable.flink.RunSql"), "main", main).invokeExact(new String[] {file});
  }

  private static Map<String, String> settingsFor(URI rest) {
    Map<String, String> settings = new HashMap<>();
    settings.put("execution.target", "remote");
    settings.put("rest.address", rest.getHost());
    settings.put("rest.port", String.valueOf(rest.getPort()));
    settings.put("parallelism.default", "1");
    settings.put("client.timeout", "10 min");
    settings.put("rest.connection-timeout", "2 min");
    return settings;
  }

  private static List<Object> run(JsonNode script) throws Exception {
    Map<String, String> settings = new HashMap<>();
    script.get("settings").fields().forEachRemaining(entry -> settings.put(entry.getKey(), entry.getValue().asText()));
    TableEnvironment tables = TableEnvironment.create(Configuration.fromMap(settings));
    TableResult result = null;
    for (JsonNode statement : script.get("statements")) result = tables.executeSql(statement.asText());
    result.getJobClient().ifPresent(job -> jobOf(script.get("id")).complete(job.getJobID()));
    List<Object> rows = new ArrayList<>();
    try (CloseableIterator<Row> iterator = result.collect()) {
      iterator.forEachRemaining(row -> rows.add(plain(row)));
    }
    return rows;
  }

  private static CompletableFuture<JobID> jobOf(JsonNode script) {
    return JOBS.computeIfAbsent(script, ignored -> new CompletableFuture<>());
  }

  /** Gives the job's last state. It must not need Flink's second interrupt, which comes after 30 seconds. */
  private static List<Object> cancel(JobID job) throws Exception {
    cluster.cancelJob(job).get();
    return List.of(cluster.requestJobResult(job).get(25, TimeUnit.SECONDS).getApplicationStatus().name());
  }

  /** Gives the savepoint's path. */
  private static String save(JobID job, JsonNode folder) throws Exception {
    return cluster.triggerSavepoint(job, folder.asText(), true, SavepointFormatType.CANONICAL).get();
  }

  /** Values as Java prints them, so that the connector's own conversions take no part. */
  private static Object plain(Object value) {
    if (value instanceof Row row) return IntStream.range(0, row.getArity()).mapToObj(i -> plain(row.getField(i))).toList();
    if (value instanceof Object[] array) return Arrays.stream(array).map(SqlRunner::plain).toList();
    if (value instanceof byte[] bytes) return HexFormat.of().formatHex(bytes);
    return value == null ? null : value.toString();
  }
}
