import { type Command, Option } from 'commander';
import { openCluster } from './cluster/open.ts';
import { type ClusterFlags, withClusterFlags } from './flags.ts';
import { FOR_SERVE, localPort, type PolledTable, pollCluster, pollSidecar } from './polled-tables.ts';
import { statusLines, tableStatus } from './show/status.ts';
import { jsonText, print } from './show/terminal.ts';

interface Flags extends ClusterFlags {
  allNamespaces?: boolean;
  url?: string;
}

const EXAMPLE = `
Examples:
  dimtable status products -n shop
  dimtable status --url http://127.0.0.1:7480`;

export function define(command: Command): void {
  command
    .argument('[table...]', 'only these tables')
    .option('-A, --all-namespaces', 'the tables of every namespace')
    .addOption(
      new Option('--url <url>', 'a "dimtable serve" to ask, in place of a cluster').conflicts('allNamespaces'),
    );
  withClusterFlags(command).addHelpText('after', EXAMPLE).action(run);
}

async function run(names: string[], flags: Flags, command: Command): Promise<void> {
  const port = localPort(flags, command);
  if (port) return show(await pollSidecar(port, names), flags, port.name);
  const cluster = await openCluster('status', flags, FOR_SERVE);
  const namespace = flags.allNamespaces ? '' : cluster.namespace;
  show(await pollCluster(cluster, names, namespace), flags, namespace ? `the namespace ${namespace}` : 'this cluster');
}

function show(tables: PolledTable[], { output, allNamespaces = false }: Flags, where: string): void {
  const now = Date.now();
  const statuses = tables.map(({ table, pods }) => tableStatus(table, pods, now));
  if (output === 'json') console.log(jsonText({ tables: statuses }));
  else if (tables.length === 0) print([`No tables in ${where}.`]);
  else print(statuses.flatMap((status) => ['', ...statusLines(status, now, allNamespaces)]).slice(1));
}
