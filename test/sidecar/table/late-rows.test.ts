import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { MiB } from '../../../src/base/units.ts';
import { BASE_MEMORY } from '../../../src/protocol/container.ts';
import { tempFolder } from '../../support/folders.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startProxy } from '../../support/proxy.ts';
import { startServe, tableManifest } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { createPrices } from '../follow/prices.ts';
import { createProducts, range, rowsOf } from '../products.ts';
import { startPod } from '../test-pod.ts';

const WINDOW = { timeZone: 'UTC', blacklist: ['2020-01-01 00:00 -> 2099-01-01 00:00'] };
const server = await startPostgres({ log: false, settings: { wal_level: 'logical' } });
const serve = await startServe(tableManifest('first', (await createProducts(server)).spec()));
after(() => serve.stop().then(() => server.stop()));

const metric = (name: string, table: string) => serve.metric(`dimtable_${name}_total{table="${table}"}`);

/** Makes this the one table that is served, and waits until its `onMiss` is in force. */
async function apply(name: string, spec, annotations?: Record<string, string>): Promise<void> {
  serve.write(tableManifest(name, spec, annotations));
  await serve.child.until('the table', async () => {
    const { onMiss, state } = await serve.describe(name);
    return state === 'ready' && onMiss === (spec.cache.onMiss ?? 'Absent');
  });
}

test('Wait finds each row the moment that it is committed, from an edit on, and no hold is passed', async () => {
  const prices = await createPrices(server);
  const specOf = (onMiss: string, hold = {}) => ({
    ...prices.spec({ follow: prices.publication, ...hold }),
    cache: { policy: 'ALL', onMiss },
  });
  let id = 1000;
  const insertAndLookUp = async (notBefore?: string) => {
    await prices.sql(`INSERT INTO @ VALUES (${++id}, 7)`);
    return (await serve.lookup('waits', [id], notBefore))[0].length;
  };
  await apply('waits', specOf('Absent'));
  for (const price of range(5)) {
    await prices.set(price);
    const committed = Date.now();
    const { results, asOf } = await serve.answer('waits', [1], 'now');
    assert.deepEqual(results, [[{ id: 1, price }]]);
    assert.ok(asOf <= Date.now() && (asOf >= committed || (await metric('keys_rechecked', 'waits')) > 0));
  }
  await apply('waits', specOf('Wait'));
  for (const _ of range(20)) assert.equal(await insertAndLookUp(), 1);
  const waits = await metric('waits', 'waits');
  assert.deepEqual([await serve.lookup('waits', [-1]), await metric('waits', 'waits')], [[[]], waits + 1]);

  const costs = () => Promise.all([metric('waits', 'waits'), metric('keys_rechecked', 'waits')]);
  await apply('waits', specOf('Absent'));
  const before = await costs();
  assert.deepEqual([await serve.lookup('waits', [-1]), await costs()], [[[]], before]);
  const scans = () => serve.metric('dimtable_loads_total{table="waits",kind="scan",result="done"}');
  assert.equal(await scans(), 1);

  for (const [i, hold] of [WINDOW, { suspend: true }].entries()) {
    await apply('waits', specOf('Wait', hold));
    await until('the slot to go', async () => (await prices.slots()) === 0);
    const [held, began] = [await costs(), Date.now()];
    assert.deepEqual([await insertAndLookUp(), await insertAndLookUp('now'), await costs()], [0, 0, held]);
    assert.ok((await serve.answer('waits', [id])).asOf <= began);
    await apply('waits', specOf('Absent'));
    assert.equal(await insertAndLookUp('now'), 1);
    await until('a new stream', async () => (await scans()) === i + 2);
  }
});

for (const partitioned of [false, true]) {
  const name = partitioned ? 'partitioned' : 'whole';
  test(`Source reads what a ${name} table lacks unless it is held, and an outage fails those keys alone`, async (t) => {
    const products = await createProducts(server, 10);
    const proxy = await startProxy(server.port);
    t.after(() => proxy.close());
    const source = { postgres: { ...server.source(products.view), endpoint: proxy.endpoint }, maxRetries: 0 };
    const specOf = (onMiss: string, reload = {}) =>
      products.spec({ source, cache: { policy: 'ALL', partitioned, onMiss }, reload });
    await apply(name, specOf('Source'));
    if (partitioned) await serve.claim(name, 0, 1);
    else await until("the scan's connections to end", () => proxy.open === 0);
    const connections = proxy.connections;
    assert.deepEqual([await serve.lookup(name, [1, null]), proxy.connections], [[...rowsOf([1], 1), []], connections]);

    await server.query(`INSERT INTO ${products.base} VALUES (11, 'product 11', 1)`);
    for (const version of [2, 3]) {
      await products.setVersion(version);
      assert.deepEqual(await serve.lookup(name, [1, 11, 12]), [...rowsOf([1], 1), ...rowsOf([11], version), []]);
    }
    assert.deepEqual([await metric('keys_rechecked', name), await metric('keys_outside_shares', name)], [4, 0]);

    proxy.cut();
    proxy.dropConnections();
    await assert.rejects(serve.lookup(name, [1, 11]), /^Error: 503 .*SourceUnavailable/);
    assert.deepEqual(await serve.lookup(name, [1]), rowsOf([1], 1));
    const { error } = (await serve.status()).tables[name];
    assert.deepEqual(
      [(await serve.describe(name)).state, await serve.readiness(), error],
      ['ready', 'ok\n', undefined],
    );
    proxy.heal();
    assert.deepEqual(await serve.lookup(name, [11]), rowsOf([11], 3));

    await apply(name, specOf('Absent'));
    assert.deepEqual(await serve.lookup(name, [11]), [[]]);
    await apply(name, specOf('Source', WINDOW));
    assert.deepEqual([await serve.lookup(name, [11]), await metric('keys_rechecked', name)], [[[]], 6]);
  });
}

test("under a column As-Of lies overlap back, and a where that reads the clock keeps the scan's age", async () => {
  const prices = await createPrices(server);
  const spec = prices.spec({ follow: { ...prices.column, overlap: '1s' } });
  const postgres = { ...spec.source.postgres, where: "stamp < now() + interval '1 day'" };
  serve.write([tableManifest('column', spec), tableManifest('drifts', { ...spec, source: { postgres } })]);
  const moved = async (table: string) => {
    const { asOf } = await serve.answer(table, [1]);
    return asOf > Date.parse((await serve.describe(table)).asOf) && asOf;
  };
  const asOf = await until('a later As-Of', () => moved('column'));
  assert.ok(asOf <= Date.parse((await serve.describe('column')).verifiedAt) - 1000);
  await assert.rejects(serve.lookup('column', [1], 'now'), /^Error: 400 /);

  await until('a lag below the age', async () => {
    const { ageSeconds } = await serve.describe('drifts');
    return (await serve.metric('dimtable_follow_lag_seconds{table="drifts"}')) < ageSeconds - 1;
  });
  assert.deepEqual([await moved('drifts'), (await serve.describe('drifts')).verifiedAt], [false, undefined]);
});

test('a small pod that gets Source while it runs reads ordinary rows, and large ones once it has the room', async (t) => {
  const products = await createProducts(server, 1);
  const file = join(tempFolder('limit'), 'limit');
  const resize = (pool: number) => writeFileSync(file, String(BASE_MEMORY + pool * MiB));
  resize(16);
  const env = { DIMTABLE_MEMORY_LIMIT_FILE: file, DIMTABLE_BASE_MEMORY: String(BASE_MEMORY) };
  const pod = await startPod(t, { a: products.spec() }, { ...env, DIMTABLE_FETCH_MEMORY: String(128 * MiB) });
  const pool = async () => (await pod.client.metric('dimtable_pool_bytes')) / MiB;
  await pod.run('a', { roll: 1 });
  await pod.order('a', { spec: products.spec({ cache: { policy: 'ALL', onMiss: 'Source' } }) });
  await server.query(`INSERT INTO ${products.base} SELECT i, repeat('x', 10000), 1 FROM generate_series(2, 100) i;
    INSERT INTO ${products.base} VALUES (0, repeat('x', ${MiB}), 1)`);
  assert.deepEqual([(await pod.client.lookup('a', range(100))).flat().length, await pool()], [100, 16]);
  await assert.rejects(pod.client.lookup('a', [0]), /^Error: 503 .*reading keys from the source needs 128Mi/);
  resize(160);
  const [[{ name }]] = await until('the large row', () => pod.client.lookup('a', [0]));
  assert.deepEqual([name.length, await pool()], [MiB, 32]);
});
