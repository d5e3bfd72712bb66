CREATE TABLE products (id bigint PRIMARY KEY, name text, price numeric(10, 2));
INSERT INTO products VALUES (1, 'Kettle', 19.90), (2, 'Teapot', 34.00), (3, 'Cup', 4.50);

-- The login in products.yaml. It can only read this table.
CREATE ROLE reader LOGIN PASSWORD 'change-me';
GRANT SELECT ON products TO reader;
