// How many pods are upgraded at a time.
import { isKeeper, type RulesOf, type SidecarPod, servedTables, tableId, tablesOf } from './observed.ts';

export interface Queue {
  /** Nothing but the other pods holds these. Keepers come first. */
  waiting: readonly SidecarPod[];
  /** Their containers are being replaced. */
  onTrial: readonly SidecarPod[];
  /** They have been upgraded to the chart's image. */
  upgraded: readonly SidecarPod[];
}

/**
 * The pods that begin now. One pod in the whole cluster shows that the image works. Then one pod of each table shows
 * that its files open, and after that the table's `maxConcurrent` counts. A pod needs a turn in each table that it
 * serves, and comes after those tables' keepers.
 */
export function nextTurns({ waiting, onTrial, upgraded }: Queue, rulesOf: RulesOf): SidecarPod[] {
  if (upgraded.length === 0) return onTrial.length > 0 ? [] : waiting.slice(0, 1);
  const served = (pod: SidecarPod): string[] => servedTables(pod).map((table) => tableId(pod, table));
  const proven = new Set(upgraded.flatMap((pod) => tablesOf(pod).map((table) => tableId(pod, table))));
  const keepersFirst = new Set([...waiting, ...onTrial].filter(isKeeper).flatMap(served));
  const restarting = new Map<string, number>();
  const take = (pod: SidecarPod): void => {
    for (const table of served(pod)) restarting.set(table, (restarting.get(table) ?? 0) + 1);
  };
  const hasTurn = (pod: SidecarPod, table: string): boolean =>
    (isKeeper(pod) || !keepersFirst.has(table)) &&
    (restarting.get(table) ?? 0) < (proven.has(table) ? rulesOf(table).concurrency : 1);

  onTrial.forEach(take);
  const next: SidecarPod[] = [];
  for (const pod of waiting) {
    if (!served(pod).every((table) => hasTurn(pod, table))) continue;
    take(pod);
    next.push(pod);
  }
  return next;
}
