import type { Command } from 'commander';
import { Problem, quote } from '../base/problem.ts';
import { tracksOf } from '../migrations/status.ts';
import { rollOf } from '../protocol/snapshot-id.ts';
import type { Status } from '../roll/status.ts';
import { activeTrack } from '../roll/tracks.ts';
import { PIN } from '../table/schema.ts';
import { Cluster, type ClusterTable } from './cluster/cluster.ts';
import { podsDone, rollBar } from './show/progress.ts';
import { jsonText, type Piece, print, toned } from './show/terminal.ts';
import { counted, when } from './show/words.ts';
import { type WaitFlags, waitForRoll, withWaitFlags } from './wait.ts';

interface Flags extends WaitFlags {
  to?: string;
}

type Snapshot = NonNullable<Status['snapshots']>[number];

const HELP = `
It pins the table to that snapshot, which holds every reload until "dimtable resume".

Examples:
  dimtable rollback products --wait -n shop
  dimtable rollback products --to 1794204000800-9f86d081884c7d65`;

export function define(command: Command): void {
  command
    .argument('<table>', "the table's name")
    .option(
      '--to <id>',
      'a snapshot that "dimtable status" lists (default: the last one before that in service, unless it was rolled back)',
    );
  withWaitFlags(command).addHelpText('after', HELP).action(run);
}

async function run(name: string, flags: Flags): Promise<void> {
  const cluster = new Cluster(flags);
  const table = await cluster.table(name);
  const { id, asOf, rows } = chooseSnapshot(table, flags.to);
  await cluster.patch(name, { metadata: { annotations: { [PIN]: id } } });
  const ended = flags.wait ? await waitForRoll(cluster, table, flags.timeout, (now) => pending(now, id)) : undefined;
  const pods = ended?.status?.pods;
  const behind = pods && pods.current < pods.total;
  if (flags.output === 'json') {
    console.log(jsonText({ table: name, snapshot: id, asOf, rows, state: ended ? 'done' : 'requested', pods }));
    return;
  }
  const verdict = pods ? `rolled ${podsDone(pods.current, pods.total)} back` : 'rolling back';
  print([
    [`${name}: `, toned(behind ? 'yellow' : 'green', verdict), ` to ${id}`],
    `It has ${counted(rows, 'row')}, as of ${when(asOf, Date.now())}.`,
    `Reloads are held until "dimtable resume ${name}".`,
    ...(behind ? [`"dimtable status ${name}" shows the other pods`] : []),
  ]);
}

export function chooseSnapshot({ metadata: { name }, status }: ClusterTable, id?: string): Snapshot {
  const { accepted, asOf, rows = 0, bytes = 0, snapshots = [] } = status ?? {};
  if (!accepted?.snapshot || !asOf) {
    const cause =
      'it has no snapshot with an id; a rollback needs a loaded table with the policy ALL, and a keeper if it is partitioned';
    throw new Problem('BadRequest', cause, name);
  }
  const all = [{ id: accepted.snapshot, asOf, rows, bytes }, ...snapshots];
  const inService = rollOf(accepted.snapshot);
  const earlier = snapshots.filter((each) => rollOf(each.id) < inService);
  const found = id === undefined ? earlier.find(({ rolledBack }) => !rolledBack) : all.find((each) => each.id === id);
  if (found) return found;
  throw new Problem('NotLoaded', whyNoSnapshot(id, all, earlier[0]), name);
}

function whyNoSnapshot(id: string | undefined, all: Snapshot[], rolledBack: Snapshot | undefined): string {
  if (id !== undefined)
    return `no pod keeps the snapshot ${quote(id)} (there are ${all.map((each) => each.id).join(', ')})`;
  if (rolledBack)
    return `an earlier rollback replaced the snapshot before this one. To serve it again, add --to ${rolledBack.id}`;
  return 'no pod keeps an earlier snapshot; reload.history says how many are kept, and a keeper keeps them past a restart';
}

function pending({ metadata: { name, annotations }, status }: ClusterTable, id: string): Piece[] | undefined {
  if (annotations?.[PIN] !== id) throw new Problem('NotLoaded', 'someone changed or removed the pin', name);
  if (status?.roll?.pin === id) return rollBar(status);
  const { snapshot, pin: answered } = activeTrack(tracksOf(status))?.accepted ?? {};
  if (snapshot === id || answered === id) return undefined;
  const lost = status?.conditions?.find(({ reason, message }) => reason === 'PinUnavailable' && message.includes(id));
  const failure = status?.failures?.find(({ pin }) => pin === id) ?? lost;
  if (failure) throw new Problem('NotLoaded', `the rollback failed, and the pin stands: ${failure.message}`, name);
  return ['waiting for the operator'];
}
