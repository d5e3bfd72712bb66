import type { Command } from 'commander';
import { mapLimit } from '../base/async/map-limit.ts';
import { messageOf, Problem } from '../base/problem.ts';
import { SECOND } from '../base/units.ts';
import { parseAnswer } from '../operator/controller/fetch-report.ts';
import { hasStarted } from '../operator/sidecar-of.ts';
import { Cluster, type InjectedPod } from './cluster/cluster.ts';
import { type ClusterFlags, withClusterFlags } from './flags.ts';
import { type PodPoll, statusLines, tableStatus } from './show/status.ts';
import { jsonText, print } from './show/terminal.ts';
import { call } from './sidecar-call.ts';

const MAX_CONCURRENT_POLLS = 32;
const POLL_TIMEOUT = 10 * SECOND;

export function define(command: Command): void {
  command.argument('[table...]', 'only these tables').option('-A, --all-namespaces', 'the tables of every namespace');
  withClusterFlags(command).addHelpText('after', '\nExample:\n  dimtable status products -n shop').action(run);
}

async function run(names: string[], flags: ClusterFlags & { allNamespaces?: boolean }): Promise<void> {
  const cluster = new Cluster(flags);
  const namespace = flags.allNamespaces ? '' : cluster.namespace;
  const [tables, all] = await Promise.all([cluster.tables(names, namespace), cluster.pods(namespace)]);
  const podsOf = tables.map(({ metadata }) =>
    all.filter(
      ({ pod, sidecar }) => pod.metadata.namespace === metadata.namespace && sidecar.grants.has(metadata.name),
    ),
  );
  const asked = [...new Set(podsOf.flat())];
  const polls = new Map(
    await mapLimit(asked, MAX_CONCURRENT_POLLS, async (pod) => [pod, await poll(cluster, pod)] as const),
  );
  const now = Date.now();
  const statuses = tables.map((table, i) =>
    tableStatus(table, podsOf[i]?.map((pod) => polls.get(pod) as PodPoll) ?? [], now),
  );

  if (flags.output === 'json') console.log(jsonText({ tables: statuses }));
  else if (tables.length === 0) print([`No tables in ${namespace ? `the namespace ${namespace}` : 'this cluster'}.`]);
  else print(statuses.flatMap((status) => ['', ...statusLines(status, now, !namespace)]).slice(1));
}

async function poll(cluster: Cluster, injected: InjectedPod): Promise<PodPoll> {
  const keeper = [...injected.sidecar.grants.values()].some((grant) => grant.keeper) || undefined;
  const pod = { name: injected.pod.metadata.name, keeper };
  if (!hasStarted(injected.pod)) return pod;
  try {
    return { ...pod, ...parseAnswer(await call(cluster.port(injected, 'status'), '/status', POLL_TIMEOUT)) };
  } catch (error) {
    return error instanceof Problem && error.reason === 'NotLoaded' ? pod : { ...pod, error: messageOf(error) };
  }
}
