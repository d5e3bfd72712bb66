// A closed gate holds every scan but one: that for a new pod which no peer can give the rows, since its job cannot start.
import type { Task } from '../protocol/order.ts';
import { hasSnapshot, isCopied } from '../table/table.ts';
import { jobAwaitsScan } from './keepers/fresh-start.ts';
import { isKeeper, isManaged, waitsForRows } from './keepers/pods.ts';
import type { TableEvent } from './observed.ts';
import { type Pod, waitsForWindows } from './pod.ts';
import { fullHolders } from './standing.ts';
import type { Outcome, State } from './state.ts';

/** Those of these pods that may go first although the gate is closed. */
export function exempt(state: State, pods: Pod[]): Pod[] {
  const { table, noScan } = state;
  const unheld = noScan ? [] : pods.filter((pod) => !waitsForWindows(pod, state) && !isManaged(pod));
  if (!hasSnapshot(table)) return unheld;
  if (unheld.length === 0 || (fullHolders(state).length > 0 && !jobAwaitsScan(state))) return [];
  return pods.filter((pod) => !waitsForWindows(pod, state) || isKeeper(pod));
}

/** Whether a first pod that has rows was sent past the closed gate on behalf of a new pod, which still waits. */
export function staysExempt(state: State, pod: Pod, task: Task): boolean {
  const waits = (each: Pod): boolean => waitsForRows(each) && !waitsForWindows(each, state);
  return task.stopAt === undefined && isKeeper(pod) && state.pods.some(waits);
}

export function warnOfScanInWindow({ gate, states, pods, keeperNeed }: Outcome): TableEvent[] {
  if (gate.go || gate.reason !== 'Blacklisted') return [];
  const scanning = pods.find(({ assigned: task }) => {
    const { table, track } = states.find(({ track }) => track.key === task?.track) ?? {};
    const forced = track?.roll?.force && track.roll.id === task?.roll;
    return task?.kind === 'scan' && table !== undefined && isCopied(table) && !forced;
  });
  if (!scanning) return [];
  const advice = keeperNeed || pods.some(isKeeper) ? '' : '. A keeper would hold them while a job restarts';
  const message = `pod ${scanning.name} scans inside a window, since a new pod needs rows that no peer can give it${advice}`;
  return [{ type: 'Warning', reason: 'ScanInWindow', message }];
}
