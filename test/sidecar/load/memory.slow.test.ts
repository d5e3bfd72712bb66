// The built sidecar, with a memory limit in its downward-API file.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { BASE_MEMORY } from '../../../src/protocol/container.ts';
import { tempFolder } from '../../support/folders.ts';
import { peakMemory } from '../../support/memory.ts';
import { startPostgres } from '../../support/postgres.ts';
import { until } from '../../support/wait.ts';
import { createPrices } from '../follow/prices.ts';
import { createProducts, range, rowsOf } from '../products.ts';
import { startPod } from '../test-pod.ts';

const MiB = 2 ** 20;
const server = await startPostgres();
after(() => server.stop());

/** Its base is the small one. By default its environment is release 0.2.0's, which does not say what that base lacks. */
async function pooledPod(t, specs, pool, more = {}) {
  const file = join(tempFolder('limit'), 'memory');
  let limit = 0;
  const resize = (mebibytes) => {
    limit = BASE_MEMORY + Math.round(mebibytes * MiB);
    writeFileSync(file, `${limit}\n`);
  };
  resize(pool);
  const pod = await startPod(t, specs, {
    DIMTABLE_MEMORY_LIMIT_FILE: file,
    DIMTABLE_BASE_MEMORY: String(BASE_MEMORY),
    ...more,
  });
  return Object.assign(pod, {
    setLimit: resize,
    async resize(mebibytes) {
      resize(mebibytes);
      await until('the new pool', async () => (await pod.client.metric('dimtable_pool_bytes')) === mebibytes * MiB);
    },
    assertUnderLimit() {
      const peak = peakMemory(pod.child.pid);
      const sizes = `peak ${Math.round(peak / MiB)} MiB, limit ${limit / MiB} MiB`;
      t.diagnostic(sizes);
      assert.ok(peak < limit, sizes);
    },
  });
}

/** A snapshot of a little more than this size. */
async function productsOf(mebibytes) {
  const products = await createProducts(server, 16 * mebibytes);
  await server.query(`UPDATE ${products.base} SET name = repeat('x', 65536)`);
  return products;
}

describe("a sidecar's memory pool", { concurrency: 3 }, () => {
  test('a reload with no room beside the old rows fails with advice, and passes after a resize', async (t) => {
    const products = await productsOf(3);
    const pod = await pooledPod(t, { a: products.spec() }, 4);
    assert.equal((await pod.run('a', { roll: 1 })).state, 'done');
    await products.setVersion(2);
    const { error } = await pod.run('a', { roll: 2 });
    assert.equal(error?.reason, 'OutOfMemory');
    assert.match(error.message, /^a: the table does not fit .* 3.1Mi in service, .* has 4Mi .*dimtable.io\/memory/);
    assert.equal((await pod.client.lookup('a', [1]))[0][0].version, 1);
    await pod.resize(7);
    assert.equal((await pod.run('a', { roll: 3 })).state, 'done');
    assert.equal(await pod.client.metric('dimtable_pool_used_bytes'), (await pod.report('a')).serving.bytes);
  });

  test('a copy that does not fit fails as OutOfMemory, where an LRU has the room', async (t) => {
    const products = await productsOf(3);
    const lru = (maxMemory) => products.spec({ cache: { policy: 'LRU', maxMemory } });
    const [sender, pod] = await Promise.all([
      startPod(t, { a: products.spec() }),
      pooledPod(t, { a: products.spec(), b: lru('2Mi') }, 5, { DIMTABLE_FETCH_MEMORY: '0' }),
    ]);
    await sender.run('a', { roll: 1 }, { allow: [(await pod.peer()).fingerprint] });
    const copy = async (attempt) => pod.run('a', { ...(await sender.copyOf('a')), attempt });
    assert.equal((await copy(1)).error?.reason, 'OutOfMemory');
    await pod.run('b', { kind: 'check', roll: 1 }, { spec: lru('1Mi') });
    assert.equal((await copy(2)).state, 'done');
    assert.equal((await pod.run('b', { kind: 'check', roll: 2 }, { spec: lru('2Mi') })).error?.reason, 'OutOfMemory');
  });

  test('a table reads keys from its source only where the pool can spare what the small base lacks', async (t) => {
    const [a, b] = [await createProducts(server), await productsOf(2)];
    const pod = await pooledPod(t, { a: a.spec(), b: b.spec() }, 135);
    await Promise.all(['a', 'b'].map((name) => pod.run(name, { roll: 1 })));
    await a.setVersion(2);
    const turn = (roll, cache) => pod.run('a', { kind: 'check', roll }, { spec: a.spec({ cache }) });
    const poolSize = async () => (await pod.client.metric('dimtable_pool_bytes')) / MiB;
    // With the LRU's 4Mi and b's 2.1Mi it would fit, but b could not be reloaded.
    const { error } = await turn(2, { policy: 'LRU', maxMemory: '4Mi' });
    assert.equal(error?.reason, 'OutOfMemory');
    assert.match(error.message, /^a: reading keys from the source needs 128Mi .* this pod has 135Mi. Replace the pod/);
    assert.deepEqual([await pod.client.lookup('a', [1]), await poolSize()], [rowsOf([1], 1), 135]);

    assert.equal((await turn(3, { policy: 'None' })).state, 'done');
    assert.deepEqual([await pod.client.lookup('a', [1]), await poolSize()], [rowsOf([1], 2), 7]);
    assert.equal((await pod.run('b', { roll: 2 })).state, 'done');
    await pod.kill();
    await pod.start();
    assert.equal(await poolSize(), 7);
    await pod.run('a', { roll: 4 }, { spec: a.spec() });
    assert.equal(await poolSize(), 135);
  });

  test('a small pod turns neither partitioned nor into a lead, nor starts as None, until it is resized', async (t) => {
    const [products, prices] = [await createProducts(server), await createPrices(server)];
    const specs = { a: products.spec(), b: prices.spec({}), c: products.spec({ cache: { policy: 'None' } }) };
    const pod = await pooledPod(t, specs, 16, { DIMTABLE_FETCH_MEMORY: String(128 * MiB) });
    const refusal = /reading keys from the source needs 128Mi/;
    await pod.run('a', { roll: 1 });
    const spec = products.spec({ cache: { policy: 'ALL', partitioned: true } });
    assert.match((await pod.run('a', { roll: 2 }, { spec })).error?.message, refusal);
    const follow = { lead: { settings: prices.column } };
    assert.equal((await pod.run('b', { roll: 1 }, { follow })).state, 'done');
    const { follow: following, serving } = await pod.report('b');
    assert.match(following.error.message, refusal);
    assert.equal(serving.stream, undefined);
    await assert.rejects(pod.client.lookup('c', [1]), refusal);

    pod.setLimit(160);
    assert.deepEqual(await until('an answer', () => pod.client.lookup('c', [1])), rowsOf([1], 1));
    await pod.run('b', { roll: 2 });
    assert.equal((await pod.report('b')).follow.state, 'leading');
  });

  test('a pod that turns LRU with the least room that allows it answers the largest values under its limit', async (t) => {
    const products = await createProducts(server, 0);
    await server.query(`ALTER TABLE ${products.base} DROP CONSTRAINT ${products.base}_pkey;
      INSERT INTO ${products.base} VALUES (0, '', 1)`);
    const spec = (policy) => products.spec({ cache: { policy, maxMemory: '8Mi' } });
    const pod = await pooledPod(t, { a: spec('ALL') }, 136, {
      MALLOC_ARENA_MAX: '2',
      MALLOC_MMAP_THRESHOLD_: '131072',
    });
    await pod.run('a', { roll: 1 });
    assert.equal((await pod.run('a', { kind: 'check', roll: 2 }, { spec: spec('LRU') })).state, 'done');
    await server.query(`INSERT INTO ${products.base}
      SELECT id, repeat('x', 15 * ${MiB}) || '€', 1 FROM generate_series(1, 4) id, generate_series(1, 4)`);
    for (const [rows] of await Promise.all(range(4).map((id) => pod.client.lookup('a', [id])))) {
      assert.equal(rows.length, 4);
    }
    pod.assertUnderLimit();
  });

  test('a short load passes a long one that waits for its source, and a third shows its wait', async (t) => {
    const [a, b, c] = [await productsOf(2), await createProducts(server), await createProducts(server)];
    const pod = await pooledPod(t, { a: a.spec(), b: b.spec(), c: c.spec() }, 4.1);
    await pod.run('a', { roll: 1 });
    const [holdA, holdB] = [await a.hold(), await b.hold()];
    t.after(() => Promise.all([holdA.release(), holdB.release()]));
    await pod.order('a', { task: { roll: 2 } });
    await holdA.reached();
    assert.equal((await pod.run('c', { roll: 1 })).state, 'done');
    await pod.order('b', { task: { roll: 1 } });
    await holdB.reached();
    await pod.order('c', { task: { roll: 2 } });
    assert.match((await pod.report('c')).task.waiting, /waits for memory, which the loads of a, b hold/);
    await pod.resize(40);
    assert.equal((await pod.ended('c')).state, 'done');
    await Promise.all([holdA.release(), holdB.release()]);
    assert.deepEqual([(await pod.ended('a')).state, (await pod.ended('b')).state], ['done', 'done']);
  });

  test('a value of 50 MB is refused with advice under the usual limit, and loads under a larger one', async (t) => {
    await server.query(`CREATE TABLE blobs AS SELECT 1 AS id, convert_to(repeat('x', 50000000), 'UTF8') AS body`);
    const columns = [
      { name: 'id', type: 'INT' },
      { name: 'body', type: 'BYTES' },
    ];
    const spec = {
      source: { postgres: server.source('blobs'), timeout: '60s' },
      columns,
      key: ['id'],
      cache: { policy: 'ALL' },
    };
    const pod = await pooledPod(t, { a: spec }, 256);
    assert.match((await pod.run('a', { roll: 1 })).error?.message, /one row, .* 95.4Mi.*dimtable.io\/memory/);
    pod.assertUnderLimit();
    await pod.resize(640);
    assert.equal((await pod.run('a', { roll: 2 })).state, 'done');
    pod.assertUnderLimit();
  });

  test('a limit that leaves nothing beside the base is warned of, and a small table still loads', async (t) => {
    const pod = await pooledPod(t, { a: (await createProducts(server)).spec() }, -64);
    await pod.logged(/leaves nothing beside the base/);
    await pod.run('a', { roll: 1 });
    assert.deepEqual(await pod.client.lookup('a', [1]), rowsOf([1], 1));
  });

  test('twenty tables that reload together stay under the limit, at one scan each', async (t) => {
    const products = await productsOf(8);
    const names = range(20).map((i) => `t${i}`);
    const pod = await pooledPod(t, Object.fromEntries(names.map((name) => [name, products.spec()])), 420);
    for (const roll of [1, 2]) {
      for (const name of names) await pod.send(name, { task: { roll } });
      const ended = async () => {
        const tasks = Object.values((await pod.client.status()).tables).map(({ task }) => task);
        return tasks.every((task) => task?.roll === roll && task.state !== 'running') && tasks;
      };
      for (const task of await until('every load', ended, { timeout: 400_000, interval: 500 })) {
        assert.equal(task.state, 'done', task.error?.message);
      }
    }
    assert.equal(await products.scans(), 40);
    pod.assertUnderLimit();
  });
});
