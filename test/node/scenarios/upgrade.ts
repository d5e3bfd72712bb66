import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LAST_RELEASE, releaseChart } from '../../support/release.ts';
import { BUSYBOX_IMAGE, IMAGE, TAGS } from '../disk.ts';
import type { RealNode } from '../node.ts';
import { JOB, sidecarOf, Team, template } from '../team.ts';

/** An emulated sidecar may take longer to start than the chart's default allows. */
export const PATIENT_UPGRADE = { sidecar: { upgradeTimeout: '5m' } };

const READER = `while :; do wget -qO- "$DIMTABLE_URL/v1/tables/items/row?id=1" 2>/dev/null || printf down; echo; sleep 2; done`;
const tagged = (tag: string) => `${IMAGE.repository}:${tag}`;

/** A pod that the last release admitted, and that is never restarted. Each test goes on from the one before. */
export function upgradeScenarios(node: RealNode): void {
  const team = new Team(node, 'upgrade');
  const upgradeOf = ({ metadata }) => JSON.parse(metadata.annotations['dimtable.io/upgrade'] ?? '{}');
  let first: { pod; scans: number };

  /** Waits until the upgrade to a tag has ended so, and the sidecar of the tag that then counts has started. */
  async function ended(to: string, state: string, runs: string) {
    const pod = await node.until(`the upgrade to ${to} to be ${state}`, async () => {
      const now = await team.get('pods', 'job');
      const [upgrade, sidecar] = [upgradeOf(now), sidecarOf(now)];
      assert.deepEqual(
        [upgrade.to, upgrade.state, sidecar.image, sidecar.started],
        [tagged(to), state, tagged(runs), true],
      );
      return sidecar.restartCount >= upgrade.runs && now;
    });
    assert.deepEqual(pod.status.containerStatuses, first.pod.status.containerStatuses);
    assert.deepEqual([await team.version(pod), await team.scans()], [1, first.scans]);
    return upgradeOf(pod);
  }

  test('the kubelet gives a running sidecar its new image only once its startup probe has passed', async () => {
    await node.cluster.namespace('probes');
    const sidecar = (name, more) => ({
      name,
      image: BUSYBOX_IMAGE,
      restartPolicy: 'Always',
      command: ['/bin/sleep', '9999'],
      ...more,
    });
    const volumeMounts = [{ name: 'work', mountPath: '/work' }];
    const startupProbe = {
      exec: { command: ['/bin/test', '-e', '/work/go'] },
      timeoutSeconds: 30,
      failureThreshold: 3600,
    };
    const spec = {
      restartPolicy: 'Never',
      terminationGracePeriodSeconds: 1,
      volumes: [{ name: 'work', emptyDir: {} }],
      initContainers: [sidecar('passed', { volumeMounts }), sidecar('unready', { volumeMounts, startupProbe })],
      containers: [JOB],
    };
    await node.cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'two' }, spec }, 'probes');
    const runs = (expected) =>
      node.until(`the restarts ${expected}`, async () => {
        const { initContainerStatuses } = (await node.cluster.get('pods', 'two', 'probes')).status;
        assert.deepEqual(
          initContainerStatuses.map(({ state, restartCount }) => state.running && restartCount),
          expected,
        );
        return true;
      });
    await runs([0, 0]);
    // The kubelet looks at a pod's containers in one pass, so the first one's restart shows that it has spared the second.
    await node.cluster.kubectl([
      'set',
      'image',
      '-n',
      'probes',
      'pod/two',
      ...['passed', 'unready'].map((name) => `${name}=${tagged(TAGS.crashing)}`),
    ]);
    await runs([1, 0]);
    await node.cluster.kubectl('exec -n probes two -c passed -- /bin/touch /work/go'.split(' '));
    await runs([1, 1]);
    await node.cluster.delete('pods', 'two', 'probes');
  });

  test('an image that cannot be had is taken back, and the old sidecar opens its files again', async () => {
    await node.installChart(
      { image: { ...IMAGE, tag: TAGS.released, pullPolicy: 'Never' } },
      await releaseChart(LAST_RELEASE),
    );
    await team.start(10);
    await team.createPod('job', template({ command: ['sh', '-c', READER] }, { restartPolicy: 'Never' }));
    const [pod] = await team.readyPods(1);
    await team.settled(1);
    first = { pod, scans: await team.scans() };
    await node.installChart({ sidecar: { image: { tag: 'missing' } } });
    assert.match((await ended('missing', 'failed', TAGS.released)).cause, /not be started|not started/);
  });

  test('an image that crashes is taken back', async () => {
    await node.installChart({ sidecar: { ...PATIENT_UPGRADE.sidecar, image: { tag: TAGS.crashing } } });
    assert.equal((await ended(TAGS.crashing, 'failed', TAGS.released)).cause, 'crashed');
  });

  test('a good image replaces the sidecar alone, which serves the old rows and is reloaded again', async () => {
    await node.installChart(PATIENT_UPGRADE);
    await ended(IMAGE.tag, 'done', IMAGE.tag);
    const log = await node.cluster.kubectl(['logs', '-n', team.namespace, 'job', '-c', 'job']);
    assert.deepEqual(new Set(log.trim().split('\n')), new Set(['{"id":1,"version":1,"padding":null}', 'down']));
    await team.publish({ version: 2 });
    await team.rolled(2, 1);
    assert.equal(await team.version(first.pod), 2);
    await node.cluster.delete('pods', 'job', team.namespace);
  });
}
