import assert from 'node:assert/strict';
import { existsSync, readdirSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { startPod } from '../../sidecar/test-pod.ts';
import { tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startServe } from '../../support/serve.ts';
import { eventually, until } from '../../support/wait.ts';
import { manifests, PRODUCTS, SCALARS, SQL, TYPES, tableOn } from '../flink/tables.ts';
import { heardTables, LOGICAL, startLateFront } from '../late-rows.ts';

/** Keys as a careless client spells them. Most are no value of most types. */
const ODD = [
  `| |abc|0|-0|01|+4|4.0|-56|1e1|${'9'.repeat(41)}|NaN|0.10|0.5|0.5000000000|-0.0000000000|77.0000000000|-77.0000000000`,
  'AB  |c4 |none|\ud800|TRUE|t|AAAABA|AAAABB==|AAAAAA==|2026-1-5|2026-02-30|2030-01-01|8:00:40|25:00:00|09:09:09',
  '2026-01-01T00:00:01|2026-01-01 00:00:01.50|2030-01-01 00:00:00|2026-01-01 09:00:00+08|2026-01-01 01:00:00',
  '2030-01-01 00:00:00Z|2030-02-30 00:00:00Z',
].flatMap((line) => line.split('|'));

/** The manifest of `products`, and then its rows files. */
function filesOf(pod): string[] {
  const rows = pod.dataFile('products/rows');
  return [pod.dataFile('products/manifest'), ...readdirSync(rows).map((name) => join(rows, name))];
}

export function sidecarTests({ call, mapped }): void {
  let pg: Awaited<ReturnType<typeof startPostgres>>;
  before(async () => {
    pg = await startPostgres(LOGICAL);
    await pg.query(SQL);
  });
  after(() => pg.stop());
  const products = (cache = { policy: 'ALL' }) => tableOn(pg, 'products', PRODUCTS, ['id'], cache);
  const priceIn = async (way: string) => (await call(way, 'products', [['4']]))[0]?.[0][2];

  test('a mapped answer is the same as the sidecar would give, for every type of key however it is spelt', async (t) => {
    const names = Object.keys(SCALARS);
    const tables = names.map((name) => tableOn(pg, name, TYPES, [name], { policy: 'ALL' }, 'types'));
    const serve = await startServe(tables, { args: ['--data-dir', tempFolder('data')] });
    t.after(() => serve.stop());
    await call('open', 't', serve.url);
    const rows = (await call('ask', 't', [['-128'], ['0'], ['-55'], ['40']])).flat();
    await call('close', 't');
    for (const [i, name] of names.entries()) {
      await call('open', name, serve.url);
      const keys = [...rows.map((row) => row[i + 1]), ...ODD, null].map((part) => [part]);
      const answers = await call('mapped', name, keys);
      assert.ok(
        answers.slice(0, rows.length).every((found) => found?.length > 0),
        name,
      );
      const misses = answers.filter((found) => found?.length === 0).length;
      assert.ok(misses > 1 || ['f', 'd', 'yes'].includes(name), `${name} tells a miss by itself`);
      for (const [k, key] of keys.entries()) {
        const asked = await call('ask', name, [key]).catch(({ message }) => message);
        if (answers[k]) assert.deepEqual([answers[k]], asked, `${name}: ${key}`);
        assert.deepEqual(await call('find', name, [key]).catch(({ message }) => message), asked);
      }
      await call('close', name);
    }
  });

  test("a pod's reload arrives, its sidecar's crash stops nothing, and the sidecar answers for a cut file", async (t) => {
    const pod = await startPod(t, { products: products().spec }, { DIMTABLE_MAP_SNAPSHOTS: 'true' });
    await call('open', 'products', pod.client.url);
    t.after(() => call('close', 'products'));
    await pod.run('products', { roll: 1 });
    for (const file of filesOf(pod))
      assert.equal(statSync(file).mode & 0o044, 0o044, 'the job may run as another user');
    await until('the first load', async () => (await priceIn('mapped')) === '1.00');
    await pg.query('UPDATE products SET price = 7 WHERE id = 4');
    t.after(() => pg.query('UPDATE products SET price = 1 WHERE id = 4'));
    await pod.run('products', { roll: 2 });
    await until('the reload', async () => (await priceIn('mapped')) === '7.00');

    for (const file of filesOf(pod).slice(1)) truncateSync(file, 5000);
    assert.deepEqual([await priceIn('mapped'), await priceIn('find')], [undefined, '7.00']);
    await pod.run('products', { roll: 3 });
    await until('the next file', () => priceIn('mapped'));
    await pod.kill();
    assert.equal(await priceIn('find'), '7.00');
  });

  test('a mapped table sends its misses to the sidecar for as long as onMiss is Source', async (t) => {
    const serve = await startServe(products(), { args: ['--data-dir', tempFolder('data')] });
    t.after(() => serve.stop());
    await call('open', 'products', serve.url);
    t.after(() => call('close', 'products'));
    await pg.query("INSERT INTO products VALUES (5000, 'late', 1)");
    t.after(() => pg.query('DELETE FROM products WHERE id = 5000'));
    const late = async (way: string) => (await call(way, 'products', [['5000']]))[0];
    assert.deepEqual(await late('mapped'), []);

    serve.write(products({ policy: 'ALL', onMiss: 'Source' }));
    await until('the edit to reach the reader', async () => (await late('mapped')) === null);
    assert.deepEqual([await late('find'), await priceIn('mapped')], [[['5000', 'late', '1.00']], '1.00']);
    await call('close', 'products');
    await call('open', 'products', serve.url);
    assert.deepEqual([await late('mapped'), await priceIn('mapped')], [null, '1.00']);

    serve.write(products());
    await eventually(async () => assert.deepEqual(await late('mapped'), []));
  });

  test("a not-before time is a batch's latest with the margin, and only the sidecar answers it", async (t) => {
    const serve = await startServe(await heardTables(pg), { args: ['--data-dir', tempFolder('data')] });
    t.after(() => serve.stop());
    const front = await startLateFront(pg, serve.url);
    let key = 0;
    async function heard(table: string, ...args: unknown[]) {
      await call('open', table, front);
      const rows = call('notBefore', table, [[`${++key}`]], ...args);
      return (await rows.finally(() => call('close', table)))[0][0][1];
    }
    const [early, late] = ['2020-01-01T00:00:00Z', '2100-01-01T00:00:00.000000001Z'];
    assert.equal(await heard('heard', [early, late, early]), '2100-01-01T00:00:05.001Z');
    assert.equal(await heard('heard-none', [early], 'PT0S'), early);
    for (const doubtful of [null, '1970-01-21T00:00:00Z', '+1000000000-12-31T23:59:59Z'])
      assert.equal(await heard('heard', [early, doubtful]), 'now');
    await assert.rejects(heard('heard', [early], 'PT-1S'), /margin must not be negative/);
    await assert.rejects(heard('heard-all', [early]), /Dimtable-Not-Before.*HTTP 400/);
    await assert.rejects(heard('heard-lru', [early]), /This table's policy is LRU/);

    const { onMiss: _, ...ofOldSidecar } = await serve.describe('heard');
    await call('open', 'heard', front, ofOldSidecar);
    t.after(() => call('close', 'heard'));
    await assert.rejects(call('notBefore', 'heard', [['1']], [early]), /on a sidecar as new as this jar/);
  });

  test('without the annotation, the job is told of no file and may read none', async (t) => {
    const pod = await startPod(t, { products: products().spec });
    await pod.run('products', { roll: 1 });
    await call('open', 'products', pod.client.url);
    t.after(() => call('close', 'products'));
    assert.deepEqual([await priceIn('mapped'), await priceIn('find')], [undefined, '1.00']);
    for (const file of filesOf(pod)) assert.equal(statSync(file).mode & 0o077, 0);
  });

  test('serve --data-dir leaves no file that is not what it serves', async (t) => {
    const folder = join(tempFolder('data'), 'new');
    const [file, args] = [join(folder, 'products/manifest'), ['--data-dir', folder]];
    let serve = await startServe(products(), { args });
    t.after(() => serve.stop());
    await call('open', 'products', serve.url);
    assert.equal(await priceIn('mapped'), '1.00');
    for (const cache of [{ policy: 'LRU' }, { policy: 'ALL', partitioned: true }]) {
      serve.write(products(cache));
      await until('the old rows to go', async () => (await priceIn('mapped')) === undefined);
      assert.equal(await priceIn('find'), '1.00');
      serve.write(products());
      await until('a snapshot', () => priceIn('mapped'));
    }
    await call('close', 'products');
    await eventually(() => assert.deepEqual(mapped(folder), []));

    await serve.stop();
    serve = await startServe(tableOn(pg, 'products', PRODUCTS, ['id'], { policy: 'ALL' }, 'gone'), {
      args,
      ready: false,
    });
    await until("the earlier run's file to go", () => !existsSync(file));
    serve.write(products());
    await until('a snapshot', () => existsSync(file));
    serve.write(manifests(pg)[0]);
    await until("a removed table's file to go", () => !existsSync(file));
  });
}
