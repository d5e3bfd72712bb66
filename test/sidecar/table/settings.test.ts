// Edits that change no row. They come in an order with no task.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { after, describe, test } from 'node:test';
import { parseTable } from '../../../src/table/table.ts';
import { freePort } from '../../support/ports.ts';
import { startPostgres } from '../../support/postgres.ts';
import { until } from '../../support/wait.ts';
import { createProducts, range, rowsOf } from '../products.ts';
import { startPod } from '../test-pod.ts';

const ROWS = 40_000;
const server = await startPostgres();
after(() => server.stop());

const loadsOf = async (pod) => (await pod.client.metrics()).match(/^dimtable_loads_total.*/gm);
const servingOf = async (pod) => (await pod.report('a')).serving;

/** The files that hold rows, each with what a rewrite would change. */
function rowFilesOf(pod) {
  const names = readdirSync(pod.env.DIMTABLE_DATA_DIR, { recursive: true });
  const stats = names.map((name) => statSync(pod.dataFile(name), { throwIfNoEntry: false }));
  return stats.filter((stat) => stat?.size > 100_000).map(({ ino, mtimeMs }) => ({ ino, mtimeMs }));
}

async function restart(pod, order) {
  await until('the order to be on disk', () => readFileSync(pod.dataFile('a/notes')).includes(`"id":${order.id},`));
  await pod.kill();
  await pod.start();
}

describe("an edit of a table's settings", { concurrency: 3 }, () => {
  test('is in force at once, with no load and no rewrite of the rows', async (t) => {
    const products = await createProducts(server, ROWS);
    const pod = await startPod(t, { a: products.spec() });
    await pod.run('a', { roll: 1 });
    const [serving, loads, files] = [await servingOf(pod), await loadsOf(pod), rowFilesOf(pod)];
    assert.equal(files.length, 1);
    const spec = products.spec({ cache: { policy: 'ALL', ttl: '1h' }, redisPort: await freePort() });
    await pod.order('a', { spec });
    assert.deepEqual(await servingOf(pod), { ...serving, specHash: parseTable('a', spec).specHash });
    assert.equal(await pod.client.metric('dimtable_table_ttl_seconds{table="a"}'), 3600);
    await until('the new port', async () => {
      const socket = connect(spec.redisPort, '127.0.0.1');
      return once(socket, 'connect').finally(() => socket.destroy());
    });
    assert.deepEqual([await loadsOf(pod), rowFilesOf(pod), await products.scans()], [loads, files, 1]);
  });

  test('stays in force after the order has moved to other rows, and after a restart', async (t) => {
    const products = await createProducts(server);
    const pod = await startPod(t, { a: products.spec() });
    await pod.run('a', { roll: 1 });
    await pod.order('a', { spec: products.spec({ cache: { policy: 'ALL', ttl: '1h' } }) });
    const serving = await servingOf(pod);
    const order = await pod.order('a', { spec: products.spec({ maxJoinRows: 1 }) });
    assert.deepEqual(await servingOf(pod), serving);
    await restart(pod, order);
    assert.deepEqual(await servingOf(pod), serving);
  });

  test('that comes during a load is in force when that ends', async (t) => {
    const products = await createProducts(server);
    const pod = await startPod(t, { a: products.spec() });
    const hold = await products.hold();
    t.after(hold.release);
    await pod.order('a', { task: { roll: 1 } });
    await hold.reached();
    const spec = products.spec({ cache: { policy: 'ALL', ttl: '1h' } });
    await pod.order('a', { spec });
    await hold.release();
    await pod.ended('a');
    assert.equal((await servingOf(pod)).specHash, parseTable('a', spec).specHash);
  });

  test('to a maxMemory below the served size keeps serving, also after a restart, and fails the next load', async (t) => {
    const products = await createProducts(server, ROWS);
    const pod = await startPod(t, { a: products.spec() });
    await pod.run('a', { roll: 1 });
    const { snapshot: version, bytes } = await servingOf(pod);
    assert.ok(bytes > 2 ** 20);
    const spec = products.spec({ cache: { policy: 'ALL', maxMemory: '1Mi' } });
    // A pin of the version in service needs no more memory.
    assert.equal((await pod.run('a', { kind: 'restore', roll: 2, version }, { spec })).state, 'done');
    await restart(pod, await pod.order('a', {}));
    await products.setVersion(2);
    assert.match((await pod.run('a', { roll: 3 })).error?.message, /does not fit in cache.maxMemory \(1Mi\)/);
    assert.deepEqual(await pod.client.lookup('a', [1, ROWS]), rowsOf([1, ROWS], 1));
    assert.partialDeepStrictEqual(await servingOf(pod), { snapshot: version, roll: 2 });
  });

  test("reaches a partitioned table's reads from the source, and leaves its shares", async (t) => {
    const products = await createProducts(server);
    const spec = (source) => products.spec({ source, cache: { policy: 'ALL', partitioned: true } });
    const pod = await startPod(t, { a: spec({ timeout: '10m' }) });
    await pod.client.claim('a', 0, 2);
    await pod.client.lookup('a', range(100));
    const { rows } = await servingOf(pod);
    const hold = await products.hold();
    t.after(hold.release);
    await pod.order('a', { spec: spec({ timeout: '1s' }) });
    await assert.rejects(pod.client.lookup('a', range(100)), /within 1s/);
    assert.deepEqual([(await servingOf(pod)).rows, await products.scans()], [rows, 1]);
  });
});
