package com.example.orders;

import io.dimtable.client.AsyncTable;
import io.dimtable.client.Endpoint;
import io.dimtable.client.Row;
import java.io.IOException;
import java.util.List;
import java.util.stream.Collectors;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.streaming.api.functions.async.ResultFuture;
import org.apache.flink.streaming.api.functions.async.RichAsyncFunction;

/** A left join of orders with the DimensionTable `products`. */
public class ProductLookup extends RichAsyncFunction<Order, Order> {
  private transient AsyncTable products;

  @Override
  public void open(OpenContext context) throws IOException {
    products = new AsyncTable(new Endpoint("products"), List.of("name", "price"));
  }

  @Override
  public void asyncInvoke(Order order, ResultFuture<Order> result) {
    products
        .rows(Long.toString(order.productId))
        .thenApply(rows -> join(order, rows))
        .whenComplete((orders, failure) -> {
          if (failure == null) result.complete(orders);
          // If the task is stopping, Flink still has the order, and looks it up again at the next start.
          else if (!products.isClosed()) result.completeExceptionally(failure);
        });
  }

  private static List<Order> join(Order order, List<Row> rows) {
    if (rows.isEmpty()) return List.of(order);
    return rows.stream()
        .map(row -> new Order(order.id, order.productId, row.getString("name"), row.getDecimal("price")))
        .collect(Collectors.toList());
  }

  @Override
  public void close() {
    if (products != null) products.close();
  }
}
