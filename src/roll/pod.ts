import { formatAddress } from '../base/address.ts';
import { MINUTE, type Millis, SECOND } from '../base/units.ts';
import type { Attempt, Load, Order, Task } from '../protocol/order.ts';
import type { Peer } from '../protocol/peer.ts';
import type { ReportedError, Serving, TableReport } from '../protocol/report.ts';
import { hasSnapshot, type Table } from '../table/table.ts';
import type { PodView } from './observed.ts';

/** A pod that has not answered for this long is unreachable. */
export const SILENCE_TIMEOUT: Millis = 15 * SECOND;
/** An order can take two minutes to arrive, and may first wait for its turn to be written. */
export const TASK_LIFE: Millis = 4 * MINUTE;

/**
 * A `quiet` pod has missed a poll, or has not answered yet: it gets no task, but is not given up. An `older` pod speaks
 * another protocol, and takes no part in rolls.
 */
export type Contact = 'unstarted' | 'older' | 'answering' | 'quiet' | 'unreachable';

/** What became of a pod's last task. `live` is on its way or running. */
export interface Work {
  roll: number;
  attempt: number;
  state: 'live' | 'done' | 'unchanged' | 'stopped' | 'failed' | 'restarted' | 'expired';
  endedAt?: Millis;
  error?: ReportedError;
}

/** A pod, as far as one table is concerned. */
export interface Pod {
  name: string;
  view: PodView;
  contact: Contact;
  report?: TableReport;
  serving?: Serving;
  /** Absent if it was erased, or an old one was put back. */
  order?: Order;
  work?: Work;
  /** The task that this plan gives it. */
  assigned?: Task;
}

export function podOf(view: PodView, table: string, now: Millis): Pod {
  const tables = view.report?.tables ?? {};
  const report = Object.hasOwn(tables, table) ? tables[table] : undefined;
  const order = view.order && view.order.id >= (report?.order ?? 0) ? view.order : undefined;
  const work = workOf(order?.task, view, report, now);
  return { name: view.name, view, contact: contactOf(view, now), report, serving: report?.serving, order, work };
}

/** Whether the pod takes part in rolls, if only by holding them up. */
export function isDriven({ contact }: Pod): boolean {
  return contact !== 'unstarted' && contact !== 'older';
}

export function isReachable({ contact }: Pod): boolean {
  return contact === 'answering' || contact === 'quiet';
}

/** Whether this operator has not heard what the pod holds, but expects to soon. */
export function isUnheard({ contact, view }: Pod): boolean {
  return (contact === 'quiet' && !view.report) || view.older?.upgrading === true;
}

/** Whether the pod takes one of the `maxConcurrent` slots. An unreachable pod does not, or it would hold up the rest. */
export function isLoading(pod: Pod): boolean {
  return isReachable(pod) && (pod.work?.state === 'live' || pod.report?.task?.state === 'running');
}

export function isScanning(pod: Pod): boolean {
  return isLoading(pod) && taskOf(pod)?.kind === 'scan';
}

/** Whether the pod has no rows, or lacks shares that were claimed. Its load is then a first one, which no window holds. */
export function needsRows({ serving, report }: Pod): boolean {
  return !serving || report?.claimedAt !== undefined;
}

/** Whether the pod has every row of an ALL table, so that others can copy from it. */
export function hasAllRows({ serving }: Pod): boolean {
  return serving?.snapshot !== undefined && serving.shares === undefined;
}

export function peerOf({ name, view: { host, report } }: Pod): Peer | undefined {
  if (!host || !report?.peer) return undefined;
  const { port, fingerprint } = report.peer;
  return { pod: name, address: formatAddress({ host, port }), fingerprint };
}

export function taskOf(pod: Pod): Task | undefined {
  return pod.assigned ?? pod.order?.task;
}

/** The name of the pod that this one was last told to copy from. */
export function senderOf(pod: Pod): string | undefined {
  const task = taskOf(pod);
  return task?.kind === 'copy' ? task.peer.pod : undefined;
}

/** Whether this pod's move to the track is one that windows and `suspend` hold: an ALL reload, or an LRU flush. */
export function waitsForWindows(pod: Pod, { table, role }: { table: Table; role: string }): boolean {
  // A running pod's claim is served from its own track, and is no reason to try a newer one.
  if (role === 'trial' ? !pod.serving : needsRows(pod)) return false;
  return hasSnapshot(table) || (table.mode === 'lru' && pod.serving?.key === table.trackKey);
}

export function assign(pod: Pod, load: Load, given: Pick<Attempt, 'track' | 'roll' | 'history'>, now: Millis): Pod {
  const { roll } = given;
  const attempts = [pod.work, pod.report?.task].map((earlier) => (earlier?.roll === roll ? earlier.attempt : 0));
  const attempt = Math.max(...attempts) + 1;
  const instance = pod.view.report?.instance as string;
  return {
    ...pod,
    assigned: { ...load, ...given, attempt, instance, expiresAt: now + TASK_LIFE },
    work: { roll, attempt, state: 'live' },
  };
}

function contactOf({ started, grant, older, report, silentSince }: PodView, now: Millis): Contact {
  if (!started || !grant) return 'unstarted';
  if (older) return 'older';
  if (silentSince === undefined) return report ? 'answering' : 'quiet';
  return now - silentSince < SILENCE_TIMEOUT ? 'quiet' : 'unreachable';
}

function workOf(task: Task | undefined, view: PodView, report: TableReport | undefined, now: Millis): Work | undefined {
  const taken = report?.task;
  if (taken && (!task || (task.roll === taken.roll && task.attempt === taken.attempt))) {
    return { ...taken, state: taken.state === 'running' ? 'live' : taken.state };
  }
  if (!task) return undefined;
  const { roll, attempt } = task;
  if (view.report && view.report.instance !== task.instance) return { roll, attempt, state: 'restarted' };
  return { roll, attempt, state: now < task.expiresAt ? 'live' : 'expired' };
}
