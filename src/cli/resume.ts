import type { Command } from 'commander';
import { PIN, type Spec } from '../table/schema.ts';
import { Cluster } from './cluster/cluster.ts';
import { type ClusterFlags, withClusterFlags } from './flags.ts';
import { jsonText, print } from './show/terminal.ts';

export function define(command: Command): void {
  command.argument('<table>', "the table's name");
  withClusterFlags(command).addHelpText('after', '\nExample:\n  dimtable resume products -n shop').action(run);
}

async function run(name: string, flags: ClusterFlags): Promise<void> {
  const cluster = new Cluster(flags);
  const { metadata, spec } = await cluster.table(name);
  const pin = metadata.annotations?.[PIN];
  const suspended = (spec as Partial<Spec>).reload?.suspend === true;
  if (suspended || pin !== undefined) {
    const unsuspend = suspended ? { spec: { reload: { suspend: null } } } : {};
    await cluster.patch(name, { metadata: { annotations: { [PIN]: null } }, ...unsuspend });
  }
  const undone = [...(suspended ? ['suspended'] : []), ...(pin === undefined ? [] : [`pinned to ${pin}`])];
  if (flags.output === 'json') console.log(jsonText({ table: name, wasSuspended: suspended, wasPinnedTo: pin }));
  else if (undone.length === 0) print([`${name}: it was neither suspended nor pinned`]);
  else
    print([`${name}: resumed. It is no longer ${undone.join(' or ')}.${pin === undefined ? '' : ' A reload is due.'}`]);
}
