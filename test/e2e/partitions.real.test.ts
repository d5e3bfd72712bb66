// Partitioned tables with a keeper, with their scans counted at the server. test/roll/shares.test.ts has their rules.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { shareOf } from '../../src/table/key.ts';
import { startCluster } from '../cluster/cluster.ts';
import { range, rowsOf } from '../sidecar/products.ts';
import { startPostgres } from '../support/postgres.ts';
import { clientOf, ENDLESS_WINDOW, JOB, restartsOf, TABLE } from './fleet.ts';
import { isKept, keeperOf, keepersOf } from './keepers.ts';
import { createShop, ROWS, servedBy } from './shop.ts';

const [cluster, server] = await Promise.all([
  startCluster({ values: { replicas: 1 } }),
  startPostgres({ settings: { wal_level: 'logical' } }),
]);
after(() => Promise.all([cluster.stop(), server.stop()]));
await server.query(`ALTER ROLE ${server.username} REPLICATION`);

const unkept = { policy: 'ALL', partitioned: true };
const cache = { ...unkept, maxDisk: '64Mi' };
const idsOf = (shares, of) => range(ROWS).filter((id) => shares.includes(shareOf(String(id), of)));

async function open(t, name) {
  t.after(() => cluster.delete('namespaces', name, ''));
  return createShop(cluster, server, name);
}

/** Each pod claims the share of its place in the list. */
const claim = (pods, of) => Promise.all(pods.map((pod, share) => clientOf(pod).claim(TABLE, share, of)));

/** The pod has these shares and no others, and answers for them with no query. */
async function assertHolds(shop, pod, shares, of, version) {
  const [own, queries] = [idsOf(shares, of), await shop.products.lookups()];
  assert.deepEqual(await clientOf(pod).lookup(TABLE, own), rowsOf(own, version));
  assert.equal(await shop.products.lookups(), queries);
  assert.equal((await clientOf(pod).describe(TABLE)).rows, own.length);
}

async function assertShares(shop, pods, of, version) {
  for (const [share, pod] of pods.entries()) await assertHolds(shop, pod, [share], of, version);
}

async function reload(shop, version) {
  await shop.products.setVersion(version);
  return shop.settled(await shop.request());
}

describe('a partitioned table with a maxDisk', { concurrency: 2 }, () => {
  test('is scanned once for a start and once for a roll, and not for a rollback, a restart or a rescale in a window', async (t) => {
    const shop = await open(t, 'rolled');
    await shop.addTable({ cache });
    const pods = await shop.addPods(3);
    await claim(pods, 3);
    await assertShares(shop, pods, 3, 1);
    await shop.settled();
    assert.equal(await shop.products.scans(), 1);

    const status = await reload(shop, 2);
    await assertShares(shop, pods, 3, 2);
    const served = await Promise.all(pods.map(servedBy));
    assert.deepEqual(
      [await shop.products.scans(), status.rows, status.bytes, new Set(served.map(({ snapshot }) => snapshot))],
      [2, ROWS, Math.max(...served.map(({ bytes }) => bytes)), new Set([status.accepted.snapshot])],
    );
    const shown = await shop.dimtable('status', TABLE);
    assert.match(shown, /partitioned, 200 rows in all shares, and at most/);
    assert.match(shown, /\(keeper\) +current .* 200 +\S+ +all /);

    await shop.dimtable('rollback', TABLE, '--wait');
    await assertShares(shop, pods, 3, 1);
    await clientOf(pods[0]).claim(TABLE, 2, 3);
    await assertHolds(shop, pods[0], [0, 2], 3, 1);
    await shop.crash(pods[0]);
    await assertHolds(shop, pods[0], [0, 2], 3, 1);
    assert.equal(await shop.products.scans(), 2);
    await shop.dimtable('resume', TABLE);
    await shop.status(
      'to have the new rows',
      (s) => s.UpToDate.status === 'True' && s.accepted.snapshot !== status.snapshots[0].id,
    );
    await shop.settled();
    await assertHolds(shop, pods[0], [0, 2], 3, 2);

    await shop.patch({ spec: { reload: ENDLESS_WINDOW } });
    await shop.status('to see the window', () => true);
    await shop.products.setVersion(9);
    // The source can give no row from here on.
    await server.query(`REVOKE SELECT ON ${shop.products.view} FROM ${server.username}`);
    await claim(pods.slice(0, 2), 2);
    await assertShares(shop, pods.slice(0, 2), 2, 2);
    await Promise.all(pods.map(({ name }) => cluster.delete('pods', name, shop.namespace)));
    const rescaled = await shop.addPods(4);
    await claim(rescaled, 4);
    await assertShares(shop, rescaled, 4, 2);
    assert.equal(await shop.products.scans(), 3);
  });

  test("follows changes into the share that holds the key, through a claim and a sidecar's restart, with one scan", async (t) => {
    const shop = await open(t, 'followed');
    const { base } = shop.products;
    await server.query(`CREATE PUBLICATION shares FOR TABLE ${base}`);
    await shop.addTable({
      source: { postgres: server.source(base) },
      cache: { ...cache, onMiss: 'Wait' },
      reload: { follow: { publication: 'shares' } },
    });
    const labels = { app: 'job' };
    const template = { metadata: { labels, annotations: { 'dimtable.io/shares': '2' } }, spec: JOB };
    const spec = { replicas: 2, podManagementPolicy: 'Parallel', selector: { matchLabels: labels }, template };
    await cluster.create(
      { apiVersion: 'apps/v1', kind: 'StatefulSet', metadata: { name: 'job' }, spec },
      shop.namespace,
    );
    await shop.until('the job to start', () => shop.pods.filter(({ ready }) => ready).length === 2);
    const pods = shop.pods.toSorted((a, b) => a.name.localeCompare(b.name));
    const keeper = await keeperOf(shop, [TABLE]);
    await shop.status('to follow', ({ follow }) => follow.state === 'Following' && follow.lead === keeper.name);

    const arrives = async (version, shares) => {
      await shop.products.setVersion(version);
      for (const [i, pod] of pods.entries()) {
        const own = idsOf(shares[i], 2);
        await shop.until(
          `version ${version}`,
          async () => (await clientOf(pod).lookup(TABLE, own))[0][0].version === version,
        );
        assert.deepEqual(await clientOf(pod).lookup(TABLE, own), rowsOf(own, version));
        assert.equal(await clientOf(pod).metric(`dimtable_keys_outside_shares_total{table="${TABLE}"}`), 0);
      }
    };
    await arrives(2, [[0], [1]]);
    for (const id of range(6).map((i) => ROWS + i)) {
      await server.query(`INSERT INTO ${base} VALUES (${id}, 'product ${id}', 2)`);
      assert.deepEqual(await clientOf(pods[shareOf(String(id), 2)]).lookup(TABLE, [id]), rowsOf([id], 2));
    }
    await server.query(`DELETE FROM ${base} WHERE id > ${ROWS}`);
    await shop.products.setVersion(3);
    const url = `http://${pods[0].address}:7480/v1/tables/${TABLE}/row?id=${idsOf([0], 2)[0]}`;
    assert.equal((await (await fetch(url, { headers: { 'Dimtable-Not-Before': 'now' } })).json()).version, 3);

    await clientOf(pods[0]).claim(TABLE, 1, 2);
    await shop.crash(pods[1]);
    await arrives(4, [[0, 1], [1]]);
    assert.equal((await clientOf(pods[1]).describe(TABLE)).rows, idsOf([1], 2).length);
    const { UpToDate, rows } = await shop.settled();
    assert.deepEqual([await server.scans(base), UpToDate.status, rows], [1, 'True', ROWS]);
  });

  test('gains and loses its keeper with maxDisk while the job runs, and each pod scans for itself without one', async (t) => {
    const shop = await open(t, 'edited');
    await shop.addTable({ cache: unkept });
    const pods = await shop.addPods(2);
    await claim(pods, 2);
    await shop.settled();
    const scansOf = async (version, scenario) => {
      const scans = await shop.scansOf(scenario);
      await assertShares(shop, pods, 2, version);
      return scans;
    };
    const added = await scansOf(1, async () => {
      await shop.patch({ spec: { cache } });
      await shop.status('to be kept', (status) => isKept(status) && status.accepted.snapshot);
      await shop.settled();
    });
    assert.deepEqual([added, await scansOf(2, () => reload(shop, 2))], [1, 1]);

    const lost = await scansOf(2, async () => {
      const { accepted } = await shop.settled();
      await cluster.delete('pods', keepersOf(shop)[0].name, shop.namespace);
      await shop.status('to scan again', (status) => isKept(status) && status.accepted.roll > accepted.roll);
      await shop.settled();
    });
    assert.equal(lost, 1);

    await shop.patch({ spec: { keeper: { enabled: false } } });
    await shop.until('the keeper to go', () => keepersOf(shop).length === 0);
    assert.equal(await scansOf(3, () => reload(shop, 3)), 2);
    assert.equal(await shop.scansOf(() => claim(pods, 3)), 2);
    await assertShares(shop, pods, 3, 3);

    await shop.patch({ spec: { cache: { maxDisk: null }, keeper: null } });
    await shop.settled();
    await claim(pods, 2);
    assert.equal(await scansOf(4, () => reload(shop, 4)), 2);
    assert.deepEqual([pods.map(restartsOf), keepersOf(shop)], [[0, 0], []]);
  });
});
