import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { Claims } from '../../../src/sidecar/table/claims.ts';
import { shareOf } from '../../../src/table/key.ts';
import { currentFile } from '../../store/files.ts';
import { startPostgres } from '../../support/postgres.ts';
import { until } from '../../support/wait.ts';
import { createProducts, range, rowsOf } from '../products.ts';
import { startPod } from '../test-pod.ts';

const server = await startPostgres();
after(() => server.stop());

const ids = range(1000);
const idsOf = (shares, of) => ids.filter((id) => shares.includes(shareOf(String(id), of)));
const cache = { policy: 'ALL', partitioned: true };

async function partitionedPod(t, env = {}) {
  const products = await createProducts(server, ids.length);
  const pod = await startPod(t, { a: products.spec({ cache }) }, env);
  /** The pod has these shares in memory, and no others. */
  const holds = async (shares, of, version = 1) => {
    const [own, queries] = [idsOf(shares, of), await products.lookups()];
    assert.deepEqual(await pod.client.lookup('a', own), rowsOf(own, version));
    assert.equal(await products.lookups(), queries);
    assert.equal((await pod.client.describe('a')).rows, own.length);
  };
  return { products, pod, holds };
}

describe('shares of a partitioned table', { concurrency: 3 }, () => {
  test('with no claim a pod holds nothing, is ready, reads the source, and takes a roll with no scan', async (t) => {
    const { products, pod } = await partitionedPod(t);
    assert.equal(await pod.client.readiness(), 'ok\n');
    assert.deepEqual(await pod.client.lookup('a', [1, 2]), rowsOf([1, 2], 1));
    assert.equal(await pod.client.metric('dimtable_keys_outside_shares_total{table="a"}'), 2);
    await pod.run('a', { roll: 5 });
    const { serving } = await pod.report('a');
    assert.deepEqual([serving?.roll, serving?.scanned, await products.scans()], [5, undefined, 0]);
  });

  test('claims add up, cost nothing when repeated, are reloaded, and give way to another number', async (t) => {
    const { products, pod, holds } = await partitionedPod(t);
    for (const share of [0, 2, 0]) await pod.client.claim('a', share, 4);
    assert.equal(await products.scans(), 2);
    await holds([0, 2], 4);
    assert.deepEqual(await pod.client.lookup('a', ids), rowsOf(ids, 1));
    await products.setVersion(2);
    await pod.run('a', { roll: 1 });
    await holds([0, 2], 4, 2);
    await pod.client.claim('a', 1, 3);
    await holds([1], 3, 2);
  });

  test('claims that come together share a scan, and the last number of shares wins', async () => {
    const scans = [];
    const wantsLoad = () => claims.load(async (shares) => scans.push(shares), new AbortController().signal);
    const claims = new Claims('a', { now: Date.now, held: () => scans.at(-1), wantsLoad });
    const outcomes = await Promise.allSettled([claims.claim(0, 2), claims.claim(3, 4), claims.claim(1, 4)]);
    assert.deepEqual(scans, [{ of: 4, held: [1, 3] }]);
    assert.deepEqual(
      outcomes.map(({ reason }) => reason?.reason),
      ['BadRequest', undefined, undefined],
    );
  });

  test('a claim that fails says why, and does not fail later rolls', async (t) => {
    const products = await createProducts(server, ids.length);
    await server.query(`UPDATE ${products.base} SET name = repeat('x', 100000) WHERE id = ANY($1)`, [idsOf([1], 4)]);
    const pod = await startPod(t, { a: products.spec({ cache: { ...cache, maxMemory: '2Mi' } }) });
    await pod.client.claim('a', 0, 4);
    await assert.rejects(pod.client.claim('a', 1, 4), /maxMemory/);
    assert.equal((await pod.run('a', { roll: 1 })).state, 'done');
    assert.equal((await pod.client.describe('a')).rows, idsOf([0], 4).length);
  });

  test('claims survive a crash, and a damaged disk copy too', async (t) => {
    const { products, pod, holds } = await partitionedPod(t);
    await pod.client.claim('a', 3, 4);
    await pod.kill();
    await pod.start();
    await holds([3], 4);
    assert.equal(await products.scans(), 1);
    await pod.kill();
    writeFileSync(currentFile(pod, 'a'), readFileSync(currentFile(pod, 'a')).subarray(0, -9));
    await pod.start();
    await until('its shares', async () => (await pod.client.readiness()) === 'ok\n');
    await holds([3], 4);
  });

  test("a pod's ordinal claims a share, and the pod is ready only once that is loaded", async (t) => {
    const products = await createProducts(server, ids.length);
    const hold = await products.hold();
    t.after(hold.release);
    const env = { DIMTABLE_SHARES: '4', DIMTABLE_POD_INDEX: 'job-2-6' };
    const pod = await startPod(t, { a: products.spec({ cache }) }, env);
    await hold.reached();
    assert.match(await pod.client.readiness(), /shares are loading/);
    await hold.release();
    await until('its share', async () => (await pod.client.readiness()) === 'ok\n');
    assert.partialDeepStrictEqual((await pod.report('a')).serving, { rows: idsOf([2], 4).length, scanned: 1000 });
  });
});
