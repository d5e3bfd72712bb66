// Which pods a window keeps from being upgraded.
import { checkTable } from '../../table/table.ts';
import { type RulesOf, type SidecarPod, servedTables, type TableRules, tableId } from './observed.ts';

export type Window = NonNullable<TableRules['window']>;

/**
 * A restart pauses all of a pod's tables, so a window of any table that it serves holds it. But if no sidecar of our
 * protocol has some rows, the first holder of their newest roll is upgraded even so, since a new pod would otherwise have to scan.
 *
 * `candidates` could be upgraded now, and are in the order in which they would go. `ours` speak our protocol, or are
 * about to. Gives the candidates that must wait, each with a window that holds it.
 */
export function heldByWindows(
  candidates: readonly SidecarPod[],
  ours: readonly SidecarPod[],
  rulesOf: RulesOf,
): Map<SidecarPod, Window> {
  const held = new Map<SidecarPod, Window>();
  for (const pod of candidates) {
    const window = servedTables(pod)
      .map((table) => rulesOf(tableId(pod, table)).window)
      .find(Boolean);
    if (window) held.set(pod, window);
  }
  if (held.size === 0) return held;

  const newest = new Map<string, number>();
  const count = (pod: SidecarPod): void => {
    for (const { id, roll } of rowsIn(pod)) newest.set(id, Math.max(roll, newest.get(id) ?? roll));
  };
  for (const pod of [...ours, ...candidates.filter((pod) => !held.has(pod))]) count(pod);
  const wanted = new Map<string, number>();
  for (const holders of Map.groupBy([...held.keys()].flatMap(rowsIn), ({ id }) => id).values()) {
    const { id, table, spec } = holders[0] as Rows;
    if (checkTable(table, spec).value?.mode === 'replicated')
      wanted.set(id, Math.max(...holders.map(({ roll }) => roll)));
  }
  for (const pod of held.keys()) {
    if (!rowsIn(pod).some(({ id, roll }) => roll === wanted.get(id) && roll > (newest.get(id) ?? -1))) continue;
    held.delete(pod);
    count(pod);
  }
  return held;
}

/** What a pod holds of one table. */
interface Rows {
  table: string;
  /** The same in pods that could copy from each other. Each older spec that pods stay on has its own. */
  id: string;
  roll: number;
  spec: unknown;
}

function rowsIn(pod: SidecarPod): Rows[] {
  return servedTables(pod).map((table) => {
    const serving = pod.answer?.tables[table]?.serving;
    const tracks = pod.orders?.get(table)?.tracks ?? [];
    const track = tracks.find(({ specHash }) => specHash === serving?.specHash) ?? tracks[0];
    const key = pod.report?.tables[table]?.serving?.key ?? track?.key;
    // If a new leader meets a pod whose container is being replaced, it takes the rows there for the newest.
    const roll = serving?.roll ?? Number.POSITIVE_INFINITY;
    return { table, id: `${tableId(pod, table)}/${key}`, roll, spec: track?.spec };
  });
}
