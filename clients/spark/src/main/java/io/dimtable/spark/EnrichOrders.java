package io.dimtable.spark;

import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.SparkSession;

/** Adds each order's product. It reads and writes JSON lines; with no arguments, it makes six orders up and prints them. */
public final class EnrichOrders {
  public static void main(String[] args) {
    if (args.length != 0 && args.length != 2) {
      System.err.println("usage: EnrichOrders [INPUT OUTPUT]");
      System.exit(2);
    }
    SparkSession spark = SparkSession.builder().appName("enrich-orders").getOrCreate();
    try {
      if (args.length == 0) {
        enrich(spark.range(1, 7).selectExpr("id AS order_id", "(id - 1) % 3 + 1 AS product_id", "2 AS quantity")).show();
      } else {
        enrich(spark.read().schema("order_id BIGINT, product_id BIGINT, quantity INT").json(args[0])).write().json(args[1]);
      }
    } finally {
      spark.stop();
    }
  }

  private static Dataset<Row> enrich(Dataset<Row> orders) {
    return Dimtable.leftJoin(orders, "products", orders.col("product_id"))
        .selectExpr("order_id", "product_id", "name", "quantity * price AS total");
  }
}
