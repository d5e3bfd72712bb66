import static java.nio.charset.StandardCharsets.UTF_8;
import static org.apache.spark.sql.functions.col;
import static org.apache.spark.sql.functions.window;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import io.dimtable.spark.Dimtable;
import io.dimtable.spark.EnrichOrders;
import java.io.File;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.apache.spark.sql.Column;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.streaming.StreamingQuery;

/** Prints each case's rows as JSON, or its error. The argument lists the columns of the key of by-every-type. */
public final class Joins {
  private static final Map<String, Object> RESULTS = new ConcurrentHashMap<>();

  public static void main(String[] args) throws Exception {
    SparkSession spark = SparkSession.builder().config("spark.sql.shuffle.partitions", 1).getOrCreate();
    spark.sparkContext().setLogLevel("OFF");
    spark.conf().set("spark.sql.session.timeZone", "Asia/Shanghai");
    Dataset<Row> ids = spark.range(1, 102, 1, 1).toDF("k");
    Column[] key = Stream.of(args[0].split(",")).map(name -> col("first." + name)).toArray(Column[]::new);
    for (String javaTime : new String[] {"false", "true"}) {
      spark.conf().set("spark.sql.datetime.java8API.enabled", javaTime);
      Dataset<Row> types = Dimtable.leftJoin(ids, "types", col("k"));
      run("types " + javaTime, () -> types.where("k < 4 OR k = 101"));
      Dataset<Row> nested = types.selectExpr("k AS first_id", "struct(*) AS first");
      run("keys " + javaTime, () -> Dimtable.leftJoin(nested, "by-every-type", key).select("first_id", "id"));
      run("extremes " + javaTime, () -> Dimtable.leftJoin(ids.limit(2), "extremes", col("k"))
          .selectExpr("string(dt) AS dt", "string(ts) AS ts", "unix_micros(tz) AS tz"));
    }
    spark.conf().unset("spark.sql.datetime.java8API.enabled");
    RESULTS.put("schema", Dimtable.leftJoin(ids, "types", col("k")).schema().simpleString());

    Dimtable.register(spark, "offers_of", "offers");
    Dimtable.register(spark, "types_of", "types");
    String shops = "VALUES ('a'), ('c'), (NULL) AS v (s)";
    run("function", () -> spark.sql("SELECT s, price FROM " + shops + " LATERAL VIEW OUTER inline(offers_of(struct(1, s))) o"));
    run("function's types", () -> spark.sql("SELECT inline(types_of(id)) FROM range(1, 3)").withColumnRenamed("id", "k"));

    run("misspelt", () -> Dimtable.leftJoin(ids, "products", "prise DECIMAL(10,2)", "k"));
    run("too narrow", () -> Dimtable.leftJoin(ids, "types", "b INT", "k"));
    run("taken", () -> Dimtable.leftJoin(ids.withColumnRenamed("k", "Name"), "products", col("Name")));
    run("taken, with columns", () -> Dimtable.leftJoin(ids.withColumnRenamed("k", "Name"), "products", "name STRING", "Name"));
    run("too coarse", () -> Dimtable.leftJoin(ids, "products", "price DECIMAL(10,1)", "k"));
    run("prefix", () -> Dimtable.leftJoinWithPrefix(ids.limit(1).toDF("Name"), "products", "p_", col("Name")));
    run("short key", () -> Dimtable.leftJoin(ids, "offers", col("k")));
    run("batched", () -> Dimtable.leftJoin(spark.range(1, 2501, 1, 1).toDF("k"), "batched", "name STRING", "k").selectExpr("count(name) AS n"));
    Dataset<Row> ones = spark.range(0, 70, 1, 1).selectExpr("1 AS k");
    run("split", () -> Dimtable.leftJoin(ones, "wide", col("k")).selectExpr("sum(length(body)) AS n"));

    run("stream", () -> {
      Dataset<Row> orders = spark.readStream().schema("k BIGINT, at TIMESTAMP").json("stream").withWatermark("at", "1 minute");
      Dataset<Row> totals = Dimtable.leftJoin(orders, "products", col("k")).groupBy(window(col("at"), "1 minute")).sum("price");
      return firstWindow(spark, "totals", totals).toDF("window", "total").select("window.start", "total");
    });
    notBefore(spark);
    cancel(spark);
    failures(spark);
    EnrichOrders.main(new String[] {"orders.json", "enriched"});
    System.out.write(new ObjectMapper().writeValueAsString(RESULTS).getBytes(UTF_8));
    System.out.flush();
  }

  /** Each case has a key of its own, whose row shows the time that the sidecar was sent. */
  private static void notBefore(SparkSession spark) {
    String instants = "TIMESTAMP '2100-01-01 00:00:00.000001Z', TIMESTAMP '2020-01-01 00:00:00Z'";
    spark.conf().set("spark.sql.datetime.java8API.enabled", true);
    run("not before instants true", () -> heard(spark, "heard", 1, instants));
    spark.conf().unset("spark.sql.datetime.java8API.enabled");
    run("not before instants false", () -> heard(spark, "heard", 2, instants));
    run("not before a local time", () -> heard(spark, "heard", 3, "TIMESTAMP_NTZ '2100-01-01 08:00:00'"));
    run("not before a null", () -> heard(spark, "heard", 4, "4102444800000, NULL"));
    run("not before text", () -> heard(spark, "heard", 5, "'2100-01-01'"));
    run("not before a still table", () -> heard(spark, "heard-all", 6, instants));

    Dimtable.registerNotBefore(spark, "heard_at", "heard");
    run("not before in the function", () -> spark.sql("SELECT inline(heard_at(k, t)) FROM VALUES (7, 4102444800000), (8, NULL) AS v (k, t)"));
    run("not before text in the function", () -> spark.sql("SELECT inline(heard_at(9, '2100-01-01'))"));
    run("not before in a stream", () -> {
      Dataset<Row> orders = spark.readStream().schema("k BIGINT, at TIMESTAMP").json("stream").withWatermark("at", "1 minute");
      Dataset<Row> joined = Dimtable.notBefore(col("at")).leftJoin(orders, "heard-none", "heard STRING", "k");
      return firstWindow(spark, "heard", joined.groupBy(window(col("at"), "1 minute"), col("heard")).count());
    });

    spark.conf().set("spark.dimtable.notBeforeMargin", "0s");
    run("not before milliseconds, with no margin", () -> heard(spark, "heard", 10, "4102444800000"));
    spark.conf().set("spark.dimtable.notBeforeMargin", "-1s");
    run("not before a bad margin", () -> heard(spark, "heard", 11, instants));
  }

  private static Dataset<Row> heard(SparkSession spark, String table, int key, String times) {
    Dataset<Row> events = spark.sql("SELECT " + key + " AS k, explode(array(" + times + ")) AS at");
    return Dimtable.notBefore(col("at")).leftJoin(events, table, col("k"));
  }

  /** Runs a stream to its end. Only a watermark lets it put a window out. */
  private static Dataset<Row> firstWindow(SparkSession spark, String name, Dataset<Row> windows) throws Exception {
    StreamingQuery query = windows.writeStream().format("memory").queryName(name).outputMode("append").start();
    query.processAllAvailable();
    query.stop();
    return spark.table(name);
  }

  /** Joins each case of cases.json. */
  private static void failures(SparkSession spark) throws Exception {
    for (JsonNode each : new ObjectMapper().readTree(new File("cases.json"))) {
      spark.conf().set("spark.dimtable.retryTimeout", each.path("retryMillis").asInt(120_000) + "ms");
      String key = String.format("CAST(IF(id = 0, '%s', NULL) AS %s) AS k", each.get("key").asText(), each.get("type").asText());
      Dataset<Row> keys = spark.range(0, 2, 1, 1).selectExpr(key.replace("TIMESTAMP", "TIMESTAMP_NTZ"));
      run(each.get("title").asText(), () -> Dimtable.leftJoin(keys, each.get("table").asText(), col("k")).select("name"));
    }
  }

  /** Kills a task that waits for the sidecar, with no interrupt, and notes whether it leaves the library. */
  private static void cancel(SparkSession spark) throws Exception {
    spark.conf().set("spark.sql.execution.interruptOnCancel", false);
    new Thread(() -> run("cancelled", () -> Dimtable.leftJoin(spark.range(0, 1, 1, 1).toDF("k"), "silent", col("k")))).start();
    while (!isAsking()) Thread.sleep(10);
    spark.sparkContext().cancelAllJobs();
    for (int tries = 0; tries < 2000 && isAsking(); tries++) Thread.sleep(10);
    RESULTS.put("asking after the cancel", isAsking());
  }

  private static boolean isAsking() {
    return Thread.getAllStackTraces().values().stream()
        .flatMap(Stream::of)
        .anyMatch(frame -> frame.getClassName().equals("io.dimtable.client.Table") && frame.getMethodName().equals("ask"));
  }

  private static void run(String name, Callable<Dataset<Row>> rows) {
    try {
      RESULTS.put(name, rows.call().toJSON().collectAsList());
    } catch (Exception e) {
      RESULTS.put(name, e.toString());
    }
  }
}
