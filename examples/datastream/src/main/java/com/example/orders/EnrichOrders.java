package com.example.orders;

import java.util.concurrent.TimeUnit;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.api.connector.source.util.ratelimit.RateLimiterStrategy;
import org.apache.flink.connector.datagen.source.DataGeneratorSource;
import org.apache.flink.streaming.api.datastream.AsyncDataStream;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;

/** Makes up four orders a second, for the products 0 to 3 in turn, and prints each with its product. */
public final class EnrichOrders {
  private EnrichOrders() {}

  public static void main(String[] args) throws Exception {
    StreamExecutionEnvironment env = StreamExecutionEnvironment.getExecutionEnvironment();
    DataGeneratorSource<Order> source =
        new DataGeneratorSource<>(
            id -> new Order(id, id % 4, null, null), Long.MAX_VALUE, RateLimiterStrategy.perSecond(4), Types.POJO(Order.class));
    DataStream<Order> orders = env.fromSource(source, WatermarkStrategy.noWatermarks(), "orders").uid("orders").setParallelism(1);

    AsyncDataStream.orderedWait(orders, new ProductLookup(), 3, TimeUnit.MINUTES, 1000)
        .uid("products")
        .print();

    env.execute("enrich-orders");
  }
}
