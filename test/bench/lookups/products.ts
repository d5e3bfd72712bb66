// The same rows, in PostgreSQL and in Redis.
import assert from 'node:assert/strict';
import { Redis } from 'ioredis';
import { output } from '../../support/processes.ts';
import { tableManifest } from '../../support/serve.ts';

export const CATEGORIES = ['kitchen', 'garden', 'toys', 'books', 'office', 'sports', 'audio'];

export function rowJson(id: number): string {
  const price = (((id * 37) % 100_000) / 100).toFixed(2);
  return JSON.stringify({ id, name: `Product ${id}`, category: CATEGORIES[id % 7], price, in_stock: id % 3 > 0 });
}

/** With twelve digits, as redis-benchmark writes a random number. */
export const redisKey = (id: number): string => `products:${String(id).padStart(12, '0')}`;

/** The query of the rows whose ids this relation has. */
export const productsOf = (ids: string): string => `
  SELECT id::bigint, 'Product ' || id AS name, ('{${CATEGORIES}}'::text[])[id % 7 + 1] AS category,
    (id::bigint * 37 % 100000 / 100.0)::numeric(10,2) AS price, id % 3 > 0 AS in_stock
  FROM ${ids}`;

export async function fillPostgres(postgres, table: string, rows: number, { logged = false } = {}): Promise<void> {
  const query = productsOf(`generate_series(0, ${rows - 1}) AS id`);
  await postgres.query(`CREATE ${logged ? '' : 'UNLOGGED'} TABLE ${table} AS ${query}`);
  await postgres.query(`VACUUM (FREEZE, ANALYZE) ${table}`);
}

/** The table `products`, with 1,000,000 rows. */
export async function fillMysql(server): Promise<void> {
  await server.query(`CREATE TABLE products (id BIGINT PRIMARY KEY, name VARCHAR(40), category VARCHAR(20), price DECIMAL(10,2), in_stock BOOLEAN);
    INSERT INTO products WITH RECURSIVE n (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 999)
    SELECT id, CONCAT('Product ', id), ELT(id % 7 + 1, ${CATEGORIES.map((name) => `'${name}'`)}), id * 37 % 100000 / 100, id % 3 > 0
    FROM (SELECT 1000 * a.i + b.i AS id FROM n a, n b) ids ORDER BY id`);
}

export async function fillRedis(port: number, rows: number): Promise<void> {
  for (let from = 0; from < rows; from += 100_000) {
    const commands = Array.from({ length: Math.min(100_000, rows - from) }, (_, i) => {
      const words = ['SET', redisKey(from + i), rowJson(from + i)];
      return `*3\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`;
    });
    await output('redis-cli', ['-h', '127.0.0.1', '-p', String(port), '--pipe'], { input: commands.join('') });
  }
}

export function manifest(postgres, table: string, cache: object, annotations?: Record<string, string>) {
  const types = { id: 'BIGINT', name: 'STRING', category: 'STRING', price: 'DECIMAL(10,2)', in_stock: 'BOOLEAN' };
  const columns = Object.entries(types).map(([name, type]) => ({ name, type }));
  const source = { postgres: { ...postgres.source(table), sslMode: 'disable' } };
  return tableManifest('products', { source, columns, key: ['id'], cache }, annotations);
}

/** Compares 10,000 keys from all over the table, and one past its end, by MGET, by pipelined GETs and over HTTP. */
export async function checkAnswers(rows: number, redisPort: number, url?: string): Promise<void> {
  const ids = [...Array.from({ length: 10_000 }, (_, i) => (i * 2_654_435_761) % rows), rows];
  const expected = ids.map((id) => (id < rows ? rowJson(id) : null));
  const client = new Redis(redisPort, '127.0.0.1');
  assert.deepEqual(await client.mget(ids.map(redisKey)), expected);
  assert.deepEqual(await Promise.all(ids.map((id) => client.get(redisKey(id)))), expected);
  client.disconnect();
  if (!url) return;
  const response = await fetch(`${url}/v1/tables/products/lookup`, { method: 'POST', body: `{"keys":[${ids}]}` });
  assert.equal(await response.text(), `{"results":[${expected.map((row) => `[${row ?? ''}]`)}]}`);
}
