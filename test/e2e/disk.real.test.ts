// A table with storage: Disk through its life on the local cluster.
import assert from 'node:assert/strict';
import { closeSync, globSync, openSync, readFileSync, writeSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { parseSize } from '../../src/base/units.ts';
import { DATA_PATH } from '../../src/operator/inject/storage.ts';
import { startCluster } from '../cluster/cluster.ts';
import { startPostgres } from '../support/postgres.ts';
import { clientOf, ENDLESS_WINDOW, restartsOf, SIDECAR, TABLE } from './fleet.ts';
import { isKept, keeperOf } from './keepers.ts';
import { createShop, ROWS, servedBy, sidecarIn, versionIn } from './shop.ts';

const cluster = await startCluster({ values: { replicas: 1 } });
after(() => cluster.stop());

const DISK = { policy: 'ALL', storage: 'Disk', maxDisk: '8Mi', maxMemory: '1Mi' };

/** `changes` may be a function of the shop. Each has a server of its own, which it may stop. */
async function open(t, name, changes) {
  const server = await startPostgres({ settings: { wal_level: 'logical' } });
  const shop = await createShop(cluster, server, name);
  t.after(() => Promise.all([shop.close(), server.stop()]));
  await shop.addTable({ podSelector: undefined, ...(typeof changes === 'function' ? await changes(shop) : changes) });
  return shop;
}

const isOnDisk = async (pod) => (await clientOf(pod).metric(`dimtable_table_on_disk{table="${TABLE}"}`)) === 1;
const loadsIn = async (pod, kind) =>
  (await clientOf(pod).metric(`dimtable_loads_total{table="${TABLE}",kind="${kind}",result="done"}`)) ?? 0;
const storageOf = (pod) => parseSize(sidecarIn(pod.object).resources.requests['ephemeral-storage']);

/** Gives the table's rows about so many bytes in all. */
const grow = ({ server, products }, version, size) =>
  server.query(
    `UPDATE ${products.base} SET version = ${version}, name = repeat('x', ${Math.floor(parseSize(size) / ROWS)})`,
  );

describe('a table on disk', { concurrency: 3 }, () => {
  test('is larger than its memory, is copied, kept and rolled back, and outlasts a crash with the source stopped', async (t) => {
    const shop = await open(t, 'life', async (shop) => {
      await grow(shop, 1, '4Mi');
      return { cache: DISK, keeper: { enabled: true } };
    });
    const keeper = await keeperOf(shop, [TABLE]);
    const pods = await shop.deploy('job', { replicas: 2 });
    const { accepted } = await shop.status('to be kept', (status) => isKept(status) && status.pods.current === 2);
    assert.equal(await shop.scansOf(() => shop.publish(2, [keeper, ...pods])), 1);
    await shop.status('the history', ({ snapshots, roll }) => snapshots?.[0].id === accepted.snapshot && !roll);
    for (const pod of [keeper, ...pods]) assert.ok(await isOnDisk(pod), pod.name);
    for (const pod of pods) assert.equal(await loadsIn(pod, 'scan'), 0);

    await shop.server.stop();
    await shop.crash(pods[0]);
    assert.deepEqual([await versionIn(pods[0]), await loadsIn(pods[0], 'copy')], [2, 0]);
    await shop.dimtable('rollback', TABLE);
    await shop.served(1);
    await shop.deploy('job', { replicas: 0 });
    const [late] = await shop.deploy('job');
    assert.deepEqual([await versionIn(late), (await servedBy(late)).snapshot], [1, accepted.snapshot]);
    await shop.server.start();
    await shop.dimtable('resume', TABLE);
    await shop.served(2);
  });

  test('follows its changes through compactions and a crash', async (t) => {
    const shop = await open(t, 'followed', async ({ server, products: { base } }) => {
      await server.query(`CREATE PUBLICATION everything FOR TABLE ${base}`);
      const source = { postgres: server.source(base) };
      return { source, cache: DISK, reload: { follow: { publication: 'everything' } } };
    });
    const pods = await shop.deploy('job', { replicas: 2 });
    const keeper = await keeperOf(shop, [TABLE]);
    await shop.status(
      'the keeper to lead',
      ({ follow }) => follow.lead === keeper.name && follow.state === 'Following',
    );
    let version = 1;
    const compact = async () => {
      const all = [keeper, ...pods];
      const before = await Promise.all(all.map((pod) => loadsIn(pod, 'compact')));
      await shop.until('a compaction in each pod', async () => {
        await grow(shop, ++version, '100Ki');
        await shop.served(version, all);
        return (await Promise.all(all.map((pod) => loadsIn(pod, 'compact')))).every((count, i) => count > before[i]);
      });
    };
    const scans = await shop.server.scans(shop.products.base);
    await shop.whileReading(compact);
    await shop.crash(pods[0]);
    assert.equal(await versionIn(pods[0]), version);
    await shop.whileReading(compact);
    assert.ok(await isOnDisk(pods[0]));
    assert.equal(await shop.server.scans(shop.products.base), scans);
  });

  test('goes from Memory to Disk and back inside a window, with no scan and no failed lookup', async (t) => {
    const shop = await open(t, 'edited', { cache: { policy: 'ALL', maxMemory: '1Mi' }, reload: ENDLESS_WINDOW });
    const pods = await shop.deploy('job', { replicas: 2 });
    await keeperOf(shop, [TABLE]);
    const edits = async () => {
      for (const cache of [DISK, { storage: null, maxDisk: null }]) {
        await shop.patch({ spec: { cache } });
        await shop.settled();
        for (const pod of pods)
          await shop.until('the rows to move', async () => (await isOnDisk(pod)) === (cache === DISK));
      }
    };
    assert.equal(await shop.scansOf(async () => assert.deepEqual(await shop.whileReading(edits), [1])), 0);
    assert.deepEqual(pods.map(restartsOf), [0, 0]);
  });

  test('stays on disk and says so if an edit to Memory does not fit, until that is undone or has room', async (t) => {
    const shop = await open(t, 'unmoved', async (shop) => {
      await grow(shop, 1, '4Mi');
      return { cache: DISK };
    });
    const [pod] = await shop.deploy('job');
    const upToDate = (reason: string) =>
      shop.status(reason, ({ UpToDate }) => UpToDate.reason === reason).then(({ UpToDate }) => UpToDate.message);
    const edits = async () => {
      for (const mend of [DISK, { maxMemory: '8Mi' }]) {
        await shop.patch({ spec: { cache: { storage: null, maxDisk: null } } });
        assert.match(await upToDate('CompactionFailing'), /cannot move its rows.*cache\.maxMemory \(1Mi\)/);
        assert.ok(await isOnDisk(pod));
        await shop.patch({ spec: { cache: mend } });
        await upToDate('UpToDate');
        await shop.until('the storage', async () => (await isOnDisk(pod)) === (mend === DISK));
      }
    };
    assert.equal(await shop.scansOf(async () => assert.deepEqual(await shop.whileReading(edits), [1])), 0);
    assert.equal(restartsOf(pod), 0);
  });

  test('keeps its rows when it outgrows maxDisk, and reloads once that is raised, with a larger keeper', async (t) => {
    const shop = await open(t, 'outgrown', { cache: DISK, keeper: { enabled: true } });
    const small = await keeperOf(shop, [TABLE]);
    const [pod] = await shop.deploy('job');
    const seen = await shop.whileReading(async () => {
      await grow(shop, 2, '12Mi');
      await shop.request();
      await shop.notReady('OutOfDisk', /cache.maxDisk \(8Mi\)/);
      assert.equal(await versionIn(pod), 1);
      await shop.patch({ spec: { cache: { maxDisk: '16Mi' } } });
      await shop.served(2);
    });
    const large = await shop.until('another keeper', () =>
      keeperOf(shop, [TABLE]).then((each) => each !== small && each),
    );
    await shop.served(2, [large]);
    assert.deepEqual([seen, restartsOf(pod)], [[1, 2], 0]);
    assert.ok(storageOf(large) > storageOf(small));
  });

  test("is not given a maxDisk that would take a running pod past its storage limit, and the pod's successor is", async (t) => {
    const shop = await open(t, 'limited', { cache: DISK });
    const range = { type: 'Container', default: { 'ephemeral-storage': '10Mi' } };
    const limits = { apiVersion: 'v1', kind: 'LimitRange', metadata: { name: 'storage' }, spec: { limits: [range] } };
    await cluster.create(limits, shop.namespace);
    const pod = await shop.until('a pod with a limit', async () => {
      const [each] = await shop.deploy('job');
      return sidecarIn(each.object).resources.limits['ephemeral-storage'] && each;
    });
    await shop.patch({ spec: { cache: { maxDisk: '64Mi' } } });
    await shop.status('to ask for a restart', ({ UpToDate }) => /ephemeral-storage/.test(UpToDate.message));
    await shop.publish(2);
    await grow(shop, 3, '12Mi');
    await shop.request();
    await shop.notReady('OutOfDisk');
    assert.equal(await versionIn(pod), 2);

    await shop.deploy('job');
    await shop.request();
    await shop.served(3);
    await shop.status('to be up to date', ({ UpToDate }) => UpToDate.status === 'True');
  });

  test('answers a damaged block with an error, never with a wrong row, and then gets a new copy', async (t) => {
    const shop = await open(t, 'damaged', async (shop) => {
      await grow(shop, 1, '4Mi');
      return { cache: DISK };
    });
    const [, pod] = await shop.deploy('job', { replicas: 2 });
    await shop.settled();
    const client = clientOf(pod);
    const ids = Array.from({ length: ROWS }, (_, i) => i + 1);
    const rows = await clientOf(shop.pods.find((each) => each !== pod)).lookup(TABLE, ids);

    const [file] = globSync(pod.path(SIDECAR, `${DATA_PATH}/${TABLE}/rows/*`));
    const descriptor = openSync(file, 'r+');
    writeSync(descriptor, 'y', readFileSync(file).indexOf('x'.repeat(100), 2 ** 21));
    closeSync(descriptor);
    const copies = await loadsIn(pod, 'copy');
    const scans = await shop.scansOf(async () => {
      await assert.rejects(client.lookup(TABLE, ids), { status: 503 });
      await shop.until('a new copy', async () => (await loadsIn(pod, 'copy')) > copies);
    });
    assert.deepEqual(await client.lookup(TABLE, ids), rows);
    await shop.settled();
    assert.deepEqual([scans, restartsOf(pod)], [0, 0]);
  });
});
