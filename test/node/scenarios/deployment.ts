import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { builtCommand } from '../../support/dimtable.ts';
import { tempFolder } from '../../support/folders.ts';
import { isReady, type RealNode } from '../node.ts';
import { JOB, ROW_BYTES, sidecarOf, Team, template } from '../team.ts';

const ROWS = 250;
const STORAGE_LIMIT = 2 ** 20;
const resources = { limits: { 'ephemeral-storage': `${STORAGE_LIMIT}` } };

const localTime = (milliseconds) => new Date(Date.now() + milliseconds).toISOString().slice(0, 19);
const windowUntil = (milliseconds) => ({
  reload: { timeZone: 'UTC', blacklist: [`${localTime(-3_600_000)} -> ${localTime(milliseconds)}`] },
});

/** The life of a job with two pods. Each test goes on from the one before. */
export function deploymentScenarios(node: RealNode): void {
  const team = new Team(node, 'shop');
  const versions = async () => Promise.all((await team.pods()).map((pod) => team.version(pod)));
  const loads = (pod, kind) => team.metric(pod, new RegExp(`^dimtable_loads_total.*kind="${kind}".*result="done"`));
  let pods: string[];

  test('a pod gets its sidecar and scans, and a second pod copies from it', async () => {
    await team.start(ROWS);
    const spec = { selector: { matchLabels: { app: 'job' } }, template: template({ resources }) };
    await team.create({ apiVersion: 'apps/v1', kind: 'Deployment', metadata: { name: 'job' }, spec });
    const [first] = await team.readyPods(1);
    await team.settled(1);
    const scans = await team.scans();
    assert.ok(scans > 0);
    await team.patch('deployments', 'job', { spec: { replicas: 2 } });
    pods = await team.readyPods(2);
    assert.equal((await team.settled(2)).rows, ROWS);
    const second = pods.find(({ metadata }) => metadata.uid !== first.metadata.uid);
    assert.deepEqual([await versions(), await team.scans(), await loads(second, 'copy')], [[1, 1], scans, 1]);
  });

  test('kubectl dimtable get reads a row through a port-forward', async () => {
    const plugins = tempFolder('plugins');
    symlinkSync(builtCommand(), join(plugins, 'kubectl-dimtable'));
    const env = { PATH: plugins + delimiter + process.env.PATH };
    const answer = await node.cluster.kubectl('dimtable get items 1 0 -n shop -o json'.split(' '), { env });
    assert.deepEqual(JSON.parse(answer), { results: [[{ id: 1, version: 1, padding: null }], []] });
  });

  test('a window holds a roll, which reaches both pods when it ends', async () => {
    const scans = await team.scans();
    await team.publish({ version: 2 }, windowUntil(3_600_000));
    await team.status('to be held', ({ Held }) => Held.status === 'True');
    assert.deepEqual([await versions(), await team.scans()], [[1, 1], scans]);
    await team.patch('dimensiontables', 'items', { spec: windowUntil(5000) });
    await team.rolled(2, 2);
    assert.deepEqual([await versions(), await team.scans()], [[2, 2], scans + 1]);
  });

  test("a sidecar that is killed restarts from its disk, and the job's container runs on", async () => {
    const [pod] = await team.pods();
    const [scans, version] = [await team.scans(), await team.version(pod)];
    // The count ties the restart to this kill. `lastState` cannot: it is empty once the kubelet removes the dead container.
    assert.equal(sidecarOf(pod).restartCount, 0);
    await node.machine.run(`kill -KILL ${(await team.cgroup(pod, 'cgroup.procs')).trim()}`);
    const after = await node.until('the sidecar to start again', async () => {
      const now = await team.get('pods', pod.metadata.name);
      return sidecarOf(now).restartCount === 1 && sidecarOf(now).started && isReady(now) && now;
    });
    assert.equal(after.status.containerStatuses[0].containerID, pod.status.containerStatuses[0].containerID);
    assert.deepEqual([await team.version(pod), await team.scans(), await loads(pod, 'restore')], [version, scans, 1]);
    await team.settled(2);
  });

  test("snapshots larger than the job's ephemeral-storage limit get no pod evicted", async () => {
    await node.until('the kubelet to measure the snapshots', async () => {
      const summary = await node.cluster.api.request('GET', '/api/v1/nodes/guest/proxy/stats/summary');
      const used = (uid) => summary.pods.find(({ podRef }) => podRef.uid === uid)['ephemeral-storage'].usedBytes;
      return pods.every(({ metadata }) => used(metadata.uid) > 2 * STORAGE_LIMIT);
    });
    // The kubelet looks at all pods in one pass, so this pod's eviction shows that it has spared the others.
    const command = ['sh', '-c', `head -c ${ROWS * ROW_BYTES} /dev/zero >/data/file; exec sleep 1000000`];
    const containers = [{ ...JOB, command, resources, volumeMounts: [{ name: 'data', mountPath: '/data' }] }];
    const volumes = [{ name: 'data', emptyDir: {} }];
    await team.createPod('control', { spec: { containers, volumes, terminationGracePeriodSeconds: 1 } });
    await node.until('an eviction', async () => (await team.get('pods', 'control')).status.reason === 'Evicted');
    const states = (list) => list.map(({ metadata, status }) => [metadata.name, status.phase]);
    assert.deepEqual(states(await team.pods()), states(pods));
  });
}
