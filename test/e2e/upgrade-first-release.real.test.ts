// From the first release straight to this checkout, with a client reading throughout.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB } from '../../src/base/units.ts';
import { FIRST_RELEASE } from '../support/release.ts';
import { clientOf, ENDLESS_WINDOW, TABLE } from './fleet.ts';
import { createShop, versionIn } from './shop.ts';
import { imageOf, loadsOf, OLD_IMAGE, startRelease, upgradeChart, upgraded, whileChecking } from './upgrade.ts';

const { cluster, postgres } = await startRelease(FIRST_RELEASE);
const shop = await createShop(cluster, postgres, 'first');
await shop.addTable({ podSelector: undefined, cache: { policy: 'ALL', maxMemory: '16Mi' } });
await shop.addTable({ podSelector: undefined, cache: { policy: 'LRU', maxRows: 10, maxMemory: '8Mi' } }, 'cached');
const pods = await shop.deploy('job', { replicas: 3, annotations: { tables: `${TABLE},cached` } });
await shop.settled();
await shop.patch({ spec: { reload: ENDLESS_WINDOW } });

async function unnoticed(scenario: () => Promise<unknown>) {
  const check = async (pod) => {
    assert.equal(await versionIn(pod), 1);
    assert.deepEqual(await clientOf(pod).lookup('cached', [1]), [[{ id: 1, name: 'product 1', version: 1 }]]);
  };
  assert.equal(await shop.scansOf(() => whileChecking(pods, check, scenario)), 0);
}

test('inside a window one pod is upgraded, and a new pod copies from it', async () => {
  await unnoticed(async () => {
    await upgradeChart(cluster);
    const [[fresh]] = await Promise.all([shop.deploy('fresh'), upgraded(cluster, [pods[0]])]);
    assert.equal(await loadsOf(fresh, TABLE, 'copy'), 1);
    await shop.status(
      'two older sidecars',
      ({ UpToDate, pods }) => UpToDate.reason === 'OlderSidecar' && pods.older === 2,
    );
  });
  assert.deepEqual(pods.slice(1).map(imageOf), [OLD_IMAGE, OLD_IMAGE]);
});

test('after the window every pod runs the new sidecar, and is reloaded again', async () => {
  await unnoticed(async () => {
    await shop.patch({ spec: { reload: { blacklist: null } } });
    await upgraded(cluster, pods);
    await shop.settled();
  });
  assert.equal(await shop.scansOf(() => shop.publish(2)), 1);
  await shop.status('to be up to date', ({ UpToDate }) => UpToDate.status === 'True');
});

test('a larger maxMemory leaves the pool at what the container was sized for', async () => {
  await shop.patch({ spec: { cache: { maxMemory: '1Gi' } } });
  await shop.until(
    'the new limit',
    async () => (await clientOf(pods[0]).metric(`dimtable_table_max_bytes{table="${TABLE}"}`)) === 1024 * MiB,
  );
  assert.equal(await clientOf(pods[0]).metric('dimtable_pool_bytes'), (16 + 8 + 16) * MiB);
});
