import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { POLL_HEADER } from '../../../src/protocol/report.ts';
import { startInPod } from '../../../src/sidecar/pod.ts';
import { readSettings } from '../../../src/sidecar/settings.ts';
import { Claims } from '../../../src/sidecar/table/claims.ts';
import { shareOf } from '../../../src/table/key.ts';
import { currentFile } from '../../store/files.ts';
import { startPostgres } from '../../support/postgres.ts';
import { SidecarClient } from '../../support/serve.ts';
import { until } from '../../support/wait.ts';
import { createProducts, range, rowsOf } from '../products.ts';
import { startPod, TestPod } from '../test-pod.ts';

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

describe('shares that a keeper is to give', { concurrency: 2 }, () => {
  const kept = { ...cache, maxDisk: '10Mi' };

  test('a claim is reported, outlasts a failed copy, and is answered by the next', async (t) => {
    const products = await createProducts(server, ids.length);
    const specs = { a: products.spec({ cache: kept }) };
    const [keeper, pod] = await Promise.all([startPod(t, specs, { DIMTABLE_KEEPER: 'true' }), startPod(t, specs)]);
    await keeper.run('a', { roll: 1 }, { allow: [(await pod.peer()).fingerprint] });
    const copy = await keeper.copyOf('a');
    const claimed = pod.client.claim('a', 1, 4);
    await until('its report', async () => (await pod.report('a')).claimedAt);
    assert.equal((await pod.run('a', { ...copy, version: '1-0' })).error.reason, 'CopyFailed');
    assert.ok((await pod.report('a')).claimedAt);
    await pod.run('a', { ...copy, attempt: 2 });
    await claimed;
    const { serving, claimedAt } = await pod.report('a');
    assert.deepEqual(
      [serving.snapshot, serving.rows, claimedAt, await products.scans()],
      [copy.version, idsOf([1], 4).length, undefined, 1],
    );

    const refused = assert.rejects(pod.client.claim('a', 0, 1), /maxMemory/);
    await until('its report', async () => (await pod.report('a')).claimedAt);
    const spec = products.spec({ cache: { ...kept, maxMemory: '16Ki' } });
    await Promise.all([refused, pod.run('a', { ...copy, attempt: 3 }, { spec })]);
    assert.equal((await pod.report('a')).claimedAt, undefined);
  });

  test('a pod scans for a claim only if no operator polls it or heeds the claim, and never under a pin', async (t) => {
    const products = await createProducts(server, ids.length);
    const pod = new TestPod({ a: products.spec({ cache: kept }) });
    const clock = { now: Date.now(), reads: 0 };
    const keep = (_message, fields) => {
      if (fields?.ports) pod.client = new SidecarClient(fields.ports);
    };
    const log = { error: keep, warn: keep, info: keep, debug: keep };
    t.after(await startInPod(readSettings(pod.env), log, () => ++clock.reads && clock.now));
    const order = async (changes) => {
      const { id } = await pod.send('a', changes);
      await until('its order', async () => (await pod.report('a')).order === id);
    };
    /** So many seconds pass, and the sidecar sees them. */
    const pass = async (seconds, polled) => {
      for (let left = seconds; left > 0; left -= 40) {
        clock.now += 40_000;
        if (polled) await fetch(`${pod.client.statusUrl}/status`, { headers: { [POLL_HEADER]: '1' } });
      }
      // An order makes the sidecar look at its claims, and its next tick tells it how long no poll has come.
      await order({});
      const { reads } = clock;
      await until('a tick', () => clock.reads > reads);
    };
    const waitsThenScans = async (share, waiting, polled, freed) => {
      await order(waiting);
      const claimed = pod.client.claim('a', share, 4);
      await until('its report', async () => (await pod.report('a')).claimedAt);
      await pass(360, polled);
      assert.deepEqual([await products.scans(), (await pod.report('a')).claimedAt > 0], [share, true]);
      await order(freed);
      await claimed;
    };
    await waitsThenScans(0, { claimWaits: true }, true, { claimWaits: undefined });
    await waitsThenScans(1, { claimWaits: true, noScan: true }, false, { noScan: undefined });
    assert.equal((await pod.client.describe('a')).rows, idsOf([0, 1], 4).length);
  });
});
