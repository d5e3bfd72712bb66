import assert from 'node:assert/strict';
import { after } from 'node:test';
import { type Cluster, OPERATOR_NAMESPACE, type Pod, startCluster } from '../cluster/cluster.ts';
import { startPostgres } from '../support/postgres.ts';
import { releaseChart, releaseCommand } from '../support/release.ts';
import { clientOf, SIDECAR } from './fleet.ts';
import { leaderOf, throughout } from './job.ts';
import { sidecarIn } from './shop.ts';

export const OLD_IMAGE = 'dimtable:released';
export const NEW_IMAGE = 'dimtable:checkout';

/** A cluster with an earlier commit's chart, operator and sidecars. */
export async function startRelease(revision: string) {
  const images = { [OLD_IMAGE]: await releaseCommand(revision) };
  const [cluster, postgres] = await Promise.all([
    startCluster({ chart: false, images }),
    startPostgres({ settings: { wal_level: 'logical' } }),
  ]);
  after(() => Promise.all([cluster.stop(), postgres.stop()]));
  await cluster.installChart({ replicas: 1, image: { tag: 'released' } }, await releaseChart(revision));
  return { cluster, postgres };
}

/** `helm upgrade` to this checkout, with these values for the sidecar. It ends when the new operator leads. */
export async function upgradeChart(cluster: Cluster, sidecar: object = {}): Promise<void> {
  const before = cluster.pods('', OPERATOR_NAMESPACE);
  await cluster.installChart({ replicas: 1, image: { tag: 'checkout' }, sidecar });
  await cluster.until('the new operator to lead', async () => !before.includes(await leaderOf(cluster)));
  // While it drains, it may still admit a pod, with its own image.
  for (const pod of before) pod.signal('operator', 'SIGKILL');
}

export const imageOf = (pod: Pod): string => sidecarIn(pod.object).image;

/** Waits until the operator has seen the sidecars of these pods serve from this image. */
export function upgraded(cluster: Cluster, pods: Pod[], image = NEW_IMAGE) {
  const isDone = (pod: Pod) => {
    const { state, to } = JSON.parse(pod.object.metadata.annotations['dimtable.io/upgrade'] ?? '{}');
    return state === 'done' && to === image && pod.container(SIDECAR).status.image === image && pod.ready;
  };
  return cluster.until(`${pods.map(({ name }) => name)} to run ${image}`, () => pods.every(isDone), {
    timeout: 120_000,
  });
}

/**
 * Runs a scenario while a client makes `check` in each pod. A check may fail only for want of a connection, which
 * clients retry. No job may restart meanwhile.
 */
export async function whileChecking(
  pods: Pod[],
  check: (pod: Pod) => Promise<unknown>,
  scenario: () => Promise<unknown>,
) {
  const jobs = () => pods.map((pod) => pod.pid('job'));
  const before = jobs();
  // `versionIn` also asks the status port, which opens before the lookup port.
  const isCut = (error) => (error instanceof TypeError && error.cause) || error.message === '503 restoring';
  const read = (pod: Pod) => check(pod).catch((error) => isCut(error) || Promise.reject(error));
  await throughout(scenario, () => Promise.all(pods.map(read)), 200);
  await Promise.all(pods.map(check));
  assert.deepEqual(jobs(), before);
}

export async function loadsOf(pod: Pod, table: string, kind: string): Promise<number> {
  return (await clientOf(pod).metric(`dimtable_loads_total{table="${table}",kind="${kind}",result="done"}`)) ?? 0;
}
