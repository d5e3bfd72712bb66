import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { startCluster } from '../cluster/cluster.ts';
import { MISSING_REGISTRY } from '../cluster/launch.ts';
import { buildConnectors } from '../support/connectors.ts';
import { startPostgres } from '../support/postgres.ts';
import { Job, PATIENT } from './job.ts';
import { NEW_IMAGE, upgradeChart, upgraded } from './upgrade.ts';

const [cluster, postgres] = await Promise.all([
  startCluster({ values: { replicas: 1, image: { tag: 'checkout' } } }),
  startPostgres(),
  buildConnectors(['flink-2']),
]);
after(() => Promise.all([cluster.stop(), postgres.stop()]));

const imagesOf = ({ object }) => object.spec.initContainers.map(({ name, image }) => `${name} ${image}`);
const jarOf = (pod) => readFileSync(pod.path('job', '/opt/flink/lib/dimtable/dimtable-flink.jar'));

test("an upgrade in place leaves a running job's jar alone, and frees a pod that cannot pull the image for its jar", async () => {
  const job = await new Job(cluster, postgres, 'shop').start(0);
  const metadata = { annotations: { 'dimtable.io/connector': 'flink-2' } };
  const running = await job.addPod('running', metadata);
  await cluster.until('the job to run', () => running.ready, PATIENT);
  const pid = running.pid('job');

  await upgradeChart(cluster, { image: { repository: `${MISSING_REGISTRY}/dimtable` } });
  const stuck = await job.addPod('stuck', metadata);
  await cluster.until(
    'the pull to fail',
    () => stuck.container('dimtable-connector').status.state.waiting?.reason === 'ErrImagePull',
  );

  await upgradeChart(cluster, { upgrade: 'Always', image: { tag: 'fix' } });
  await upgraded(cluster, [running], 'dimtable:fix');
  await cluster.until('the other job to run', () => stuck.ready, PATIENT);
  assert.deepEqual(imagesOf(running), [`dimtable-connector ${NEW_IMAGE}`, 'dimtable dimtable:fix']);
  assert.deepEqual(imagesOf(stuck), ['dimtable-connector dimtable:fix', 'dimtable dimtable:fix']);
  assert.equal(running.pid('job'), pid);
  assert.ok(jarOf(stuck).includes('io/dimtable/client/Table.class'));
});
