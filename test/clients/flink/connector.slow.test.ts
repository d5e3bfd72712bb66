import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { keyText, shareOf } from '../../../src/table/key.ts';
import { root } from '../../support/folders.ts';
import { freePort } from '../../support/ports.ts';
import { startProxy } from '../../support/proxy.ts';
import { startServe } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { HEARD, heardTables, startLateFront } from '../late-rows.ts';
import { failureTests } from './failures.ts';
import { byNumber, faultTests, joinOnEveryType, joinTests, productRows } from './joins.ts';
import { movedJobTests } from './moved-job.ts';
import { sqlFileTests } from './sql-files.ts';
import { cluster, metricTests, onMapped, pg, sidecar } from './stage.ts';
import { counting, dim, JOIN, listing, RETRY_MISSES } from './statements.ts';
import { PRODUCTS, SCALARS, tableOn } from './tables.ts';

const SUBTASK = "CREATE FUNCTION subtask AS 'SqlRunner$Subtask'";
const PRODUCT_JOIN = `e.k, d.name, d.price ${JOIN} ON d.id = e.k`;
const shuffle = (alias: string) => `/*+ LOOKUP('table'='${alias}', 'shuffle'='true') */`;

describe('on Flink 2', { concurrency: 3 }, () => {
  const { flink, sql } = cluster('2', { jdbc: true });
  movedJobTests(sql, pg);
  joinTests(sql);
  faultTests(sql);
  failureTests(flink, sidecar.ports.http);
  metricTests(sql, flink);
  sqlFileTests(flink);
  describe('with mapped snapshots', () => {
    joinTests(onMapped(sql));
    faultTests(onMapped(sql));

    test('neither a buffer that is smaller than a group of keys, nor retries of misses, hold a row back', async () => {
      const query = `SELECT /*+ LOOKUP('table'='d', ${RETRY_MISSES}) */ ${PRODUCT_JOIN}`;
      const statements = [dim('products', PRODUCTS), counting(3200), query];
      const rows = await onMapped(sql)(statements, { 'table.exec.async-lookup.buffer-capacity': 5 });
      assert.deepEqual(rows, productRows(3000));
    });

    test("each subtask's share of a partitioned table is answered from the mapped file", async () => {
      const statements = [dim('shared', PRODUCTS), counting(3100), `SELECT ${shuffle('d')} ${PRODUCT_JOIN}`];
      assert.deepEqual(byNumber(await onMapped(sql)(statements, { 'parallelism.default': 2 })), productRows(3000));
      for (const share of [0, 1]) {
        const keys = productRows(3100).filter(([id]) => shareOf(id, 2) === share);
        await (await flink()).jvm.waitForOutput(new RegExp(`metric shared mappedLookups ${keys.length}\\n`));
      }
    });
  });

  test("the manual's example runs", async () => {
    const [, script] = /```sql\n(.*?)```/s.exec(readFileSync(join(root, 'docs/flink.md'), 'utf8'));
    assert.deepEqual(await sql(script.trim().split(/(?<=;)\n+/)), productRows(3));
  });

  // late-rows.real.test.ts has the rest.
  test("a not-before column gives the sidecar the event's time, so the join sees an update that came just before", async (t) => {
    const own = await startServe((await heardTables(pg)).slice(0, 1));
    t.after(() => own.stop());
    const options = { url: await startLateFront(pg, own.url), 'lookup.not-before-column': 'seen' };
    const millis = String(Date.UTC(2100, 0));
    const rows = await sql([
      dim('heard', { seen: 'BIGINT', ...HEARD }, options),
      listing('k, t', `(CAST(1 AS BIGINT), ${millis})`),
      `SELECT d.* ${JOIN} ON d.id = e.k AND d.seen = e.t`,
    ]);
    assert.deepEqual(rows, [[millis, '1', '2100-01-01T00:00:05Z']]);
  });

  test('asynchronous lookups travel in batches', async () => {
    const rows = await sql([dim('batched', PRODUCTS), counting(3000), `SELECT ${PRODUCT_JOIN}`]);
    assert.deepEqual(byNumber(rows), productRows(3000));
    const queries = await pg.lookups('batched');
    assert.ok(queries > 0 && queries < 1500, `${queries} queries for 3000 keys`);
  });

  test('each subtask claims its share of a partitioned table, so no key is asked of the source', async () => {
    const statements = [dim('shared', PRODUCTS), counting(3000), `SELECT ${shuffle('d')} ${PRODUCT_JOIN}`];
    assert.deepEqual(byNumber(await sql(statements, { 'parallelism.default': 4 })), productRows(3000));
    assert.equal((await sidecar.describe('shared')).rows, 3000);
    assert.equal(await pg.lookups('shared'), 0);
  });

  test("a key of every type goes to the subtask of the sidecar's share for it", async () => {
    const statements = [SUBTASK, ...joinOnEveryType(`${shuffle('again')} again.id, subtask(again.id)`)];
    const rows = await sql(statements, { 'parallelism.default': 5 });
    assert.equal(rows.length, 99);
    for (const [id, subtask] of rows) {
      const text = await (await fetch(`${sidecar.url}/v1/tables/types/row?id=${id}`)).text();
      const row = JSON.parse(text, (_, value, { source }) => (typeof value === 'number' ? source : value));
      const key = Object.keys(SCALARS).map((name) => String(row[name]));
      assert.equal(Number(subtask), shareOf(keyText(key.reverse()), 5), text);
    }
  });

  test("a wider DDL sends a key to the sidecar's share for it too", async () => {
    const table = dim('products', { ...PRODUCTS, id: 'DECIMAL(21,2)' });
    const query = `SELECT ${shuffle('d')} e.k, subtask(CHAR_LENGTH(d.name)) ${JOIN} ON d.id = CAST(e.k AS DECIMAL(21,2))`;
    const rows = await sql([SUBTASK, table, counting(20), query], { 'parallelism.default': 3 });
    const shares = productRows(20).map(([id]) => [id, String(shareOf(id, 3))]);
    assert.deepEqual(byNumber(rows), shares);
  });

  test('two joins of one table, which use some of its columns and compare different ones, each go by their own key', async () => {
    const table = dim('products', { price: PRODUCTS.price, name: PRODUCTS.name, id: PRODUCTS.id });
    const query = `SELECT /*+ LOOKUP('table'='d', 'shuffle'='true'), LOOKUP('table'='again', 'shuffle'='true') */
      e.k, d.name, subtask(CHAR_LENGTH(again.name)) ${JOIN} ON d.id = e.k
      JOIN dim FOR SYSTEM_TIME AS OF e.pt again ON again.name = d.name AND again.id = d.id`;
    const rows = await sql([SUBTASK, table, counting(20), query], { 'parallelism.default': 3 });
    const shares = productRows(20).map(([id, name]) => [id, name, String(shareOf(id, 3))]);
    assert.deepEqual(byNumber(rows), shares);
  });

  test('a job outlasts a killed sidecar, and claims its share again', async (t) => {
    const manifest = tableOn(pg, 'restarted', PRODUCTS, ['id'], { policy: 'ALL', partitioned: true }, 'products');
    const port = await freePort();
    const serve = () => startServe(manifest, { args: ['--http-port', String(port)] });
    let own = await serve();
    t.after(() => own.stop());
    // The proxy holds the job in mid-stream, so that it cannot end before the sidecar does.
    const proxy = await startProxy(port);
    t.after(() => proxy.close());
    proxy.hang(50_000);
    const table = dim('restarted', PRODUCTS, { url: `http://${proxy.endpoint}`, 'lookup.retry-timeout': '10 min' });
    const settings = { 'table.exec.async-lookup.timeout': '10 min' };
    const job = sql([table, counting(3000), `SELECT ${shuffle('d')} ${PRODUCT_JOIN}`], settings);
    await Promise.race([job, until('the job to be under way', () => proxy.tripped > 0, { timeout: 600_000 })]);
    await own.stop();
    proxy.heal();
    proxy.dropConnections();
    await (await flink()).jvm.waitForOutput(/restarted: trying the sidecar again/);
    own = await serve();
    assert.deepEqual(byNumber(await job), productRows(3000));
    await until('the share', async () => (await own.describe('restarted')).rows === 3000);
  });
});
