package com.example.orders;

import java.math.BigDecimal;

/** Flink serializes a class with public fields and an empty constructor by itself. */
public class Order {
  public long id;
  public long productId;
  /** These two are null until the order is joined, and stay so if there is no such product. */
  public String productName;
  public BigDecimal price;

  public Order() {}

  public Order(long id, long productId, String productName, BigDecimal price) {
    this.id = id;
    this.productId = productId;
    this.productName = productName;
    this.price = price;
  }

  @Override
  public String toString() {
    return "order " + id + ": product " + productId + " is " + (productName == null ? "unknown" : productName + " at " + price);
  }
}
