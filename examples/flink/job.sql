CREATE TABLE products (id BIGINT, name STRING, price DECIMAL(10, 2))
WITH ('connector' = 'dimtable', 'table' = 'products');

-- A real job would read its orders from Kafka, and write them somewhere better than its log.
CREATE TABLE orders (product_id BIGINT, proc_time AS PROCTIME())
WITH ('connector' = 'datagen', 'rows-per-second' = '2',
      'fields.product_id.min' = '1', 'fields.product_id.max' = '3');

CREATE TABLE enriched (product_id BIGINT, name STRING, price DECIMAL(10, 2))
WITH ('connector' = 'print');

INSERT INTO enriched
SELECT o.product_id, p.name, p.price
FROM orders AS o LEFT JOIN products FOR SYSTEM_TIME AS OF o.proc_time AS p ON p.id = o.product_id;
