// examples/spark as it is, with the real spark-submit and executors as pods.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import type { Pod } from '../cluster/cluster.ts';
import { buildConnectors } from '../support/connectors.ts';
import { root } from '../support/folders.ts';
import { sparkImage } from './images.ts';
import { hasSidecar, PATIENTLY, startStage } from './stage.ts';

const NAMESPACE = 'spark-example';
const [SPARK_UI, DRIVER_RPC, POSTGRES] = [4040, 7078, 5432];

await buildConnectors(['spark']);
const images = await sparkImage();
const { cluster, assertOnLoopback } = await startStage(images);
const pods = (role: string) => cluster.pods(`spark-role=${role}`, NAMESPACE);

/** After `submit`, a driver with no sidecar prints the joined orders, and ends well with its two executors. */
async function assertJoinsAfter(submit: () => Promise<unknown>): Promise<void> {
  const old = pods('driver');
  await submit();
  const driver = await cluster.until('a driver', () => pods('driver').find((pod) => !old.includes(pod)), PATIENTLY);
  const executors = new Set<Pod>();
  const hasEnded = () => {
    for (const pod of pods('executor')) executors.add(pod);
    return /Succeeded|Failed/.test(driver.object.status.phase);
  };
  await cluster.until('the driver to end', hasEnded, PATIENTLY);
  const log = driver.logs(driver.object.spec.containers[0].name);
  assert.equal(driver.object.status.phase, 'Succeeded', log);
  assert.deepEqual(log.match(/^\|.*/gm), [
    '|order_id|product_id|  name|total|',
    '|       1|         1|Kettle|39.80|',
    '|       2|         2|Teapot|68.00|',
    '|       3|         3|   Cup| 9.00|',
    '|       4|         1|Kettle|39.80|',
    '|       5|         2|Teapot|68.00|',
    '|       6|         3|   Cup| 9.00|',
  ]);
  assert.deepEqual([driver, ...executors].map(hasSidecar), [false, true, true]);
  await cluster.until('the executors to go', () => pods('executor').length === 0);
}

test('one apply runs a Job to its end, whose executors join its orders through their sidecars', async () => {
  await assertJoinsAfter(() => cluster.kubectl(['apply', '-k', 'examples/spark']));
  await cluster.kubectl(['wait', '-n', NAMESPACE, '--for=condition=Complete', '--timeout=2m', 'job/enrich-orders']);
});

test("the manual's command runs the same job in cluster mode, where Spark makes the driver's pod", async () => {
  const [, flags] = /^spark-submit (--master [^`]*)/m.exec(readFileSync(join(root, 'docs/spark.md'), 'utf8'));
  // The local cluster's API server is not at kubernetes.default.svc, where a driver looks for it.
  const script = `API_SERVER=${cluster.api.access.server}
    exec /opt/spark/bin/spark-submit --conf spark.kubernetes.driver.master=$API_SERVER ${flags}`;
  const containers = [{ name: 'submit', image: Object.keys(images)[0], args: ['bash', '-c', script] }];
  const spec = { serviceAccountName: 'spark', restartPolicy: 'Never', containers };
  await assertJoinsAfter(() =>
    cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'submit' }, spec }, NAMESPACE),
  );
});

test('every listener was on loopback', () => assertOnLoopback([SPARK_UI, DRIVER_RPC, POSTGRES]));
