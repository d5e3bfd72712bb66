// The long form of test/sidecar/load/memory.slow.test.ts's twenty tables: in a pod that injection has sized.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { MiB, parseSize } from '../../src/base/units.ts';
import { startCluster } from '../cluster/cluster.ts';
import { range } from '../sidecar/products.ts';
import { startPostgres } from '../support/postgres.ts';
import { restartsOf, SIDECAR, TABLE } from './fleet.ts';
import { createShop, sidecarIn } from './shop.ts';

const [cluster, postgres] = await Promise.all([startCluster({ values: { replicas: 1 } }), startPostgres()]);
after(() => Promise.all([cluster.stop(), postgres.stop()]));

test('with memory: auto, twenty tiny tables request at most 400Mi, and reload together in it', async (t) => {
  const shop = await createShop(cluster, postgres, 'tiny');
  t.after(() => shop.close());
  const names = [TABLE, ...range(19).map((i) => `t${i}`)];
  for (const name of names) await shop.addTable({ podSelector: undefined }, name);
  const annotations = { tables: String(names), memory: 'auto' };
  await shop.deploy('job', { annotations });
  for (const name of names) await shop.settled(undefined, name);
  const [pod] = await shop.deploy('job', { annotations });
  const { requests, limits } = sidecarIn(pod.object).resources;
  assert.ok(parseSize(requests.memory) <= 400 * MiB, requests.memory);
  const reload = async () => {
    await shop.products.setVersion(2);
    const asked = await Promise.all(names.map((name) => shop.request({ name })));
    for (const [i, name] of names.entries()) await shop.settled(asked[i], name);
  };
  assert.equal(await shop.scansOf(async () => assert.deepEqual(await shop.whileReading(reload), [1, 2])), 20);
  t.diagnostic(`peak ${Math.round(pod.container(SIDECAR).peakMemory / MiB)}Mi of ${limits.memory}`);
  assert.equal(restartsOf(pod), 0);
});
