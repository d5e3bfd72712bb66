// Tables with the reports of their pods, from a cluster or from the one sidecar at --url.
import type { Command } from 'commander';
import { mapLimit } from '../base/async/map-limit.ts';
import { messageOf, Problem, quote } from '../base/problem.ts';
import { SECOND } from '../base/units.ts';
import { parseAnswer } from '../operator/controller/fetch-report.ts';
import { hasStarted } from '../operator/sidecar-of.ts';
import type { Cluster, ClusterTable, InjectedPod } from './cluster/cluster.ts';
import type { ClusterFlags } from './flags.ts';
import type { PodPoll } from './show/status.ts';
import { call, type Port } from './sidecar-call.ts';

export const MAX_CONCURRENT_CALLS = 32;
const POLL_TIMEOUT = 10 * SECOND;

export const FOR_SERVE = '. For "dimtable serve", add --url http://127.0.0.1:7480';

export interface PolledPod extends PodPoll {
  /** Its lookup port. */
  port: Port;
}

export interface PolledTable {
  /** A pod's sidecar that is asked by its URL knows only the name, so the spec and the status are then absent. */
  table: ClusterTable;
  pods: PolledPod[];
}

/** The sidecar that --url names, if it is to be asked. */
export function localPort(flags: ClusterFlags & { url?: string; pod?: string }, command: Command): Port | undefined {
  const { url, pod, namespace, context, kubeconfig } = flags;
  if (!url) return undefined;
  if (pod ?? namespace ?? context ?? kubeconfig) {
    // A cluster flag wins over DIMTABLE_URL.
    if (command.getOptionValueSource('url') === 'env') return undefined;
    command.error('error: --url names a sidecar, so it does not go with a flag that chooses a pod or a cluster');
  }
  const full = url.includes('://') ? url : `http://${url}`;
  if (!/^https?:/i.test(full) || !URL.canParse(full))
    command.error('error: the URL must be like http://127.0.0.1:7480');
  return { name: `the sidecar at ${new URL(full).origin}`, url: full };
}

/** The named tables, or all. An empty namespace means every namespace. */
export async function pollCluster(cluster: Cluster, names: string[], namespace: string): Promise<PolledTable[]> {
  const [tables, all] = await Promise.all([cluster.tables(names, namespace), cluster.pods(namespace)]);
  const podsOf = ({ metadata }: ClusterTable): InjectedPod[] =>
    all.filter(
      ({ pod, sidecar }) => pod.metadata.namespace === metadata.namespace && sidecar.grants.has(metadata.name),
    );
  const asked = [...new Set(tables.flatMap(podsOf))];
  const polls = new Map(
    await mapLimit(asked, MAX_CONCURRENT_CALLS, async (pod) => [pod, await poll(cluster, pod)] as const),
  );
  return tables.map((table) => ({ table, pods: podsOf(table).map((pod) => polls.get(pod) as PolledPod) }));
}

async function poll(cluster: Cluster, injected: InjectedPod): Promise<PolledPod> {
  const keeper = [...injected.sidecar.grants.values()].some((grant) => grant.keeper) || undefined;
  const pod = { name: injected.pod.metadata.name, keeper, port: cluster.port(injected, 'http') };
  if (!hasStarted(injected.pod)) return pod;
  try {
    return { ...pod, ...parseAnswer(await call(cluster.port(injected, 'status'), '/status', POLL_TIMEOUT)) };
  } catch (error) {
    return error instanceof Problem && error.reason === 'NotLoaded' ? pod : { ...pod, error: messageOf(error) };
  }
}

export async function pollSidecar(port: Port, names: string[]): Promise<PolledTable[]> {
  const { resources = [], ...answers } = await call(port, '/status', POLL_TIMEOUT)
    .then((text) => ({ ...parseAnswer(text), resources: JSON.parse(text).resources as ClusterTable[] | undefined }))
    .catch((error) => {
      if (error instanceof Problem && error.reason !== 'BadRequest') throw error;
      throw new Problem('BadRequest', `${port.name} does not answer as a sidecar of this release does`);
    });
  const known = Object.keys(answers.answer.tables);
  const missing = names.find((name) => !known.includes(name));
  if (missing !== undefined)
    throw new Problem(
      'NoSuchTable',
      `${port.name} has no table ${quote(missing)} (it has ${known.join(', ') || 'none'})`,
    );
  return known
    .filter((name) => names.length === 0 || names.includes(name))
    .map((name) => ({
      table: resources.find(({ metadata }) => metadata.name === name) ?? ({ metadata: { name } } as ClusterTable),
      pods: [{ name: 'local', port, ...answers }],
    }));
}
