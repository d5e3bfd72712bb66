// The tables that the connector's tests join with.
import { tableManifest } from '../../support/serve.ts';
import { columnsOf } from '../columns.ts';

export const SCALARS = {
  t: 'TINYINT',
  s: 'SMALLINT',
  b: 'BIGINT',
  f: 'FLOAT',
  d: 'DOUBLE',
  n: 'DECIMAL(38,10)',
  c: 'CHAR(4)',
  v: 'STRING',
  yes: 'BOOLEAN',
  bin: 'BYTES',
  dt: 'DATE',
  tm: 'TIME(0)',
  ts: 'TIMESTAMP(6)',
  tz: 'TIMESTAMP_LTZ(6)',
};
export const TYPES = { id: 'INT', ...SCALARS, ints: 'ARRAY<INT>', texts: 'ARRAY<STRING>' };
/** The columns of `types`, as a table that is narrower than the source, and as a DDL that is wider than that. */
export const NARROW = {
  id: 'INT',
  t: 'TINYINT',
  s: 'SMALLINT',
  f: 'FLOAT',
  ts: 'TIMESTAMP(3)',
  tz: 'TIMESTAMP_LTZ(0)',
  ints: 'ARRAY<INT>',
};
export const WIDER = {
  ...NARROW,
  id: 'BIGINT',
  t: 'DECIMAL(5,2)',
  s: 'DOUBLE',
  f: 'DOUBLE',
  ts: 'TIMESTAMP(4)',
  ints: 'ARRAY<BIGINT>',
};
/** Row 1 holds a coerced -infinity, and row 2 infinity. */
export const EXTREMES = { id: 'INT', dt: 'DATE', ts: 'TIMESTAMP(9)', tz: 'TIMESTAMP_LTZ(9)' };
export const PRODUCTS = { id: 'BIGINT', name: 'STRING', price: 'DECIMAL(10,2)' };
export const OFFERS = { shop: 'STRING', product: 'INT', price: 'DECIMAL(10,2)', region: 'STRING' };

export const SQL = String.raw`
  CREATE TABLE types (id int, t int2, s int2, b int8, f float4, d float8, n numeric(38,10), c char(4), v text,
    yes bool, bin bytea, dt date, tm time(0), ts timestamp, tz timestamptz, ints int[], texts text[]);
  INSERT INTO types VALUES
    (1, -128, 32767, 9223372036854775807, 0.1, 1e21, 1234567890123456789012345678.0123456789, 'AB', 'a:"b"\中😀', true,
     '\x00ff10', '1969-12-31', '08:00:01', '2026-01-31 08:00:00.123456', '2026-01-31 08:00:00.5+08', '{1,NULL}', '{x,""}'),
    (2, 0, 0, -9223372036854775808, 'NaN', '-Infinity', -0.5, 'ABCD', '', false,
     '', '9999-12-31', '00:00:00', '1900-01-01 00:00:00', '1969-12-31 23:59:59.999999+00', '{}', '{NULL}');
  INSERT INTO types (id) VALUES (3);
  INSERT INTO types SELECT i, i - 60, i, i * 1e16, (i - 50) / 7.0 * 10 ^ (i / 2 - 25), (i - 50) * 10 ^ (i / 2 - 25),
      i / 8.0, 'c' || i, i || ':\', i % 2 = 0, int4send(i), date '2026-01-01' + i, time '08:00' + i * interval '10 s',
      timestamp '2026-01-01' + i * interval '0.25 s', timestamptz '2026-01-01 00:00+00' + i * interval '15 min'
    FROM generate_series(4, 100) i;

  CREATE TABLE products AS
    SELECT i::int8 AS id, 'product ' || i AS name, (i / 4.0)::numeric(10,2) AS price FROM generate_series(1, 3000) i;

  CREATE TABLE offers (shop text, product int, price numeric(10,2), region text);
  INSERT INTO offers VALUES ('a', 1, 1.5, 'north'), ('a', 1, 2, 'south'), ('a', 1, 3, NULL), ('b', 1, 4, 'north'),
    ('null', 1, 5, 'north'), (U&'\FFFD', 1, 6, 'north'), ('茶:', 1, 7, 'north');

  CREATE TABLE wide AS SELECT 1 AS id, repeat('x', 1000000) AS body;
  CREATE TABLE extremes AS SELECT id, v::date AS dt, v::timestamp AS ts, v::timestamptz AS tz
    FROM (VALUES (1, '-infinity'), (2, 'infinity')) AS ends (id, v);

  -- A test that counts a table's queries has that table to itself.
  CREATE TABLE batched AS TABLE products;
  CREATE TABLE shared AS TABLE products;
  CREATE TABLE unrouted AS TABLE products;

  CREATE TABLE changing AS SELECT * FROM products WHERE id <= 3;
  ALTER TABLE changing ADD PRIMARY KEY (id);
  CREATE PUBLICATION changing FOR TABLE changing;`;

export function tableOn(pg, name: string, types: Record<string, string>, key: string[], cache: object, from = name) {
  return tableManifest(name, {
    source: { postgres: pg.source(from), timeout: '2m' },
    columns: columnsOf(types),
    key,
    cache,
  });
}

export function manifests(pg) {
  const all = { policy: 'ALL' };
  const partitioned = { ...all, partitioned: true };
  const extremes = tableOn(pg, 'extremes', EXTREMES, ['id'], { policy: 'None' });
  return [
    tableOn(pg, 'types', TYPES, ['id'], all),
    tableOn(pg, 'by-every-type', TYPES, Object.keys(SCALARS).reverse(), all, 'types'),
    tableOn(pg, 'narrow', NARROW, ['id'], all, 'types'),
    tableOn(pg, 'by-narrow', NARROW, ['t', 's', 'f'], all, 'types'),
    tableOn(pg, 'by-day', { id: 'INT', dt: 'DATE' }, ['dt'], all, 'types'),
    tableOn(pg, 'products', PRODUCTS, ['id'], all),
    tableOn(pg, 'offers', OFFERS, ['product', 'shop'], all),
    tableOn(pg, 'wide', { id: 'INT', body: 'STRING' }, ['id'], all),
    tableManifest('extremes', { ...extremes.spec, onBadValue: 'Coerce' }),
    tableOn(pg, 'batched', PRODUCTS, ['id'], { policy: 'None' }),
    tableOn(pg, 'shared', PRODUCTS, ['id'], partitioned),
    tableOn(pg, 'unrouted', PRODUCTS, ['id'], partitioned),
  ];
}
